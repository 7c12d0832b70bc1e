/*
 * The conflict graph: whose time each hop of a flow takes. All shares are of a link's whole time,
 * so that 1 is a full link.
 */
#ifndef QOLSR_QOS_CONFLICTS_H
#define QOLSR_QOS_CONFLICTS_H

#include "earshot.h"

/* A link is as full as the fullest of the things that it needs, such as a line and two ports. */
#define RESOURCES 3

struct burden {
    double of[RESOURCES];
};

/* What is known of a link before the flow in question is added. */
struct link_state {
    double share; /* that other flows' packets take on it */
    uint32_t flows;

    /* Worked out when first needed */
    bool before_known, exposure_known;
    struct burden before;
    struct exposure exposure;
};

struct conflicts {
    const struct qos_airspace *space;
    struct earshot map;
    struct link_state *states;
    ARRAY(uint32_t) loaded; /* links that carry other flows */
};

/* False without memory. Free it either way. */
bool conflicts_build(struct conflicts *graph, const struct qos_airspace *space);
void conflicts_free(struct conflicts *graph);

/* The link that a flow takes for a hop; NULL if there is none. */
const struct qos_link *conflicts_hop(const struct conflicts *graph, const struct qos_flow *flow,
                                     size_t hop);

/* The share of a link's own time that a flow takes on it. */
double conflicts_share(const struct qos_link *link, const struct qos_flow *flow);

/* Adds to a victim's burden what it suffers when `share` of another link, or itself, is used. */
void conflicts_impose(const struct conflicts *graph, struct burden *burden,
                      const struct qos_link *victim, const struct qos_link *used, double share);

/* A link's burden from other flows, other networks and its own loss. */
struct burden conflicts_before(struct conflicts *graph, const struct qos_link *link);

/* What a link under that burden adds to a path's cost. */
double conflicts_cost(const struct conflicts *graph, const struct qos_link *link,
                      const struct burden *burden);

/* What using `share` of a link adds to the cost of other flows' paths. */
double conflicts_harm(struct conflicts *graph, const struct qos_link *link, double share);

/* The verdict on a flow's path. */
struct qos_answer conflicts_assess(struct conflicts *graph, const struct qos_flow *flow,
                                   uint32_t max_delay_us);

#endif
