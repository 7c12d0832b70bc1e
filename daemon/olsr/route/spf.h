/* The best paths to everything, found afresh from a node's tables. */
#ifndef QOLSR_OLSR_SPF_H
#define QOLSR_OLSR_SPF_H

#include "daemon/olsr/node.h"

/*
 * Vertex n is originator n; then come this node and the Internet. Last, each neighbour has a second
 * vertex that only our own links lead to and only its HELLO's links leave. That is how a link
 * known from HELLO alone serves as a path's second hop, and nowhere later.
 */
struct layout {
    struct qos_graph graph;
    struct qos_tree trees[CLASS_COUNT];
};

/* A path to a destination in one traffic class. */
struct spf_path {
    const struct layout *layout;
    const struct qos_tree *tree;
    const struct qos_path *last; /* NULL if there is none */
    bool fallback;
};

/* Our own edges come first in a graph; this is the link behind each, for each class. */
struct first_hop {
    const struct link *links[CLASS_COUNT];
};

struct spf {
    const struct olsr *node;
    uint32_t self, internet;
    ARRAY(struct first_hop) first_hops;
    struct layout mesh;
    struct layout outward; /* with edges to the Internet, and none onward from a gateway */
};

/* False when memory is short. Free the SPF result either path. */
bool spf_run(struct spf *spf, const struct olsr *node);
void spf_free(struct spf *spf);

/* The originator that a vertex stands for; NULL for this node and the Internet. */
const struct originator *spf_originator(const struct spf *spf, uint32_t vertex);

/* In the real-time class, these fall back to the best-effort path. */
struct spf_path spf_path_to(const struct layout *layout, enum traffic_class traffic,
                            uint32_t vertex);
struct spf_path spf_path_out(const struct spf *spf, enum traffic_class traffic);

const struct link *path_link(const struct spf *spf, const struct spf_path *path);
const struct qos_edge *path_edge(const struct spf_path *path, const struct qos_path *step);
const struct qos_path *path_before(const struct spf_path *path, const struct qos_path *step);
const struct originator *path_gateway(const struct spf *spf, const struct spf_path *path);

/* routes.c: visits each route, by class and then destination. False when memory is short. */
typedef bool route_visitor(void *context, const struct olsr_route *route,
                           const struct spf_path *path);
bool spf_each_route(const struct spf *spf, route_visitor *visit, void *context);

#endif
