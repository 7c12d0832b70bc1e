/*
 * Behind NAT, another gateway means another address, and so the end of a connection. The kernel
 * therefore notes each connection in the group that is open for its first packet's class, and a
 * group stays with its gateway for as long as that one offers its uplink.
 */
#ifndef QOLSR_AFFINITY_H
#define QOLSR_AFFINITY_H

#include "daemon/linux/fib/steering.h"

struct group {
    uint32_t serial; /* 0: the place is free */
    struct addr gateway;
    time_ms check_at; /* whether it still has connections; TIME_NEVER while it is open */
};

/* Of one address family. All zeroes is a valid start. */
struct affinity {
    struct addr self; /* the node's address while it is a gateway itself */
    struct addr in_use[CLASS_COUNT];
    struct group groups[CLASS_COUNT][GROUPS_PER_CLASS];
};

/*
 * Follows the engine, which may be NULL, and `self`, which is of no family unless the node offers
 * its uplink. `serial` numbers the groups. True if anything changed.
 */
bool affinity_update(struct affinity *affinity, const struct olsr *engine, const struct addr *self,
                     uint32_t *serial, time_ms now);

static inline bool group_is_open(const struct group *group)
{
    return group->check_at == TIME_NEVER;
}

/*
 * False if the routes of both classes lead to the group's gateway anyway, or none can. For the
 * node's own uplink, the route has no next hop.
 */
bool affinity_route(const struct affinity *affinity, const struct fib *fib,
                    enum traffic_class traffic, const struct group *group,
                    struct olsr_route *route);

#endif
