/* The virtual clock. */
#include "world.h"

struct sim *sim_create(const struct topology *topology, const struct sim_options *options)
{
    struct sim *sim = malloc(sizeof(*sim));

    if (!sim)
        return NULL;
    *sim = (struct sim){
        .topology = topology,
        .options = *options,
        .nodes = calloc(topology->nodes.count, sizeof(*sim->nodes)),
        .family_count = options->families[1] ? 2 : 1,
        .next_tick_at = TICK_MS,
        .random = ~options->seed, /* apart from the generators' numbers for that seed */
    };
    if (!options->families[0])
        sim->options.families[0] = FAMILY_IPV4;
    sim->node_count = sim->nodes ? (uint32_t)topology->nodes.count : 0;
    if (sim->nodes && medium_create(sim) && nodes_create(sim) && convergence_start(sim))
        return sim;
    sim_destroy(sim);
    return NULL;
}

void sim_destroy(struct sim *sim)
{
    if (!sim)
        return;
    FOR_EACH (event, sim->queue.heap) {
        if (event->kind == EVENT_CONTROL)
            medium_discard(event);
        else if (event->kind == EVENT_DATA)
            free(event->subject);
    }
    FOR_EACH (stream, sim->streams)
        free(*stream);
    ARRAY_FREE(sim->streams);
    ARRAY_FREE(sim->queue.heap);
    ARRAY_FREE(sim->bytes_by_second);
    convergence_free(&sim->convergence);
    nodes_destroy(sim);
    free(sim);
}

const struct topology *sim_topology(const struct sim *sim)
{
    return sim->topology;
}

time_ms sim_now(const struct sim *sim)
{
    return sim->now;
}

static void run_events(struct sim *sim, time_ms until)
{
    struct event event;

    while (queue_pop(&sim->queue, until, &event)) {
        sim->now = event.at;
        switch (event.kind) {
        case EVENT_DEADLINE:
            station_wake(event.station);
            break;
        case EVENT_CONTROL:
            medium_deliver(&event);
            break;
        case EVENT_EMIT:
            traffic_emit(&event);
            break;
        case EVENT_DATA:
            traffic_arrive(&event);
            break;
        }
    }
    sim->now = until;
}

static void each_second(struct sim *sim)
{
    if (!ARRAY_PUSH(sim->bytes_by_second, sim->bytes))
        sim->out_of_memory = true;
    for (uint32_t node = 0; node < sim->node_count; node++)
        if (sim->nodes[node].wants_internet)
            sim_want_internet(sim, node, true);
    if (sim->streams.count)
        traffic_each_second(sim);
}

bool sim_run_until(struct sim *sim, time_ms until)
{
    for (; sim->next_tick_at <= until && !sim->out_of_memory; sim->next_tick_at += TICK_MS) {
        run_events(sim, sim->next_tick_at);
        mobility_tick(sim);
        convergence_tick(sim);
        if (sim->now % 1000 == 0)
            each_second(sim);
    }
    if (!sim->out_of_memory)
        run_events(sim, MAX(until, sim->now));
    return !sim->out_of_memory;
}

/* The mean from the end of that many whole seconds until now. */
static double bytes_per_node_s(const struct sim *sim, size_t after_s)
{
    uint64_t bytes = sim->bytes - (after_s ? sim->bytes_by_second.items[after_s - 1] : 0);
    double span_s = (double)sim->now / 1000 - (double)after_s;

    return span_s > 0 ? (double)bytes / span_s / sim->node_count : 0;
}

struct sim_stats sim_stats(const struct sim *sim)
{
    return (struct sim_stats){
        .converged_at = sim->convergence.at,
        .settled_at = convergence_settled_at(sim),
        .packets = sim->packets,
        .bytes = sim->bytes,
        .bytes_per_node_s = bytes_per_node_s(sim, 0),
        .steady_bytes_per_node_s = bytes_per_node_s(sim, sim->bytes_by_second.count / 2),
    };
}
