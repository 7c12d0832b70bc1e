/*
 * Who takes whose time. Each hop of each flow takes a share of the time of the links around it, and
 * a path fits while no link that carries a flow is occupied beyond a limit.
 */
#ifndef QOLSR_QOS_OCCUPANCY_H
#define QOLSR_QOS_OCCUPANCY_H

#include "qolsr/admission.h"

/* Shares of time, in fixed point. A little is kept back, because queues grow without it. */
#define WHOLE (UINT64_C(1) << 30)
#define LIMIT (WHOLE / 100 * 90)

enum account {
    RESERVED, /* by admitted flows */
    ADDED,    /* by the flow under assessment */
    REPLACED, /* by what that one replaces */
    ACCOUNTS,
};

struct vertex {
    uint32_t first_link;      /* in `by_vertex` */
    uint32_t port_kbps;       /* what its ports carry in all: no link at it is wider */
    uint64_t taken[ACCOUNTS]; /* of its ports */
    uint64_t sent[ACCOUNTS];  /* airtime */
    uint32_t stamp;           /* of the last look around that counted it */
    uint32_t seen_stamp, seen_via;
};

struct lane {
    uint64_t reserved; /* of the link itself */
    uint64_t cost;
};

struct model {
    const struct qos_airspace *space;
    struct vertex *vertices; /* and one more, to end the last one's links */
    struct lane *lanes;      /* per link */
    uint32_t *by_vertex;     /* the links at each vertex, in either direction */
    uint32_t stamp;
    struct qos_graph graph;
};

static inline struct lane *lane_of(const struct model *model, const struct qos_link *link)
{
    return &model->lanes[link - model->space->links.items];
}

/* False without memory. Free the model either way. */
bool model_build(struct model *model, const struct qos_airspace *space);
void model_free(struct model *model);

/* The share of a link's own time that a flow takes on it. */
uint64_t flow_share(const struct qos_link *link, const struct qos_flow *flow);

/* How much of a link's time is spoken for. Admitted flows that are sending are measured too. */
uint64_t model_occupied(struct model *model, const struct qos_link *link);

/* The verdict on a flow's path. */
struct qos_answer model_assess(struct model *model, const struct qos_flow *flow,
                               uint32_t max_delay_us);

#endif
