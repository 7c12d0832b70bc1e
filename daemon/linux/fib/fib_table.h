/* The FIB's insides: one entry per destination, with what is wanted and what is installed. */
#ifndef QOLSR_FIB_TABLE_H
#define QOLSR_FIB_TABLE_H

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "fib.h"

enum purpose {
    FOR_MESH,   /* the real-time table and the main one */
    FOR_DETOUR, /* the detour tables */
    FOR_TRAP,   /* the main table, at the worst metric */
    FOR_PIN,    /* the first of the pins' tables */
    PURPOSES = FOR_PIN + FIB_PIN_TABLES,
};

struct key {
    struct prefix prefix;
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
    bool foreign, seen_foreign; /* the main table has someone else's route */
    bool dirty;
    uint8_t failures;
    time_ms retry_at;
    struct slot slots[CLASS_COUNT];
    UT_hash_handle hh;
};

struct fib_family {
    struct addr source;
    int trap_ifindex;
    bool detour;
    struct route own_default;
};

struct fib {
    struct route_ops ops;
    struct config_kernel settings;
    struct logger log;
    struct entry *entries;
    struct fib_family families[FAMILY_COUNT];
    int ifindex[OLSR_MAX_IFACES];
    bool scanned;
    bool forgetful; /* an entry could not be made */
    bool too_many_foreign;
    time_ms sweep_at, flush_at;
};

struct entry *fib_find(const struct fib *fib, const struct prefix *prefix, enum purpose purpose);

/* Adds the entry if need be. NULL when memory is short. */
struct entry *fib_obtain(struct fib *fib, const struct prefix *prefix, enum purpose purpose);

/* Has the next flush look at every entry. */
void fib_touch_all(struct fib *fib);

static inline uint32_t table_for(uint32_t realtime_table, enum purpose purpose,
                                 enum traffic_class traffic)
{
    if (purpose >= FOR_PIN)
        return FIB_FIRST_PIN_TABLE + (purpose - FOR_PIN);
    if (purpose == FOR_DETOUR)
        return fib_detour_table(realtime_table, traffic);
    return traffic == CLASS_REALTIME ? realtime_table : TABLE_MAIN;
}

static inline uint32_t metric_for(const struct fib *fib, const struct key *key)
{
    if (key->purpose == FOR_TRAP)
        return UINT32_MAX;
    /* IPv6 has no metric 0, and would put its default in that place. */
    return MAX(fib->settings.metric, key->prefix.addr.family == FAMILY_IPV6 ? 1U : 0U);
}

static inline bool hop_equal(const struct hop *a, const struct hop *b)
{
    return a->kind == b->kind && a->ifindex == b->ifindex && addr_equal(&a->gateway, &b->gateway);
}

#endif
