/*
 * Many engines on a virtual clock, exchanging encoded packets. The same topology, options and
 * calls give the same run. Nodes are known by their index in the topology, and each has one
 * interface. A change takes effect at sim_now().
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

/* A broadcast, as it leaves its sender. */
struct sim_packet {
    time_ms at;
    uint32_t sender;
    struct addr source;
    const uint8_t *data; /* the UDP payload */
    size_t size;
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

void sim_set_busy(struct sim *sim, uint32_t node, double share);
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
};

/* NULL if there is none. Good until the next sim_add_link(). */
const struct sim_link *sim_link(const struct sim *sim, uint32_t from, uint32_t to);

/* Adds a lossless wifi link in both directions. False if there is one, or memory is short. */
bool sim_add_link(struct sim *sim, uint32_t a, uint32_t b, uint32_t kbps);

/* These change one direction, and return false if there is no such link. */
bool sim_set_loss(struct sim *sim, uint32_t from, uint32_t to, double share);
bool sim_set_bandwidth(struct sim *sim, uint32_t from, uint32_t to, uint32_t kbps);

void sim_set_medium(struct sim *sim, const struct sim_medium *medium);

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
#define SIM_MAX_HOPS 255

/* Every node's routes at one moment. It is of use until the simulation next runs or changes. */
struct sim_routes;

/* Has each node search once. NULL if memory is short. */
struct sim_routes *sim_routes(const struct sim *sim);
void sim_routes_free(struct sim_routes *routes);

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

/* Captures */

struct sim_capture;

/* Starts a pcap file of Ethernet frames, timed by the virtual clock. */
struct sim_capture *sim_capture_open(const char *path, struct error *error);

/* A tap, with the capture as its context. */
void sim_capture_packet(void *context, const struct sim_packet *packet);

/* False if anything could not be written. */
bool sim_capture_close(struct sim_capture *capture, struct error *error);

#endif
