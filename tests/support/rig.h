/*
 * A few engines on a virtual clock, for tests of what the simulator does not offer: several
 * interfaces, parallel links, hand-made packets, and route tables kept as a kernel would.
 */
#ifndef QOLSR_TEST_RIG_H
#define QOLSR_TEST_RIG_H

#include "qolsr/olsr_view.h"

#define RIG_IFACES 3

struct rig_node {
    struct rig *rig;
    unsigned id;
    struct olsr *engine; /* NULL while stopped */
    struct olsr_settings settings;
    struct addr addresses[RIG_IFACES]; /* 10.K.0.0 + id + 1, or fd00::K:id+1 */
    bool has_iface[RIG_IFACES];
    ARRAY(struct olsr_route) routes;
    unsigned names_changes, links_lost;
    time_ms stalled_until; /* its packets and timers wait */
    char last_warning[512];
    char reasons[OLSR_ROUTE_REMOVED + 1][200]; /* of the latest event of each kind */
};

/* A token bucket with a queue, somewhere along a wire. */
struct rig_bottleneck {
    uint32_t kbps; /* 0: there is none */
    uint32_t bucket_bytes;
    uint32_t queue_ms;
    uint32_t batch_us; /* packets come out together this often, as a radio's aggregates do */
    int64_t paid_us;
};

/* One direction of a link. */
struct rig_wire {
    unsigned from, from_iface, to, to_iface;
    uint32_t kbps; /* 0: the probe knows nothing of it */
    unsigned loss_percent;
    unsigned delay_ms; /* beyond the first */

    int32_t signal_dbm; /* as the sender's radio reports it */
    bool drops_unicast;
    size_t max_bytes;                       /* of a UDP payload that passes; 0: any */
    struct rig_bottleneck port, bottleneck; /* in this order */
    uint64_t bytes;                         /* sent over it, with IP and UDP headers */
};

struct rig_packet {
    time_ms at;
    unsigned to, iface;
    struct addr source;
    uint8_t *data;
    size_t size;
    int64_t at_us;
};

struct rig {
    time_ms now;
    uint64_t random;
    uint32_t mtu;
    unsigned untracked_below; /* nodes before this one keep no table, which saves time */
    unsigned jitter_ms, duplicate_percent; /* of delivery */
    /* Sees each packet sent, and may change it; false drops it. */
    bool (*tap)(struct rig *rig, unsigned from, uint8_t *packet, size_t size);
    void *tap_context;
    size_t count;
    struct rig_node *nodes;
    ARRAY(struct rig_wire) wires;
    ARRAY(struct rig_packet) packets;
    int64_t arrival_us; /* of the packet being delivered */
};

/* The nodes are stopped, with default settings and the names n0, n1, ... */
struct rig *rig_create(size_t count, enum family family, uint64_t seed);
void rig_destroy(struct rig *rig);

void rig_connect(struct rig *rig, unsigned a, unsigned a_iface, unsigned b, unsigned b_iface,
                 uint32_t kbps);
void rig_link(struct rig *rig, unsigned a, unsigned b, uint32_t kbps); /* on interface 0 */
void rig_line(struct rig *rig);
void rig_grid(struct rig *rig, unsigned width);

/* A connected mesh with about `extra` links more than a tree has, each direction its own width. */
void rig_random_mesh(struct rig *rig, unsigned extra);

/* The first wire from one node to another, or NULL. */
struct rig_wire *rig_wire(struct rig *rig, unsigned from, unsigned to);
void rig_set_loss(struct rig *rig, unsigned a, unsigned b, unsigned percent); /* both ways */
void rig_set_kbps(struct rig *rig, unsigned from, unsigned to, uint32_t kbps);

void rig_start(struct rig *rig, unsigned id);
void rig_start_all(struct rig *rig);
void rig_kill(struct rig *rig, unsigned id);
void rig_reconfigure(struct rig *rig, unsigned id); /* after a change to its `settings` */
void rig_run(struct rig *rig, time_ms duration_ms);

/* Runs until the condition holds; returns how long that took, or -1 after `limit_ms`. */
time_ms rig_wait(struct rig *rig, bool (*condition)(struct rig *rig), time_ms limit_ms);

/* Encodes a message and gives it to a node, in packets numbered from `*sequence`. */
void rig_inject(struct rig *rig, unsigned to, const struct addr *source,
                const struct wire_message *message, uint16_t *sequence);

/* The longest match in a node's table, or NULL. */
const struct olsr_route *rig_route(const struct rig *rig, unsigned id, enum traffic_class traffic,
                                   const struct addr *destination);

struct rig_trip {
    bool looped;
    unsigned end; /* where forwarding stopped: the destination, a gateway or a dead end */
    unsigned hops, via;
    uint32_t bottleneck_kbps;
};

/* Follows the tables hop by hop, over wires that are not cut. */
struct rig_trip rig_walk_to(struct rig *rig, unsigned from, enum traffic_class traffic,
                            const struct addr *destination);
struct rig_trip rig_walk(struct rig *rig, unsigned from, enum traffic_class traffic, unsigned to);

/* Whether all running nodes reach each other, in both classes. */
bool rig_all_reach(struct rig *rig);

/* The oracle: bottlenecks of the widest paths, row by row, by Floyd and Warshall. Free it. */
uint32_t *rig_widest_paths(struct rig *rig);

/* Whether real-time packets get the oracle's bottleneck everywhere, and no route is left over. */
bool rig_matches_oracle(struct rig *rig);

/* What a node sees of its link to another, on interface 0; all zeroes without one. */
struct olsr_link_view rig_link_view(const struct rig *rig, unsigned id, unsigned other);

uint64_t rig_bytes_sent(const struct rig *rig);

struct addr test_addr(const char *text);
struct prefix test_prefix(const char *text);

#endif
