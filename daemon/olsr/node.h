/*
 * One node: the state of each of its parts. Any part may read it all, but writes only its own.
 * Calls go down this list; to reach a higher part, use trigger.h or a hook of extension.h.
 *
 *   node.c, receive.c, view*.c   entry points, the tables of timers, extensions and messages
 *   ext/                         gateways, names, flows
 *   route/                       SPF and the routing table
 *   lsdb/, neighbor/             what the mesh has told us, and what we tell it
 *   flood/                       duplicates and output
 *   the rest                     interfaces, triggers, settings, profiles, warnings
 */
#ifndef QOLSR_OLSR_NODE_H
#define QOLSR_OLSR_NODE_H

#include <utlist.h>

#include "daemon/olsr/ext/agreement.h"
#include "daemon/olsr/ext/flow/flow.h"
#include "daemon/olsr/ext/gateway.h"
#include "daemon/olsr/ext/names.h"
#include "daemon/olsr/lsdb/originators.h"
#include "daemon/olsr/lsdb/reach.h"
#include "daemon/olsr/neighbor/links.h"
#include "daemon/olsr/profile.h"
#include "daemon/olsr/report.h"
#include "daemon/olsr/route/routes.h"
#include "daemon/olsr/settings.h"

struct olsr {
    struct olsr_host host;
    const struct extension *const *extensions; /* ends with NULL */
    struct addr address;
    uint64_t random;
    time_ms now, started_at;
    time_ms timers[TIMER_COUNT]; /* TIME_NEVER when stopped */
    struct triggers triggers;

    /* settings.c */
    struct olsr_settings settings;
    prefix_list announce; /* of our family; `settings` points here */
    prefix_list accept, deny;
    const struct profile *profile;
    struct qos_policy policies[CLASS_COUNT];
    bool cannot_steer; /* see olsr_set_steering() */

    ARRAY(struct iface *) ifaces; /* by number */

    /* neighbor/ */
    ARRAY(struct link *) links;         /* by remote address, then interface */
    ARRAY(struct neighbor *) neighbors; /* by address */
    ARRAY(struct addr) breaks;          /* far ends of links that have just broken */

    struct originators originators;
    struct tuples tuples;
    struct topology topology;
    struct reach reach;
    struct local_tc local_tc;
    struct summaries summaries;

    route_list routes; /* as the host has them: by class, then destination */

    struct gateway_state gateway;
    struct discovery discovery;
    struct names names;
    struct agreement agreement;
    struct flow_state flows;

    struct wire_message in; /* the message being read */
    struct output output;
    struct signing signing;
    struct warnings warnings;
    struct olsr_counters counters;
};

/* Declares `item` as each pointer of an array in turn. The array must not grow meanwhile. */
#define FOR_EACH_IN(type, item, array)                                                             \
    for (__typeof__(type) *(item), **item##_at = (array).items;                                    \
         item##_at && item##_at < (array).items + (array).count && ((item) = *item##_at, true);    \
         item##_at++)

#define FOR_EACH_IFACE(item, node)    FOR_EACH_IN(struct iface, item, (node)->ifaces)
#define FOR_EACH_LINK(item, node)     FOR_EACH_IN(struct link, item, (node)->links)
#define FOR_EACH_NEIGHBOR(item, node) FOR_EACH_IN(struct neighbor, item, (node)->neighbors)
#define FOR_EACH_ORIGINATOR(item, node)                                                            \
    FOR_EACH_IN(struct originator, item, (node)->originators.all)

/* Has a timer run out no later than `at`. */
static inline void timer_arm(struct olsr *node, enum timer timer, time_ms at)
{
    schedule(&node->timers[timer], at);
}

/* Has it run out at `at` and no sooner; TIME_NEVER stops it. */
static inline void timer_set(struct olsr *node, enum timer timer, time_ms at)
{
    node->timers[timer] = at;
}

/* Whether a timer has run out; if so it is stopped. */
static inline bool take_timer(const struct olsr *node, time_ms *timer)
{
    bool due = *timer <= node->now;

    if (due)
        *timer = TIME_NEVER;
    return due;
}

/* A time from now to `most_ms` later. */
static inline time_ms soon(struct olsr *node, uint32_t most_ms)
{
    return node->now + random_below(&node->random, most_ms + 1);
}

/* An interval from now, less the jitter of RFC 3626, 3.5. */
static inline time_ms after_interval(struct olsr *node, uint32_t interval_ms)
{
    return node->now + interval_ms - random_below(&node->random, interval_ms / 4);
}

static inline bool is_adaptive(const struct olsr *node)
{
    return node->profile->adaptive && node->settings.adaptive_timers;
}

static inline bool keeps_in_sync(const struct olsr *node)
{
    return node->profile->adaptive && (node->settings.adaptive_timers || node->summaries.needed);
}

#endif
