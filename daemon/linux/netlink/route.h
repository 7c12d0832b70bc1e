/* Single routes in the kernel. The FIB reaches them through `route_ops`, which tests replace. */
#ifndef QOLSR_ROUTE_H
#define QOLSR_ROUTE_H

#include "qolsr/addr.h"

#define TABLE_MAIN 254

enum hop_kind {
    HOP_NONE,
    HOP_UNICAST,
    HOP_THROW,
    HOP_OTHER, /* unreachable, blackhole and the like */
};

/* What a route does with a packet. Fields that do not apply are zero. */
struct hop {
    int ifindex;
    uint8_t kind;        /* enum hop_kind */
    struct addr gateway; /* of no family if the destination is on the link */
};

struct route {
    struct prefix destination;
    uint32_t table, metric;
    uint8_t protocol;
    struct hop hop; /* a route with several is listed once for each */
    struct addr source;
    bool dead;          /* the kernel passes over it */
    bool no_carrier;    /* the kernel uses it all the same */
    struct prefix from; /* of length 0 unless the route serves these sources alone */
};

enum route_action {
    ROUTE_ADD, /* fails if there is one with this table, destination and metric */
    ROUTE_REPLACE,
    ROUTE_DELETE,
};

typedef void route_visitor(void *context, const struct route *route);

/* Both return an errno value. */
struct route_ops {
    void *context;
    int (*change)(void *context, enum route_action action, const struct route *route);
    int (*list)(void *context, route_visitor *visit, void *visit_context);
};

struct nl_sock;

struct route_ops route_kernel_ops(struct nl_sock *sock);

#endif
