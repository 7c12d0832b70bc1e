/* The state of a simulation, shared by the files of this folder. */
#ifndef QOLSR_SIM_WORLD_H
#define QOLSR_SIM_WORLD_H

#include "qolsr/olsr_flow.h"
#include "qolsr/sim.h"
#include "queue.h"

/* How often nodes move and convergence is looked for. */
#define TICK_MS 100

/* One node's engine for one family. */
struct station {
    struct sim *sim;
    uint32_t node;
    unsigned slot;
    struct addr address;
    struct olsr *engine; /* NULL while stopped */
    time_ms wake_at;     /* of the one deadline event that counts */

    /* What a kernel would hold; only with options.carry_flows. */
    ARRAY(struct olsr_route) routes; /* of the real-time class */
    ARRAY(struct olsr_flow_count) counts;
    time_ms busy_until; /* counts are handed over with each sample until then */
};

/* A node's interface on one channel. Links that are not wifi hang on the one of frequency 0. */
struct radio {
    uint32_t frequency_mhz;
    uint32_t foreign_permille;
    uint32_t heard_permille, sent_permille; /* of flows, over the last second */
    uint64_t heard_us, sent_us;             /* likewise, in this second; heard includes sent */
};

/* A straight stretch of movement. */
struct leg {
    time_ms started_at;
    struct point from, to;
    double speed_m_s;
};

struct sim_node {
    struct station stations[SIM_FAMILIES];
    ARRAY(struct sim_link) links; /* by peer */
    struct olsr_settings settings;
    ARRAY(struct prefix) announce; /* what `settings` had, with room for the default routes */
    struct radio radios[TOPOLOGY_MAX_CHANNELS];
    uint8_t radio_count;
    bool gateway, wants_internet;
    uint32_t uplink_kbps;
    struct leg leg;
    struct point place;
};

struct directory_entry {
    struct addr address;
    uint32_t node;
};

/* The search for the moment at which every node has had all its routes. */
struct convergence {
    time_ms at;
    ARRAY(uint32_t) pending; /* nodes that have not */
    size_t next;             /* the one to look at */
    uint8_t *had_route;      /* a bit for each pair */
    uint32_t *parts;
};

struct sim {
    const struct topology *topology;
    struct sim_options options;
    struct sim_node *nodes;
    uint32_t node_count;
    unsigned family_count;
    struct directory_entry *directory; /* of every station, by address */
    struct event_queue queue;
    time_ms now, next_tick_at;
    uint64_t random;
    size_t next_move;
    uint64_t packets, bytes;
    ARRAY(uint64_t) bytes_by_second; /* the total at the end of each */
    struct convergence convergence;
    ARRAY(struct stream *) streams;
    bool out_of_memory;
};

static inline bool node_runs(const struct sim *sim, uint32_t node)
{
    return sim->nodes[node].stations[0].engine;
}

/* Each file calls only those above it. */

/* lookup.c */
uint32_t node_at(const struct sim *sim, const struct addr *address);
struct sim_link *sim_find_link(const struct sim *sim, uint32_t from, uint32_t to);
int sim_compare_entries(const void *left, const void *right);

/* station.c */
void post_event(struct sim *sim, struct event event);
void station_schedule(struct station *station, time_ms earliest);
void station_wake(struct station *station);
void station_hand_over_counts(struct station *station);

/* Has the node's engines measure their links again. */
void node_sample(struct sim *sim, uint32_t node);

/* medium.c */
bool medium_create(struct sim *sim);
void medium_send(void *context, unsigned iface, const uint8_t *packet, size_t size);
void medium_send_to(void *context, unsigned iface, const struct addr *remote, const uint8_t *packet,
                    size_t size, bool as_realtime);
void medium_deliver(const struct event *event);
void medium_discard(const struct event *event);

/* Sends a flow's packet over a link. Returns when it arrives, or TIME_NEVER. */
time_ms medium_forward(struct sim *sim, uint32_t from, struct sim_link *link, uint32_t bytes);

/*
 * Gives nodes the same number if links join them that deliver at least that share, and more than
 * nothing, both ways. Stopped nodes get NO_NODE.
 */
void medium_find_parts(const struct sim *sim, double min_delivery, uint32_t *parts);

/* traffic.c */
void traffic_keep_route(void *context, const struct olsr_route *before,
                        const struct olsr_route *after);
void traffic_emit(const struct event *event);
void traffic_arrive(const struct event *event);
void traffic_each_second(struct sim *sim);

/* nodes.c */
bool nodes_create(struct sim *sim);
void nodes_destroy(struct sim *sim);

/* mobility.c */
void mobility_tick(struct sim *sim);

/* convergence.c */
bool convergence_start(struct sim *sim);
void convergence_tick(struct sim *sim);
void convergence_free(struct convergence *convergence);
time_ms convergence_settled_at(const struct sim *sim);

#endif
