/*
 * Real-time flows, each on a path of its own. The node where a flow enters the mesh notices it, or
 * admits it in advance, and floods its path and rate. Every node counts it, and the nodes on the
 * path pin it there. Flows between the same addresses share one path.
 */
#ifndef QOLSR_OLSR_FLOW_H
#define QOLSR_OLSR_FLOW_H

#include "qolsr/admission.h"
#include "qolsr/olsr.h"

#define OLSR_MAX_OWN_FLOWS       64   /* admitted */
#define OLSR_MAX_AUTOMATIC_FLOWS 64   /* beyond it, flows follow the table */
#define OLSR_MAX_FLOWS           1024 /* of other nodes */

/* After this long the neighbourhood of a new path has heard of it and reacted. */
#define FLOW_SETTLE_MS 400

/* The 802.11 queue that real-time packets wait in. */
enum wifi_queue {
    QUEUE_BY_DSCP,     /* the kernel's choice; also for a link that is no radio */
    QUEUE_BEST_EFFORT, /* best effort's contention window, in a queue apart */
};

#define QUEUE_BEST_EFFORT_PRIORITY 3 /* its user priority */

static inline const char *wifi_queue_name(enum wifi_queue queue)
{
    return queue == QUEUE_BEST_EFFORT ? "best_effort" : "by_dscp";
}

struct olsr_flow_request {
    struct addr destination;
    struct prefix source;  /* hosts behind this node; FAMILY_NONE for the node's own addresses */
    uint32_t rate_kbps;    /* at the IP layer; at least 1 */
    uint32_t packet_bytes; /* 0: 200 up to 200 kbit/s, as for voice, and 1200 above */
    uint32_t max_delay_us; /* 0: no bound */
};

struct olsr_flow_view {
    uint32_t id; /* from 1; 0 for a refusal and for another node's flow */
    bool own;
    bool pinned; /* otherwise it waits to be admitted again, and takes the ordinary route */
    struct olsr_flow_request request;
    struct addr path[FLOW_MAX_HOPS + 1]; /* main addresses, from the source on */
    size_t path_length;
    uint32_t delay_us;
    uint32_t fits_kbps; /* the most that this flow could have */
    struct addr bottleneck_from, bottleneck_to;
    uint32_t moves; /* how often it was admitted again */
    char reason[240];

    bool automatic;          /* it was noticed, and its rate and packet size are as measured */
    bool reported;           /* the far end has reported `loss_permille` and `delay_us` */
    uint32_t loss_permille;  /* lately */
    uint8_t queue;           /* enum wifi_queue, on the hop that leaves this node */
    char moved_because[160]; /* why it last took a new path; empty if it never did */
};

/* Admits and pins a flow, or says in `answer` why not. */
bool olsr_flow_add(struct olsr *node, const struct olsr_flow_request *request,
                   struct olsr_flow_view *answer, time_ms now);

/* False if there is no such flow. */
bool olsr_flow_delete(struct olsr *node, uint32_t id, time_ms now);

/* Our own flows, then those of others that are pinned through this node. */
void olsr_each_flow(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_flow_view *), void *context);

/* Real-time packets between these addresses take this next hop, whatever the routes say. */
struct olsr_pin {
    struct prefix source;
    struct addr destination;
    struct addr next_hop;
    uint8_t iface;
};

/* The host's `pins_changed` callback says when to look again. */
void olsr_each_pin(const struct olsr *node, void (*visit)(void *context, const struct olsr_pin *),
                   void *context);

/* The queue for real-time packets that leave by an interface. `pins_changed` says when to ask. */
enum wifi_queue olsr_queue(const struct olsr *node, unsigned iface);

/* The most records of each kind that a host need keep. */
#define OLSR_MAX_FLOW_COUNTS 1024

/* The real-time packets between two addresses, as the kernel has counted them. */
struct olsr_flow_count {
    struct addr source, destination; /* as they are in the mesh, after any NAT */

    /* True: they came from the mesh, to end here or to go on. False: they enter the mesh here. */
    bool received;
    uint64_t packets, bytes; /* at the IP layer; running totals, which may start again from 0 */
};

/*
 * Takes all the counts of the node's family. The host calls this as soon as real-time traffic
 * begins after a quiet time, with each sample while there is any, and at olsr_count_deadline().
 */
void olsr_count_flows(struct olsr *node, const struct olsr_flow_count *totals, size_t count,
                      time_ms now);

/* When the engine wants fresh counts; TIME_NEVER while it knows of no traffic. */
time_ms olsr_count_deadline(const struct olsr *node);

/* Real-time traffic alone congests the interface: its links are advertised as full. */
void olsr_set_overloaded(struct olsr *node, unsigned id, bool overloaded, time_ms now);

/* What qos_shaper_step() needs of the engine. */
struct olsr_congestion {
    uint32_t queue_us;
    uint32_t capacity_kbps; /* of the fastest link; the default if none is measured */
    bool realtime_nearby;   /* we, or a neighbour on this interface, send real-time packets */
};

/* While real-time traffic is nearby, each call also keeps the delays fresh by quick checks. */
struct olsr_congestion olsr_watch_congestion(struct olsr *node, unsigned id, time_ms now);

#endif
