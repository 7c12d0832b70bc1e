/* Real-time flows between the engines and the kernel: counts go up, pins and queues come down. */
#ifndef QOLSR_HOST_FLOWS_H
#define QOLSR_HOST_FLOWS_H

#include "daemon/linux/nft/marking.h"

/* All zeroes is a valid start. */
struct flows {
    flow_counts translated[FAMILY_COUNT]; /* those whose source this node's NAT replaces */
};

struct iface;
struct router;

/* Gives the engines the kernel's counts of real-time packets. */
void flows_count(struct router *router, time_ms now);

/* Adds the engines' pins to those of the policy. */
void flows_gather_pins(struct router *router);

/* The queueing priority of real-time packets on an interface; 0 if the DSCP decides. */
uint32_t flows_priority(const struct iface *iface);

void flows_free(struct flows *flows);

#endif
