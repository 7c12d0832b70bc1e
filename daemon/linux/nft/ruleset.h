/* The nftables table that marks and counts real-time packets. docs/kernel.md shows it in full. */
#ifndef QOLSR_RULESET_H
#define QOLSR_RULESET_H

#include "daemon/linux/netlink/netlink.h"
#include "qolsr/olsr.h"
#include "qolsr/prober.h"

#define RULESET_TABLE "qolsr"

/* Counters are named by one of these and the interface. */
#define RULESET_RX "rx_"
#define RULESET_TX "tx_"

/* Sets, one per family, of the addresses that packets on the mesh have lately had. */
enum recent {
    RECENT_NEXT_HOPS,    /* of real-time packets */
    RECENT_DESTINATIONS, /* of all packets */
    RECENT_KINDS,
};

#define RULESET_RECENT_MAX 1024

const char *ruleset_set_name(enum recent kind, enum family family);

/* Quotas that drop nothing. The kernel reports once that one is used up, until it is reset. */
enum tripwire {
    TRIP_REALTIME, /* any real-time packet on a mesh interface */
    TRIP_LOAD,     /* `load_bytes` of any kind */
    TRIPWIRES,
};

const char *ruleset_tripwire_name(enum tripwire wire);

/* Zero it with memset(), since plans compare as memory. */
struct ruleset_plan {
    uint64_t realtime_dscp;
    uint32_t mark;
    uint32_t load_bytes;              /* 0: there are no tripwires */
    uint32_t recent_ms[RECENT_KINDS]; /* how long an address stays; 0: there is no such set */
    uint32_t shaped, congested;       /* bit n stands for ifaces[n] */
    size_t mesh_count, count;         /* the mesh interfaces come first, then the uplinks */
    char ifaces[OLSR_MAX_IFACES + FAMILY_COUNT][IFACE_NAME_SIZE];
};

/* Replaces the table in one transaction; NULL removes it. Returns an errno value. */
int ruleset_install(struct nl_sock *sock, const struct ruleset_plan *plan);

#endif
