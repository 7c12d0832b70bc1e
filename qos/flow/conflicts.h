/*
 * The conflict graph: whose time each hop of a flow takes. All shares are of a link's whole time,
 * so that 1 is a full link.
 */
#ifndef QOLSR_QOS_CONFLICTS_H
#define QOLSR_QOS_CONFLICTS_H

#include "qolsr/admission.h"

/*
 * A link is as full as the fullest of the things that it needs. A port needs its own line, and the
 * ports at either end. A radio needs the air, of which collisions take a part: once as the flows
 * around it predict them, and once as its loss shows them.
 */
#define RESOURCES 3

struct burden {
    double of[RESOURCES];
};

struct vertex {
    uint32_t first_link;  /* in `by_sender` */
    uint32_t first_heard; /* in `heard` */
    uint32_t port_kbps;   /* what its ports carry in all: no link at it is wider */
};

/* What is known of a link before the flow in question is added. */
struct link_state {
    bool known; /* `before` and `attempts` have been worked out */
    struct burden before;
    double attempts; /* for each packet */
    double share;    /* that other flows' packets take on it */
    uint32_t flows;
};

struct pair {
    uint32_t first, second;
};

struct conflicts {
    const struct qos_airspace *space;
    struct vertex *vertices; /* and one more, to end the last one's lists */
    struct link_state *states;
    ARRAY(struct pair) by_sender; /* sender and link */
    ARRAY(struct pair) heard;     /* radios that hear each other, in both orders */
    ARRAY(uint32_t) loaded;       /* links that carry other flows */
};

/* False without memory. Free it either way. */
bool conflicts_build(struct conflicts *graph, const struct qos_airspace *space);
void conflicts_free(struct conflicts *graph);

/* The links that leave a vertex are those from this position up to that of the next vertex. */
static inline const struct qos_link *conflicts_link_at(const struct conflicts *graph,
                                                       uint32_t position)
{
    return &graph->space->links.items[graph->by_sender.items[position].second];
}

/* The link that a flow takes for a hop; NULL if there is none. */
const struct qos_link *conflicts_hop(const struct conflicts *graph, const struct qos_flow *flow,
                                     size_t hop);

/* The share of a link's own time that a flow takes on it. */
double conflicts_share(struct conflicts *graph, const struct qos_link *link,
                       const struct qos_flow *flow);

/* Adds to a victim's burden what it suffers when `share` of another link, or itself, is used. */
void conflicts_impose(const struct conflicts *graph, struct burden *burden,
                      const struct qos_link *victim, const struct qos_link *used, double share);

/* A link's burden from other flows, other networks and its own loss. */
struct burden conflicts_before(struct conflicts *graph, const struct qos_link *link);

/* What a link under that burden adds to a path's cost. */
double conflicts_cost(const struct qos_link *link, const struct burden *burden);

/* What using `share` of a link adds to the cost of other flows' paths. */
double conflicts_harm(struct conflicts *graph, const struct qos_link *link, double share);

/* The verdict on a flow's path. */
struct qos_answer conflicts_assess(struct conflicts *graph, const struct qos_flow *flow,
                                   uint32_t max_delay_us);

#endif
