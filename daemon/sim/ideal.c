/* The routes and flow paths of nodes that know every link exactly, without running an engine. */
#include <math.h>

#include "routes.h"

/* A link that loses more is down most of the time; olsrd, too, takes it for broken. */
#define MIN_DELIVERY 0.1

/* What its sender would advertise of a link. */
static struct qos_weight ideal_weight(const struct sim *sim, const struct olsr_settings *settings,
                                      uint32_t from, const struct sim_link *link)
{
    return (struct qos_weight){
        qos_bandwidth_class((uint32_t)true_available_kbps(sim, from, link),
                            settings->bandwidth_change_percent),
        qos_etx((uint8_t)lround(link->delivery * LQ_PERFECT),
                (uint8_t)lround(sim_link(sim, link->peer, from)->delivery * LQ_PERFECT)),
    };
}

static bool stays_up(const struct sim *sim, uint32_t from, const struct sim_link *link)
{
    return link->in_range &&
           fmin(link->delivery, sim_link(sim, link->peer, from)->delivery) >= MIN_DELIVERY;
}

static struct qos_policy realtime_policy(const struct olsr_settings *settings)
{
    return (struct qos_policy){
        settings->metrics[CLASS_REALTIME], settings->min_bandwidth_kbps,
        (uint32_t)MIN((uint64_t)settings->max_etx_milli * ETX_ONE / 1000, UINT32_MAX)};
}

static bool build_ideal_graph(const struct sim *sim, const struct olsr_settings *settings,
                              struct qos_graph *graph)
{
    graph->vertex_count = sim->node_count;
    for (uint32_t from = 0; from < sim->node_count; from++) {
        FOR_EACH (link, sim->nodes[from].links) {
            struct qos_edge edge = {from, link->peer, ideal_weight(sim, settings, from, link)};

            if (stays_up(sim, from, link) && !ARRAY_PUSH(graph->edges, edge))
                return false;
        }
    }
    return true;
}

/* Without a real-time path a packet takes the best-effort route, which must be there already. */
static bool search_from(struct sim_routes *routes, const struct qos_graph *graph, uint32_t from,
                        enum traffic_class traffic, const struct qos_policy *policy)
{
    struct qos_tree tree;

    if (!qos_search(graph, from, policy, &tree))
        return false;
    for (uint32_t to = 0; to < graph->vertex_count; to++) {
        const struct qos_path *path = qos_path_to(&tree, to);

        routes->next_hops[slot_of(routes->sim, traffic, from, to)] =
            path && path->hops
                ? (uint16_t)(graph->edges.items[path->first_edge].to + 1)
                : routes->next_hops[slot_of(routes->sim, CLASS_BEST_EFFORT, from, to)];
    }
    qos_tree_free(&tree);
    return true;
}

struct sim_routes *sim_ideal_routes(const struct sim *sim, const struct olsr_settings *settings)
{
    const struct qos_policy best_effort = {settings->metrics[CLASS_BEST_EFFORT], 0, UINT32_MAX};
    const struct qos_policy realtime = realtime_policy(settings);
    struct sim_routes *routes = sim_routes_create(sim);
    struct qos_graph graph = {0};
    bool ok = routes && build_ideal_graph(sim, settings, &graph);

    for (uint32_t from = 0; ok && graph.edges.items && from < sim->node_count; from++)
        ok = search_from(routes, &graph, from, CLASS_BEST_EFFORT, &best_effort) &&
             search_from(routes, &graph, from, CLASS_REALTIME, &realtime);
    ARRAY_FREE(graph.edges);
    if (!ok)
        sim_routes_free(routes);
    return ok ? routes : NULL;
}

static bool build_airspace(const struct sim *sim, const struct olsr_settings *settings,
                           struct qos_airspace *space)
{
    const struct qos_policy policy = realtime_policy(settings);

    space->vertex_count = sim->node_count;
    for (uint32_t from = 0; from < sim->node_count; from++) {
        FOR_EACH (link, sim->nodes[from].links) {
            const struct qos_link known = {
                .from = from,
                .to = link->peer,
                .weight = ideal_weight(sim, settings, from, link),
                .sharing = link->wifi ? SHARING_RADIO : SHARING_DUPLEX,
                .channel_mhz = sim->nodes[from].radios[link->iface].frequency_mhz,
            };

            if (stays_up(sim, from, link) && qos_allows(&policy, known.weight) &&
                !ARRAY_PUSH(space->links, known))
                return false;
        }
    }
    return true;
}

struct listener {
    struct sim_routes *scratch;
    sim_path_visitor *visit;
    void *context;
};

static void pass_on(void *context, const struct qos_flow *flow)
{
    const struct listener *listener = context;
    struct sim_path path;

    path.outcome = SIM_DELIVERED;
    path.hops = (uint32_t)flow->hops;
    memcpy(path.nodes, flow->vertices, (flow->hops + 1) * sizeof(*path.nodes));

    struct sim_quality quality = sim_measure(listener->scratch, &path);

    listener->visit(listener->context, &path, &quality);
}

bool sim_ideal_flows(const struct sim *sim, const struct olsr_settings *settings,
                     const struct sim_flow *flow, sim_path_visitor *visit, void *context)
{
    const struct qos_flow wanted = {.rate_kbps = flow->rate_kbps,
                                    .radio_kbps = flow->rate_kbps,
                                    .vertices = {flow->from},
                                    .packet_bytes = flow->packet_bytes};
    struct sim_routes scratch = {sim, .airtime = airtime_create(sim)};
    struct qos_airspace space = {0};
    bool ok =
        scratch.airtime && build_airspace(sim, settings, &space) &&
        qos_choose_all(&space, &wanted, pass_on, &(struct listener){&scratch, visit, context});

    ARRAY_FREE(space.links);
    free(scratch.airtime);
    return ok;
}
