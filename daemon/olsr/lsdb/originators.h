/* The table of addresses that we have heard of. */
#ifndef QOLSR_OLSR_ORIGINATORS_H
#define QOLSR_OLSR_ORIGINATORS_H

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "daemon/olsr/ext/names.h"
#include "daemon/olsr/flood/duplicates.h"
#include "daemon/olsr/lsdb/topology.h"
#include "daemon/olsr/lsdb/tuples.h"

/* How long a node that is out of reach is remembered. */
#define ORIGINATOR_HOLD_MS 60000

/* An address that we have heard of, and what its owner has told the mesh. */
struct originator {
    UT_hash_handle hh;
    struct addr addr;
    bool own;        /* it is one of ours */
    bool counted;    /* its TC is whole and not empty */
    bool reachable;  /* as of the last reach_update() */
    uint32_t index;  /* in the table, and its vertex in a graph */
    uint32_t digest; /* its part of the node's */
    uint32_t users;  /* tuples and neighbours that point here */

    struct window windows[2]; /* two, so that messages from before a restart stay duplicates */
    struct rate forwarding;

    time_ms keep_until;      /* when out of reach */
    struct originator *main; /* if this address is an alias */
    struct neighbor *neighbor;
    struct version version;
    tuple_list tuples;
    struct originator_name name;
    struct offer offer;
    uint16_t
        gateway_sequence; /* ext/gateway.c: of its last message in the run that made the offer */
};

struct originators {
    ARRAY(struct originator *) all;
    struct originator *by_address;
    uint64_t hash_key;
};

/*
 * Who vouches for a new entry. The last of a table is kept for the better vouched, so that made-up
 * entries cannot shut out a true newcomer.
 */
enum vouch {
    VOUCH_NOBODY,
    VOUCH_MESH,     /* a node in reach */
    VOUCH_NEIGHBOR, /* a neighbour's TC */
    VOUCH_HELLO,
};

/* How much of a table's limit is open to it: from 13 to all 16 sixteenths. */
static inline size_t vouched_share(size_t limit, enum vouch vouch)
{
    return limit - limit / 16 * (size_t)(VOUCH_HELLO - vouch);
}

struct originator *originator_find(const struct olsr *node, const struct addr *addr);
/* Finds or adds. NULL, counted as refused, for an unroutable address or beyond the limit. */
struct originator *originator_get_vouched(struct olsr *node, const struct addr *addr,
                                          enum vouch vouch);
struct originator *originator_get(struct olsr *node, const struct addr *addr); /* for a HELLO */
void originator_remove(struct olsr *node, struct originator *originator);
void originators_mark_own(struct olsr *node);
void originators_free(struct olsr *node);

/* The uplink of a gateway, or 0. `plain`, if given, is set when it made no offer. */
uint32_t gateway_uplink_kbps(const struct olsr *node, const struct originator *originator,
                             bool *plain);

static inline void originator_keep(struct originator *originator, time_ms until)
{
    originator->keep_until = MAX(originator->keep_until, until);
}

/* The node that an address belongs to. */
static inline struct originator *originator_main(struct originator *originator)
{
    return originator->main && !originator->neighbor && !originator->tuples.count ? originator->main
                                                                                  : originator;
}

#endif
