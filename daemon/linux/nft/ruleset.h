/* The nftables table that marks, counts and queues real-time packets. docs/kernel.md draws it. */
#ifndef QOLSR_RULESET_H
#define QOLSR_RULESET_H

#include "daemon/linux/fib/rules.h"
#include "nft.h"
#include "qolsr/config.h"

#define RULESET_TABLE "qolsr"

/* Sets of what has lately passed. The kernel fills them, and the daemon reads them. */
enum recent {
    RECENT_NEXT_HOPS,    /* of real-time packets */
    RECENT_DESTINATIONS, /* of all packets that leave by the mesh */
    RECENT_ENTERING,     /* source and destination of real-time packets, after NAT; counted */
    RECENT_RECEIVED,     /* the same for those that come from the mesh */
    RECENT_BEFORE_NAT,   /* as RECENT_ENTERING, with the source that the policy rules see */
    RECENT_CONTACTED,    /* addresses that the node itself sends to outside the mesh */
    RECENT_OUTSIDERS,    /* those of them that answer */
    RECENT_RX,           /* interfaces, of either family, with their real-time packets counted */
    RECENT_TX,
    RECENT_KINDS,
};

#define RULESET_RECENT_MAX 1024

/* Quotas that drop nothing. The kernel reports once that one is used up, until it is reset. */
enum tripwire {
    TRIP_REALTIME, /* any real-time packet on a mesh interface */
    TRIP_LOAD,     /* `load_bytes` of any kind */
    TRIPWIRES,
};

const char *ruleset_tripwire_name(enum tripwire wire);

/* The DSCP for packets that are real-time by port or address: EF, or else the lowest listed. */
static inline uint8_t ruleset_ingress_dscp(const struct config_kernel *kernel)
{
    const uint8_t expedited = 46;
    uint64_t listed = kernel->realtime_dscp;

    return !listed || listed >> expedited & 1 ? expedited : (uint8_t)__builtin_ctzll(listed);
}

/* What a kernel may lack, and the table can do without. */
enum ruleset_option {
    OPTION_QUOTA = 1,
    OPTION_NOTRACK = 2,
    OPTION_IPSEC = 4,
    ALL_OPTIONS = 7,
};

enum iface_role {
    ROLE_MESH = 1,
    ROLE_COUNTED = 2,
    ROLE_SHAPED = 4,
    ROLE_CONGESTED = 8,
};

/* The records of a plan have no padding, and compare as memory. */
struct ruleset_iface {
    char name[IFACE_NAME_SIZE];
    uint32_t roles;
    uint32_t priority; /* of real-time packets in its queues; 0 leaves it to the DSCP */
};

struct ruleset_hop {
    char iface[IFACE_NAME_SIZE];
    struct addr next_hop;
};

typedef ARRAY(struct ruleset_hop) ruleset_hops;

/* The connections that began in one class while it used one gateway. */
struct ruleset_group {
    uint32_t serial;
    uint32_t mark; /* leads to that gateway; 0 while both classes go there anyway */
    uint8_t family, traffic;
    bool open;         /* new connections of the class join it */
    bool transit_only; /* only for packets that come from the mesh */
};

/* Zero it with memset(). */
struct ruleset_plan {
    struct ruleset_settings {
        struct config_kernel kernel;
        bool families[FAMILY_COUNT];
        bool several;                           /* mesh interfaces */
        bool tunnels;                           /* some mesh interface is one */
        uint32_t mark, gateway_mark;            /* the bits that may be used now */
        uint32_t load_bytes;                    /* of TRIP_LOAD */
        uint32_t next_hops_ms, destinations_ms; /* how long they stay; 0: they are not kept */
    } settings;
    ARRAY(struct ruleset_iface) ifaces;
    ruleset_hops next_hops; /* of our best-effort routes, if there are `several` interfaces */
    ARRAY(struct ruleset_group) groups;
    mark_matches exempt; /* packets with these marks get none of ours */
};

bool ruleset_plan_equal(const struct ruleset_plan *a, const struct ruleset_plan *b);
void ruleset_plan_free(struct ruleset_plan *plan);

/* Its timeout is 0 if the plan has no such set. */
struct nft_set ruleset_recent(const struct ruleset_plan *plan, enum recent kind,
                              enum family family);

struct nft_set ruleset_connections(const struct ruleset_group *group);

/*
 * Each is one transaction, and returns an errno value. Given the plan that is in the kernel, the
 * table keeps what it has counted; given NULL, it is made afresh.
 */
int ruleset_install(struct nl_sock *sock, const struct ruleset_plan *plan,
                    const struct ruleset_plan *installed, unsigned options);
int ruleset_remove(struct nl_sock *sock);

#endif
