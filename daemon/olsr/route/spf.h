/* The best paths to everything, found afresh from a node's tables. */
#ifndef QOLSR_OLSR_PLAN_H
#define QOLSR_OLSR_PLAN_H

#include "daemon/olsr/engine.h"

/*
 * Vertex n is peer n; then come this node and the Internet. Last, each neighbour has a second
 * vertex that only our own links lead to and only its HELLO's links leave. That is how a link
 * known from HELLO alone serves as a path's second hop, and nowhere later.
 */
struct layout {
    struct qos_graph graph;
    struct qos_tree trees[CLASS_COUNT];
};

/* A way to a destination in one traffic class. */
struct way {
    const struct layout *layout;
    const struct qos_tree *tree;
    const struct qos_path *path; /* NULL if there is none */
    bool fallback;
};

/* Our own edges come first in a graph; this is the link behind each, for each class. */
struct first_hop {
    const struct link *links[CLASS_COUNT];
};

struct plan {
    const struct olsr *node;
    uint32_t self, internet;
    ARRAY(struct first_hop) first_hops;
    struct layout mesh;
    struct layout outward; /* with edges to the Internet, and none onward from a gateway */
};

/* False when memory is short. Free the plan either way. */
bool plan_make(struct plan *plan, const struct olsr *node);
void plan_free(struct plan *plan);

/* The peer that a vertex stands for; NULL for this node and the Internet. */
const struct peer *plan_peer(const struct plan *plan, uint32_t vertex);

/* In the real-time class, these fall back to the best-effort way. */
struct way plan_way(const struct layout *layout, enum traffic_class traffic, uint32_t vertex);
struct way plan_way_out(const struct plan *plan, enum traffic_class traffic);

const struct link *way_link(const struct plan *plan, const struct way *way);
const struct qos_edge *way_edge(const struct way *way, const struct qos_path *path);
const struct qos_path *way_before(const struct way *way, const struct qos_path *path);
const struct peer *way_gateway(const struct plan *plan, const struct way *way);

/* routes.c: visits each route, by class and then destination. False when memory is short. */
typedef bool route_visitor(void *context, const struct olsr_route *route, const struct way *way);
bool plan_each_route(const struct plan *plan, route_visitor *visit, void *context);

#endif
