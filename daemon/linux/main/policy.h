/* Which routes, policy rules and nftables table the settings and the router's state call for. */
#ifndef QOLSR_POLICY_H
#define QOLSR_POLICY_H

#include "daemon/linux/fib/ipsec.h"
#include "daemon/linux/fib/pmtu.h"
#include "daemon/linux/gateway/affinity.h"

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
    struct pmtu pmtu;
    struct ipsec ipsec;
};

static inline void policy_invalidate(struct policy *policy, enum policy_due due)
{
    policy->due = MAX(policy->due, due);
}

struct router;

/*
 * Brings the kernel up to date, in an order that loses no packet. More than `idle_bytes` of
 * traffic will wake a resting daemon.
 */
void policy_settle(struct router *router, uint32_t idle_bytes, time_ms now);

/* Removes the rules, and frees the state. */
void policy_close(struct router *router);

/* What `qolsr status` is to warn of. */
void policy_each_warning(const struct router *router, void (*visit)(void *context, const char *),
                         void *context);

#endif
