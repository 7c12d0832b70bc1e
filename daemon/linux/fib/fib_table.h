/* The FIB's insides: one entry per destination, with what is wanted and what is installed. */
#ifndef QOLSR_FIB_TABLE_H
#define QOLSR_FIB_TABLE_H

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "fib.h"

enum purpose {
    FOR_MESH,        /* the real-time table and the best-effort one */
    FOR_DETOUR,      /* the detour tables */
    FOR_LAST_RESORT, /* the best-effort tables, at the worst metric: the trap, and holes */
    FOR_PIN,         /* the first of the pins' tables */
};

struct key {
    struct prefix prefix;
    struct prefix from; /* of length 0 but for others' source-specific routes */
    uint8_t purpose;
};

/* One class of one destination. */
struct slot {
    struct hop installed;
    struct addr next_hop; /* of no family if the engine has no route */
    uint8_t iface;
    bool outdated;  /* installed with another source address */
    bool inherited; /* from an earlier run, and not yet claimed by the engine */
    bool seen;      /* by the scan in progress */
};

struct entry {
    struct key key;
    bool foreign, seen_foreign; /* the best-effort table has someone else's route */
    bool has_hole;
    bool dirty;
    uint8_t failures;
    struct hop foreign_hop;
    time_ms retry_at;
    struct slot slots[CLASS_COUNT];
    UT_hash_handle hh;
};

/* Next hops that an entry has whatever the engine says. */
struct hole {
    struct entry *entry;
    struct hop hops[CLASS_COUNT];
};

struct tunnel {
    int ifindex;
    struct addr remote;
};

struct used_table {
    uint32_t table;
    struct fib_table_use use[FAMILY_COUNT];
};

typedef ARRAY(struct used_table) used_tables;

struct fib_family {
    struct addr source;
    int trap_ifindex;
    bool detour;
    struct route own_default;
};

struct fib {
    struct route_ops ops;
    struct fib_tables tables;
    uint32_t metric, protocol;
    struct logger log;
    struct entry *entries;
    struct fib_family families[FAMILY_COUNT];
    int ifindex[OLSR_MAX_IFACES];
    used_tables used;
    ARRAY(struct hole) holes;
    ARRAY(struct tunnel) tunnels;
    size_t source_specific; /* routes of others */
    bool scanned;
    bool incomplete; /* an entry could not be made */
    bool too_many_foreign;
    time_ms sweep_at, flush_at;
};

struct entry *fib_find(const struct fib *fib, const struct prefix *prefix, enum purpose purpose);

/* Adds the entry if need be. NULL when memory is short. */
struct entry *fib_obtain(struct fib *fib, const struct prefix *prefix, enum purpose purpose);

struct entry *fib_obtain_key(struct fib *fib, const struct key *key);

/* Has the next flush look at an entry, which may be NULL, or at all. */
void fib_touch(struct fib *fib, struct entry *entry);
void fib_touch_all(struct fib *fib);

/* `entry` may be NULL. */
struct hop fib_engine_hop(const struct fib *fib, const struct entry *entry,
                          enum traffic_class traffic);

bool fib_is_mesh_iface(const struct fib *fib, int ifindex);

/* VPNs override a default route with halves, or in IPv6 with 2000::/4 and the like. */
static inline bool is_uplink_prefix(const struct prefix *prefix)
{
    return prefix->length <= (prefix->addr.family == FAMILY_IPV6 ? 4 : 1);
}

static inline uint32_t table_for(const struct fib *fib, const struct key *key,
                                 enum traffic_class traffic)
{
    if (key->purpose >= FOR_PIN)
        return CONFIG_FIRST_PIN_TABLE + key->purpose - FOR_PIN;
    if (key->purpose == FOR_DETOUR)
        return fib_detour_table(fib->tables.realtime, traffic);
    if (traffic == CLASS_BEST_EFFORT)
        return key->prefix.length ? fib->tables.best_effort : fib->tables.defaults;

    /* A hole in the best-effort table needs its like in that of default routes. */
    return key->purpose == FOR_LAST_RESORT ? fib->tables.defaults : fib->tables.realtime;
}

static inline uint32_t metric_for(const struct fib *fib, const struct key *key)
{
    if (key->purpose == FOR_LAST_RESORT)
        return UINT32_MAX;
    /* IPv6 has no metric 0, and would put its default in that place. */
    return MAX(fib->metric, key->prefix.addr.family == FAMILY_IPV6 ? 1U : 0U);
}

static inline bool hop_equal(const struct hop *a, const struct hop *b)
{
    return a->kind == b->kind && a->ifindex == b->ifindex && addr_equal(&a->gateway, &b->gateway);
}

#endif
