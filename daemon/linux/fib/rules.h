/* The kernel's policy rules: reading everyone's, and making ours equal to a list. */
#ifndef QOLSR_RULES_H
#define QOLSR_RULES_H

#include <linux/fib_rules.h>

#include "daemon/linux/netlink/netlink.h"
#include "qolsr/prober.h"

#define ARRAYS_EQUAL(a, b)                                                                         \
    ((a).count == (b).count &&                                                                     \
     (!(a).count || memcmp((a).items, (b).items, (a).count * sizeof(*(a).items)) == 0))

/* A packet matches if its mark, under the mask, has the value. */
struct mark_match {
    uint32_t value, mask;
};

typedef ARRAY(struct mark_match) mark_matches;

/* Which packets a rule is for. No padding, and what does not apply is zero. */
struct selector {
    struct prefix to, from;
    struct mark_match mark;
    char iface[IFACE_NAME_SIZE]; /* that they came in by */
    uint8_t tos;
    bool inverted;
    uint16_t rest_size;
    uint8_t rest[88]; /* all other attributes, as the kernel gave them */
};

struct rule {
    struct selector selector;
    uint32_t priority;
    uint32_t target;     /* a table, or the priority to go to */
    uint32_t min_length; /* routes with a shorter prefix do not count */
    uint8_t family;      /* enum family */
    uint8_t action;      /* FR_ACT_* */
    bool opaque;         /* it says more than is kept here */
    uint8_t unused;

    /* The fields above compare as memory. Neighbours in a list of equal rank may change places. */
    uint32_t rank;
};

struct rules {
    ARRAY(struct rule) list;
    bool short_of_memory;
};

void rules_add(struct rules *rules, const struct rule *rule);

/* Adds our rules to `wanted`, given the other programs' in the order in which they are tried. */
typedef void rules_planner(void *context, const struct rules *others, struct rules *wanted);

/*
 * Makes the rules of this protocol equal to those planned, or with NULL removes them. Among rules
 * of one priority, ours come last. A new rule is there before an old one goes. Returns an errno
 * value.
 */
int rules_install(struct nl_sock *sock, uint32_t protocol, rules_planner *plan, void *context);

#endif
