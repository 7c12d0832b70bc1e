/* Which routes, policy rules and nftables table the settings and the router's state call for. */
#ifndef QOLSR_POLICY_H
#define QOLSR_POLICY_H

#include "daemon/linux/fib/pmtu.h"
#include "daemon/linux/gateway/affinity.h"
#include "daemon/linux/nft/marking.h"

/* Each stage includes the work of those before it. */
enum policy_due {
    POLICY_DONE,
    POLICY_TABLE,  /* the nftables table may have to change */
    POLICY_ROUTES, /* the engines' routes, pins or queues have changed */
    POLICY_RULES,  /* the settings or the kernel's state have */
};

/* All zeroes is a valid start. */
struct policy {
    enum policy_due due;
    struct steering steering;
    int rules_error; /* an errno value */
    struct pins pins;
    pin_tables pin_tables;
    struct affinity affinity[FAMILY_COUNT];
    uint32_t group_serial;
    ARRAY(struct ruleset_queue) queues;
    flow_counts translated[FAMILY_COUNT]; /* flows whose source this node's NAT replaces */
    struct pmtu pmtu;
};

static inline void policy_invalidate(struct policy *policy, enum policy_due due)
{
    policy->due = MAX(policy->due, due);
}

struct iface;
struct router;

/* Brings the kernel up to date, in an order that loses no packet. */
void policy_settle(struct router *router, time_ms now);

/* Removes the rules, and frees the state. */
void policy_close(struct router *router);

/* Gives the engines the kernel's counts of real-time packets. */
void policy_count_flows(struct router *router, time_ms now);

/* The queueing priority of real-time packets to a neighbour; 0 if the DSCP decides. */
uint32_t policy_realtime_priority(const struct iface *iface, const struct addr *next_hop);

/* What `qolsr status` is to warn of. */
void policy_each_warning(const struct router *router, void (*visit)(void *context, const char *),
                         void *context);

#endif
