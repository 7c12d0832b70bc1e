/* Every node's next hops, whether engines found them or they were computed. */
#ifndef QOLSR_SIM_ROUTES_H
#define QOLSR_SIM_ROUTES_H

#include "world.h"

struct sim_routes {
    const struct sim *sim;
    uint16_t *next_hops; /* one more than the node, or 0; see slot_of() */
    uint32_t *parts;
    double *airtime;  /* per node and interface; all zeroes between calls */
    uint32_t reading; /* the node whose table is coming in */
};

/* A destination's next hops stand together, as a walk reads them one after another. */
static inline size_t slot_of(const struct sim *sim, unsigned traffic, uint32_t from, uint32_t to)
{
    size_t destination = to == SIM_INTERNET ? sim->node_count : to;

    return (destination * CLASS_COUNT + traffic) * sim->node_count + from;
}

static inline double *airtime_create(const struct sim *sim)
{
    return calloc(sim->node_count, TOPOLOGY_MAX_CHANNELS * sizeof(double));
}

/* Without any route. NULL if memory is short. */
struct sim_routes *sim_routes_create(const struct sim *sim);

/* A link's bandwidth, less what other traffic takes at its busier end. */
double true_available_kbps(const struct sim *sim, uint32_t from, const struct sim_link *link);

#endif
