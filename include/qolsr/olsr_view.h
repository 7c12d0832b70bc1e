/*
 * A node's tables, to read. Looking changes nothing. Pointers in a record last until its visitor
 * returns; a visitor may call olsr_name_of() and olsr_address_of(). A name is "" when unknown,
 * and a bandwidth 0 when the dialect or the link's owner gives none.
 */
#ifndef QOLSR_OLSR_VIEW_H
#define QOLSR_OLSR_VIEW_H

#include "qolsr/olsr.h"

struct olsr_counters {
    uint64_t packets_sent, bytes_sent; /* UDP payloads */
    uint64_t packets_received, bytes_received;
    uint64_t messages_originated, messages_forwarded;
    uint64_t malformed; /* packets and messages */
    uint64_t refused;   /* entries beyond a limit or the memory, and unroutable ones */
    uint64_t route_searches, route_changes;
};

struct olsr_status {
    struct addr address;
    const struct olsr_settings *settings;
    enum metric metrics[CLASS_COUNT]; /* in force, given the dialect */
    size_t neighbors;                 /* symmetric */
    bool gateway;                     /* we offer our uplink now */
    time_ms started_at;
    time_ms changed_at; /* when last something changed that routes depend on */
    struct olsr_counters counters;
};

struct olsr_status olsr_status(const struct olsr *node);

/* Faults in the mesh that are still going on: a dialect or metric mismatch, a duplicate address. */
void olsr_each_warning(const struct olsr *node, time_ms now,
                       void (*visit)(void *context, const char *text), void *context);

struct olsr_iface_view {
    unsigned iface;
    const struct olsr_iface_info *info;
    const struct probe_sample *sample;
    uint32_t idle_permille;         /* with the two-hop estimate applied, where one is made */
    uint32_t routing_idle_permille; /* with real-time traffic counted as idle */
    uint32_t capacity_kbps;         /* of a link without a PHY rate; 0 if unknown */
    size_t links;                   /* symmetric */
};

void olsr_each_iface(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_iface_view *), void *context);

struct olsr_link_view {
    unsigned iface;
    const char *iface_name;
    struct addr local, remote;
    struct addr neighbor; /* its main address */
    const char *name;
    bool symmetric;
    bool mpr, qmpr;           /* we selected the neighbour */
    uint8_t lq, nlq;          /* as advertised, of LQ_PERFECT */
    uint32_t etx;             /* of ETX_ONE; UINT32_MAX if the link is unusable */
    uint32_t delay_us;        /* one way, as measured; 0 if unknown */
    enum probe_source source; /* PROBE_NONE: the bandwidths are the default */
    struct probe_link radio;
    uint32_t available_kbps[FRAME_SIZES]; /* what is free now; FRAME_LARGE is the headline */
    uint32_t advertised_kbps;             /* what routes are chosen on */

    time_ms symmetric_until, heard_until, expires_at; /* L_SYM_time, L_ASYM_time and L_time */
    uint32_t hello_interval_ms, validity_ms; /* as the neighbour's latest HELLO gave them */
};

/* Links that are heard or symmetric. */
void olsr_each_link(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_link_view *), void *context);

struct olsr_neighbor_view {
    struct addr address;
    const char *name;
    bool symmetric;
    uint8_t willingness;
    bool mpr, qmpr;                   /* we selected it */
    bool mpr_selector, qmpr_selector; /* it selected us */
    size_t links;
    const struct addr *two_hop; /* its own symmetric neighbours, but for us */
    size_t two_hop_count;
};

/* False, here and below, when memory was short and the view is incomplete. */
bool olsr_each_neighbor(const struct olsr *node,
                        void (*visit)(void *context, const struct olsr_neighbor_view *),
                        void *context);

enum edge_origin {
    EDGE_OWN,
    EDGE_HELLO,
    EDGE_TC,
};

/* One direction of a link. */
struct olsr_edge_view {
    struct addr from, to; /* main addresses */
    enum edge_origin origin;
    uint8_t lq, nlq; /* the share of packets that arrive from `to` at `from`, and the reverse */
    uint32_t etx;
    uint32_t bandwidth_kbps;
    uint32_t delay_us; /* as advertised; 0 stands for under a millisecond, or unknown */
    bool wired;        /* known not to share a radio channel */
};

/* Every link known, between nodes in or out of reach. A HELLO's is left out if a TC has it. */
void olsr_each_edge(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_edge_view *), void *context);

/* Other nodes' further addresses, from MID. */
void olsr_each_alias(const struct olsr *node,
                     void (*visit)(void *context, const struct addr *main,
                                   const struct addr *alias),
                     void *context);

/* Other nodes' prefixes, from HNA. */
void olsr_each_prefix(const struct olsr *node,
                      void (*visit)(void *context, const struct addr *owner,
                                    const struct prefix *prefix),
                      void *context);

struct olsr_hop {
    struct addr address; /* main address of the node that the hop reaches */
    struct qos_weight weight;
};

struct olsr_route_view {
    struct olsr_route route;
    const char *iface_name;
    struct qos_weight weight;    /* bottleneck, a gateway's uplink included, and summed ETX */
    bool fallback;               /* a real-time route that follows the best-effort one */
    const struct olsr_hop *path; /* from the first neighbour to the destination's owner */
    size_t hops;
};

/* Searches afresh, and gives the routes by class, then destination. */
bool olsr_each_route(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_route_view *), void *context);

struct olsr_name_view {
    const char *name;
    const struct addr *addresses; /* the main address first */
    size_t address_count;
    bool self;
    const struct addr *lost_to; /* the node with a lower address that holds this name, or NULL */
};

/* The names of this node and of those it has a route to, by name, then address. */
bool olsr_each_name(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_name_view *), void *context);

struct olsr_gateway_view {
    struct addr address;
    const char *name;
    bool self;
    bool plain;               /* known from HNA alone, so its uplink is the default bandwidth */
    uint32_t uplink_kbps;     /* as advertised */
    size_t hops;              /* of the real-time path, or else the best-effort one */
    struct qos_weight weight; /* likewise; the uplink is included */
    bool chosen[CLASS_COUNT];
};

/* Gateways in reach. */
bool olsr_each_gateway(const struct olsr *node,
                       void (*visit)(void *context, const struct olsr_gateway_view *),
                       void *context);

/* The name that the node with this address, main or not, goes by. */
const char *olsr_name_of(const struct olsr *node, const struct addr *address);

/* The main address of the node that holds a name. */
bool olsr_address_of(const struct olsr *node, const char *name, struct addr *address);

#endif
