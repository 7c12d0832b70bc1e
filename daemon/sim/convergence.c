/*
 * When the mesh has converged: each node has had a route to each node that good links join it to.
 * On lossy links qualities never rest and routes come and go, so neither silence nor a moment at
 * which all routes stand together would ever come.
 */
#include "world.h"

#define GOOD_DELIVERY 0.5

/*
 * A search costs about as much as a second of a node's life, so a tick ends at this many nodes
 * that lack a route. The mesh cannot have converged then, and the others are asked later.
 */
#define MISSES_PER_TICK 4

struct inspection {
    struct sim *sim;
    uint32_t node;
};

static size_t pair_index(const struct sim *sim, uint32_t from, uint32_t to)
{
    return (size_t)from * sim->node_count + to;
}

static void mark_route(void *context, const struct olsr_route_view *view)
{
    const struct inspection *inspection = context;
    struct sim *sim = inspection->sim;

    if (view->route.traffic != CLASS_BEST_EFFORT)
        return;

    uint32_t to = node_at(sim, &view->route.destination.addr);

    if (to != NO_NODE) {
        size_t pair = pair_index(sim, inspection->node, to);

        sim->convergence.had_route[pair / 8] |= (uint8_t)(1u << pair % 8);
    }
}

static bool had_all_routes(struct sim *sim, uint32_t node)
{
    const struct convergence *convergence = &sim->convergence;

    if (!node_runs(sim, node))
        return true;
    if (!olsr_each_route(sim_engine(sim, node, 0), mark_route, &(struct inspection){sim, node}))
        sim->out_of_memory = true;
    for (uint32_t to = 0; to < sim->node_count; to++) {
        size_t pair = pair_index(sim, node, to);

        if (to != node && convergence->parts[to] == convergence->parts[node] &&
            !(convergence->had_route[pair / 8] >> pair % 8 & 1))
            return false;
    }
    return true;
}

bool convergence_start(struct sim *sim)
{
    struct convergence *convergence = &sim->convergence;

    convergence->at = TIME_NEVER;
    convergence->had_route = calloc(pair_index(sim, sim->node_count, 0) / 8 + 1, 1);
    convergence->parts = calloc(sim->node_count, sizeof(*convergence->parts));
    for (uint32_t node = 0; node < sim->node_count; node++)
        if (!ARRAY_PUSH(convergence->pending, node))
            return false;
    return convergence->had_route && convergence->parts;
}

void convergence_tick(struct sim *sim)
{
    struct convergence *convergence = &sim->convergence;
    uint32_t *pending = convergence->pending.items;

    if (convergence->at != TIME_NEVER)
        return;
    medium_find_parts(sim, GOOD_DELIVERY, convergence->parts);
    for (size_t misses = 0; misses < MIN(MISSES_PER_TICK, convergence->pending.count);) {
        convergence->next %= convergence->pending.count;
        if (had_all_routes(sim, pending[convergence->next])) {
            convergence->pending.count--;
            memmove(&pending[convergence->next], &pending[convergence->next + 1],
                    (convergence->pending.count - convergence->next) * sizeof(*pending));
        } else {
            convergence->next++;
            misses++;
        }
    }
    if (!convergence->pending.count)
        convergence->at = sim->now;
}

void convergence_free(struct convergence *convergence)
{
    ARRAY_FREE(convergence->pending);
    free(convergence->had_route);
    free(convergence->parts);
}

time_ms convergence_settled_at(const struct sim *sim)
{
    time_ms last = 0, quiet_ms = 0;

    for (uint32_t node = 0; node < sim->node_count; node++) {
        for (unsigned slot = 0; slot < sim->family_count && node_runs(sim, node); slot++) {
            struct olsr_status status = olsr_status(sim_engine(sim, node, slot));
            const struct olsr_settings *settings = status.settings;

            last = MAX(last, status.changed_at);
            quiet_ms =
                MAX(quiet_ms, (time_ms)settings->tc_interval_ms + settings->hello_interval_ms);
        }
    }
    return sim->convergence.at != TIME_NEVER && sim->now - last >= quiet_ms ? last : TIME_NEVER;
}
