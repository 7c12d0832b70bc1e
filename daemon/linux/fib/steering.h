/*
 * Which policy rules we need. There is one principle: the owner's rules are tried first, and ours
 * act only on a packet that has come as far as the lookup of the best-effort routes.
 */
#ifndef QOLSR_STEERING_H
#define QOLSR_STEERING_H

#include "pins.h"
#include "rules.h"

/* Our rules are repeated before this many of the owner's at most, in each family. */
#define STEERING_MAX_BLOCKS 16

/* With more marks that the owner's rules compare whole, the rest count as a conflict. */
#define STEERING_MAX_EXEMPT 256

/* The last priorities there are. What falls off the end of the owner's rules stops in between. */
#define PRIORITY_LATE_DEFAULT 4294967280U
#define PRIORITY_END          4294967284U
#define PRIORITY_TRANSIT      4294967285U

enum conflict {
    CONFLICT_MARK,         /* a rule tests the bits of routing.mark */
    CONFLICT_GATEWAY_MARK, /* or those of routing.gateway_mark */
    CONFLICT_NO_ROOM,      /* our rules cannot stand directly before a rule */
    CONFLICT_TABLE,        /* a rule leads to one of our own tables */
    CONFLICTS,
};

struct steering_input {
    const struct config *config;
    const struct fib *fib;
    const struct pins *pins;
    const mark_matches *ipsec_marks;
    ARRAY(const char *) ifaces; /* of the mesh */
    struct steering_family {
        bool enabled;
        bool offering; /* the node's uplinks are there for the mesh to use */
        bool onward;   /* it passes relayed real-time packets on to a wider gateway */
        bool bypass;   /* the node's own default route leads nowhere */
    } families[FAMILY_COUNT];
};

/* What follows from the owner's rules. All zeroes is a valid start. */
struct steering {
    uint32_t mark, gateway_mark; /* the bits that can be used */
    mark_matches exempt;         /* marks that a rule would no longer know with those bits added */
    bool detour[FAMILY_COUNT];   /* our rules use the detour tables */
    bool crowded_out;            /* there is no room before the rule that most packets take */
    bool unsupported;            /* the kernel has no policy rules for a family in use */
    struct {
        bool found;
        uint32_t priority;
    } conflicts[CONFLICTS];
};

void steering_plan(struct steering *steering, const struct steering_input *input,
                   const struct rules *others, struct rules *wanted);

/*
 * The mark of a group of connections, from 1 to GROUPS_PER_CLASS in its class. The highest of the
 * three bits says that they began as best effort, and the others hold the number.
 */
#define GROUPS_PER_CLASS 3U

uint32_t steering_group_mark(uint32_t gateway_mark, enum traffic_class traffic, unsigned number);

#endif
