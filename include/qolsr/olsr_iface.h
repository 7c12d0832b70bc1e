/* What an operator may set for one interface of the engine. All zeroes are the defaults. */
#ifndef QOLSR_OLSR_IFACE_H
#define QOLSR_OLSR_IFACE_H

#include "qolsr/addr.h"

#define OLSR_MAX_LQ_MULTIPLIERS 16 /* of one interface */

/* Which of other nodes' messages leave on an interface; olsrd's `Mode`. */
enum iface_mode {
    IFACE_MESH,   /* all that we relay */
    IFACE_ETHER,  /* none that came in on it, since everyone there has heard them */
    IFACE_SILENT, /* none */
};

/* Makes a link seem worse than it is; olsrd's `LinkQualityMult`. */
struct lq_multiplier {
    struct addr neighbor; /* its address on the link; FAMILY_NONE: every neighbour not listed */
    uint32_t milli;       /* 0 to 1000 */
};

struct olsr_iface_settings {
    uint32_t hello_interval_ms; /* 0: the node's */
    uint32_t hello_validity_ms; /* 0: as the node's setting says */
    enum iface_mode mode;
    bool metered; /* send no packet trains to measure capacity */
    struct lq_multiplier lq_multipliers[OLSR_MAX_LQ_MULTIPLIERS];
    size_t lq_multiplier_count;
};

/* What the share of packets heard from a neighbour is multiplied by, in thousandths. */
static inline uint32_t olsr_lq_multiplier(const struct olsr_iface_settings *settings,
                                          const struct addr *neighbor)
{
    uint32_t milli = 1000;

    for (size_t i = 0; i < settings->lq_multiplier_count; i++) {
        const struct lq_multiplier *entry = &settings->lq_multipliers[i];

        if (addr_equal(&entry->neighbor, neighbor))
            return entry->milli;
        if (entry->neighbor.family == FAMILY_NONE)
            milli = entry->milli;
    }
    return milli;
}

#endif
