/*
 * Many engines on a virtual clock, exchanging encoded packets. The same topology, options and
 * calls give the same run. Nodes are known by their index in the topology, and each has an
 * interface for each channel of its links. A change takes effect at sim_now().
 */
#ifndef QOLSR_SIM_H
#define QOLSR_SIM_H

#include "qolsr/olsr_view.h"
#include "qolsr/topology.h"

#define SIM_FAMILIES 2

/* What the medium does to each copy of a packet that it does not lose. */
struct sim_medium {
    uint32_t delay_ms;  /* beyond the 1 ms that every hop takes */
    uint32_t jitter_ms; /* up to this much more, without changing the order on a link */
    double duplicated;  /* the share that arrives twice */
    double reordered;   /* the share that is held back, so that later packets can pass */
    uint32_t hold_ms;   /* the most that a second or held copy is late */
};

/* A control packet, as it leaves its sender. */
struct sim_packet {
    time_ms at;
    uint32_t sender;
    struct addr source;
    const uint8_t *data; /* the UDP payload */
    size_t size;
    struct addr destination; /* FAMILY_NONE for a broadcast */
    uint32_t receiver;       /* NO_NODE for a broadcast */
};

struct sim_options {
    uint64_t seed;

    /* For every node. A hostname becomes the start of each node's name. */
    struct olsr_settings settings;

    /* Each node runs an engine for each family given; IPv4 if none is. Routes are the first's. */
    enum family families[SIM_FAMILIES];
    struct sim_medium medium;

    /* Optional. */
    void (*tap)(void *context, const struct sim_packet *packet);
    void *context;

    /* Nodes keep a route table, as sim_flow_start() needs. Each change then costs a search. */
    bool carry_flows;
    bool link_feedback; /* a flow's packet that runs out of retries leads to olsr_link_failed() */
};

struct sim;

/* Starts every node at time 0. The topology must outlive the result. NULL if memory is short. */
struct sim *sim_create(const struct topology *topology, const struct sim_options *options);
void sim_destroy(struct sim *sim);

const struct topology *sim_topology(const struct sim *sim);
time_ms sim_now(const struct sim *sim);

/* False if memory ran short, here or in an earlier call: the run is then void. */
bool sim_run_until(struct sim *sim, time_ms until);

/* Nodes */

/* The node's engine for options.families[slot]; NULL if there is none or the node is stopped. */
struct olsr *sim_engine(const struct sim *sim, uint32_t node, unsigned slot);

/* Call this after changing an engine directly, as that may have moved its deadline. */
void sim_wake(struct sim *sim, uint32_t node);

/* The node's id if all ids are addresses of the family; otherwise from 10.0.0.1 or fd00::1 up. */
struct addr sim_address(const struct sim *sim, uint32_t node, unsigned slot);

/* Cuts the power, or with `graceful` lets the node say goodbye first. */
void sim_stop(struct sim *sim, uint32_t node, bool graceful);

/* Starts a stopped node with empty tables. */
void sim_start(struct sim *sim, uint32_t node);

/* Replaces a node's settings, also across restarts. An empty hostname keeps its name. */
void sim_configure(struct sim *sim, uint32_t node, const struct olsr_settings *settings);

/* The airtime that foreign traffic takes at the node: on all its channels, or on one. */
void sim_set_busy(struct sim *sim, uint32_t node, double share);
void sim_set_channel_busy(struct sim *sim, uint32_t node, uint32_t frequency_mhz, double share);

void sim_set_gateway(struct sim *sim, uint32_t node, bool gateway, uint32_t uplink_kbps);

/* Whether the node has traffic for the Internet, which the reactive modes wait for. */
void sim_want_internet(struct sim *sim, uint32_t node, bool wanted);

/* Links */

/* One direction of a link, as it truly is. */
struct sim_link {
    uint32_t peer;
    uint32_t bandwidth_kbps;
    double delivery;
    bool wifi;
    bool in_range;   /* a moving mesh has a link for every pair, most of them out of range */
    bool pinned;     /* its bandwidth was set, and no longer follows the distance */
    time_ms free_at; /* when its latest packet arrives */
    uint8_t iface, peer_iface;
};

/* NULL if there is none. Good until the next sim_add_link(). */
const struct sim_link *sim_link(const struct sim *sim, uint32_t from, uint32_t to);

/* Adds a lossless wifi link between first interfaces. False if there is one, or memory is short. */
bool sim_add_link(struct sim *sim, uint32_t a, uint32_t b, uint32_t kbps);

/* These change one direction, and return false if there is no such link. */
bool sim_set_loss(struct sim *sim, uint32_t from, uint32_t to, double share);
bool sim_set_bandwidth(struct sim *sim, uint32_t from, uint32_t to, uint32_t kbps);

void sim_set_medium(struct sim *sim, const struct sim_medium *medium);

/*
 * Real-time flows. Each packet follows the pins and routes of the moment, and is counted as a
 * kernel would. On wifi it is retried, takes airtime at all who hear its sender, and may be dropped
 * at a node whose channel was more than full in the last second.
 */

#define SIM_MAX_HOPS 255

struct sim_flow {
    uint32_t from, to;                /* the nodes at its ends */
    uint32_t rate_kbps, packet_bytes; /* at the IP layer; a rate of 0 stops it */

    /* Optional: a host behind `from`, and one that `to` delivers to. Default: their own. */
    struct addr source, destination;
};

struct sim_flow_stats {
    uint64_t sent, delivered, looped;
    uint32_t path_changes;  /* between packets that were delivered */
    time_ms longest_gap_ms; /* likewise */
    uint32_t hops;
    uint32_t path[SIM_MAX_HOPS + 1]; /* of the last packet that was delivered */
};

/* Returns the flow's number, from 0; -1 without options.carry_flows or if memory is short. */
int sim_flow_start(struct sim *sim, const struct sim_flow *flow);
void sim_flow_set_rate(struct sim *sim, int flow, uint32_t rate_kbps);

/* NULL past the last flow. The caller may clear the figures. */
const struct sim_flow *sim_flow(const struct sim *sim, int flow);
struct sim_flow_stats *sim_flow_stats(const struct sim *sim, int flow);

/* Figures of the run so far; docs/simulation.md defines them. */

struct sim_stats {
    time_ms converged_at; /* TIME_NEVER if it has not */
    time_ms settled_at;   /* likewise */
    uint64_t packets;
    uint64_t bytes; /* with IP and UDP headers */
    double bytes_per_node_s;
    double steady_bytes_per_node_s; /* over the second half of the run */
};

struct sim_stats sim_stats(const struct sim *sim);

/* Forwarding */

#define SIM_INTERNET (NO_NODE - 1) /* as a destination: any gateway, by the default route */

/* Every node's routes at one moment. It is of use until the simulation next runs or changes. */
struct sim_routes;

/* Has each node search once. NULL if memory is short. */
struct sim_routes *sim_routes(const struct sim *sim);
void sim_routes_free(struct sim_routes *routes);

/*
 * The routes between nodes that each would have if it knew every link exactly, by the metrics and
 * thresholds of `settings`. No engine runs, so this takes a small part of a simulation's time.
 */
struct sim_routes *sim_ideal_routes(const struct sim *sim, const struct olsr_settings *settings);

/* NO_NODE if there is no route. */
uint32_t sim_next_hop(const struct sim_routes *routes, enum traffic_class traffic, uint32_t from,
                      uint32_t to);

/* Whether both run, and a chain of links that work in both directions joins them. */
bool sim_connected(const struct sim_routes *routes, uint32_t from, uint32_t to);

enum sim_outcome {
    SIM_DELIVERED,
    SIM_NO_ROUTE,
    SIM_LOOP,     /* or a path of more than SIM_MAX_HOPS */
    SIM_DEAD_HOP, /* a route leads to a stopped node, or over a link that delivers nothing */
    SIM_OUTCOMES,
};

/* "delivered", "no_route", "loop" or "dead_hop". */
const char *sim_outcome_name(enum sim_outcome outcome);

struct sim_path {
    enum sim_outcome outcome;
    uint32_t hops;
    uint32_t nodes[SIM_MAX_HOPS + 1]; /* from the source to where the packet ends */
};

/* Follows a packet from node to node, each using its own table. */
void sim_walk(const struct sim_routes *routes, enum traffic_class traffic, uint32_t from,
              uint32_t to, struct sim_path *path);

/* A delivered path on the true, unrounded figures. */
struct sim_quality {
    double bottleneck_kbps; /* the least available bandwidth of a hop */
    double capacity_kbps;   /* what a flow gets once its own hops share airtime */
    double etx;
};

/* Of the hops that the path has. Uses scratch space in `routes`. */
struct sim_quality sim_measure(struct sim_routes *routes, const struct sim_path *path);

typedef void sim_path_visitor(void *context, const struct sim_path *path,
                              const struct sim_quality *quality);

/*
 * To each node in reach, the path that a lone flow would be given by a source that knew every link
 * exactly. Of `flow`, the destination is not used. False if memory is short.
 */
bool sim_ideal_flows(const struct sim *sim, const struct olsr_settings *settings,
                     const struct sim_flow *flow, sim_path_visitor *visit, void *context);

/* Captures */

struct sim_capture;

/* Starts a pcap file of Ethernet frames, timed by the virtual clock. */
struct sim_capture *sim_capture_open(const char *path, struct error *error);

/* A tap, with the capture as its context. */
void sim_capture_packet(void *context, const struct sim_packet *packet);

/* False if anything could not be written. */
bool sim_capture_close(struct sim_capture *capture, struct error *error);

#endif
