/* What other nodes have said of themselves. */
#ifndef QOLSR_OLSR_TUPLES_H
#define QOLSR_OLSR_TUPLES_H

#include "daemon/olsr/timer.h"

/* One thing that another node said of itself: it has this link, address or prefix. */
struct tuple {
    struct addr addr;
    uint8_t kind; /* enum entry_kind */
    uint8_t prefix_length;
    uint8_t lq, nlq;
    uint16_t ansn;
    uint32_t bandwidth_kbps, reverse_kbps;
    uint32_t use_kbps, realtime_use_kbps;
    struct wire_service service;
    time_ms expires_at;
    struct originator *target; /* at `addr`, for a link or an alias */
};

/* Sorted as wire entries are. */
typedef ARRAY(struct tuple) tuple_list;

struct tuples {
    size_t count;      /* in all lists */
    tuple_list merged; /* room to work in */
};

/* `owner` is NULL for a HELLO's list. Both return whether routes are affected. */
bool tuples_update(struct olsr *node, tuple_list *tuples, struct originator *owner,
                   const struct wire_message *message, time_ms expires_at);
bool tuples_expire(struct olsr *node, tuple_list *tuples, struct originator *owner, time_ms until);

/* Has the tuples expire by then, unless they are stated again. */
void tuples_doubt(struct olsr *node, tuple_list *tuples, time_ms until);

/* For bsearch(). A link sorts first among the tuples of its address. */
static inline int tuple_compare_link(const void *addr, const void *element)
{
    const struct tuple *tuple = element;
    int order = addr_compare(addr, &tuple->addr);

    return order ? order : -(tuple->kind != ENTRY_LINK);
}

static inline bool tuples_have_link(const tuple_list *tuples, const struct addr *addr)
{
    return tuples->count &&
           bsearch(addr, tuples->items, tuples->count, sizeof(*tuples->items), tuple_compare_link);
}

#endif
