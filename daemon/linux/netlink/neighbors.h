/* What the kernel's ARP and NDP tables say of the engine's neighbours. */
#ifndef QOLSR_NEIGHBORS_H
#define QOLSR_NEIGHBORS_H

#include "netdev.h"

struct neighbor_key {
    int ifindex;
    struct addr addr;
};

/* The kernel has given up on a neighbour, `rounds` times since we last heard from it. */
struct neighbor_failure {
    struct neighbor_key key;
    unsigned rounds;
    time_ms silent_ms;
};

/* All zeroes is the empty table. */
struct neighbors {
    struct neighbor *table;
    bool unresolved; /* there is work for neighbors_resolve() */
};

void neighbors_free(struct neighbors *neighbors);

/* The MAC address, or NULL while it is unknown. Asking is what makes a neighbour of interest. */
const uint8_t *neighbors_mac(struct neighbors *neighbors, const struct neighbor_key *key,
                             time_ms now);

/* A packet came from there. */
void neighbors_heard(struct neighbors *neighbors, const struct neighbor_key *key, time_ms now);

/* Looks missing addresses up, and has the kernel ask for those that it lacks too. */
void neighbors_resolve(struct neighbors *neighbors, struct nl_sock *sock, time_ms now);

/* Forgets the neighbours that were last asked about before that time. */
void neighbors_expire(struct neighbors *neighbors, time_ms before);

/* Takes an RTM_NEWNEIGH message. True if it reports a failure. */
bool neighbors_notice(struct neighbors *neighbors, struct nlmsghdr *message, time_ms now,
                      struct neighbor_failure *failure);

/* Whether loss alone, at these link qualities, is too unlikely a cause of the failure. */
bool neighbor_failure_is_conclusive(const struct neighbor_failure *failure, uint8_t lq,
                                    uint8_t nlq);

#endif
