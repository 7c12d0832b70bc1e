/* Where a packet would go, and what its path is worth. */
#include <math.h>

#include "routes.h"

_Static_assert(TOPOLOGY_MAX_NODES < UINT16_MAX, "next hops are kept in 16 bits");

static void keep_route(void *context, const struct olsr_route_view *view)
{
    struct sim_routes *routes = context;
    const struct prefix *destination = &view->route.destination;
    uint32_t to = NO_NODE, next = node_at(routes->sim, &view->route.next_hop);

    if (destination->length == 0)
        to = SIM_INTERNET;
    else if (destination->length == 8 * family_size(destination->addr.family))
        to = node_at(routes->sim, &destination->addr);
    if (to != NO_NODE && next != NO_NODE)
        routes->next_hops[slot_of(routes->sim, view->route.traffic, routes->reading, to)] =
            (uint16_t)(next + 1);
}

struct sim_routes *sim_routes_create(const struct sim *sim)
{
    struct sim_routes *routes = malloc(sizeof(*routes));

    if (!routes)
        return NULL;
    *routes = (struct sim_routes){
        .sim = sim,
        .next_hops = calloc(slot_of(sim, CLASS_COUNT, 0, SIM_INTERNET), sizeof(uint16_t)),
        .parts = calloc(sim->node_count, sizeof(*routes->parts)),
        .airtime = airtime_create(sim),
    };
    if (!routes->next_hops || !routes->parts || !routes->airtime) {
        sim_routes_free(routes);
        return NULL;
    }
    medium_find_parts(sim, 0, routes->parts);
    return routes;
}

struct sim_routes *sim_routes(const struct sim *sim)
{
    struct sim_routes *routes = sim_routes_create(sim);

    for (uint32_t node = 0; routes && node < sim->node_count; node++) {
        routes->reading = node;
        if (node_runs(sim, node) &&
            !olsr_each_route(sim_engine(sim, node, 0), keep_route, routes)) {
            sim_routes_free(routes);
            return NULL;
        }
    }
    return routes;
}

static double idle_share(const struct sim *sim, uint32_t node, unsigned iface)
{
    return 1 - (double)sim->nodes[node].radios[iface].foreign_permille / PERMILLE;
}

double true_available_kbps(const struct sim *sim, uint32_t from, const struct sim_link *link)
{
    return link->bandwidth_kbps * (link->wifi ? fmin(idle_share(sim, from, link->iface),
                                                     idle_share(sim, link->peer, link->peer_iface))
                                              : 1);
}

void sim_routes_free(struct sim_routes *routes)
{
    if (!routes)
        return;
    free(routes->next_hops);
    free(routes->parts);
    free(routes->airtime);
    free(routes);
}

uint32_t sim_next_hop(const struct sim_routes *routes, enum traffic_class traffic, uint32_t from,
                      uint32_t to)
{
    uint32_t kept = routes->next_hops[slot_of(routes->sim, traffic, from, to)];

    return kept ? kept - 1 : NO_NODE;
}

bool sim_connected(const struct sim_routes *routes, uint32_t from, uint32_t to)
{
    return routes->parts[from] != NO_NODE && routes->parts[from] == routes->parts[to];
}

const char *sim_outcome_name(enum sim_outcome outcome)
{
    static const char *const names[] = {"delivered", "no_route", "loop", "dead_hop"};

    return names[outcome];
}

static bool has_arrived(const struct sim *sim, uint32_t node, uint32_t to)
{
    if (to != SIM_INTERNET)
        return node == to;
    return node_runs(sim, node) && olsr_status(sim_engine(sim, node, 0)).gateway;
}

/* A unicast frame needs its acknowledgement, so both directions must work. */
static bool hop_works(const struct sim *sim, uint32_t from, uint32_t to)
{
    const struct sim_link *link = sim_link(sim, from, to);

    return link && link->in_range && link->delivery > 0 && node_runs(sim, to) &&
           sim_link(sim, to, from)->delivery > 0;
}

static enum sim_outcome follow(const struct sim_routes *routes, enum traffic_class traffic,
                               uint32_t to, struct sim_path *path)
{
    uint64_t visited[TOPOLOGY_MAX_NODES / 64 + 1] = {0};

    for (uint32_t node = path->nodes[0]; !has_arrived(routes->sim, node, to);) {
        uint32_t next = sim_next_hop(routes, traffic, node, to);
        uint64_t bit = UINT64_C(1) << node % 64;

        if (next == NO_NODE)
            return SIM_NO_ROUTE;
        if (visited[node / 64] & bit || path->hops == SIM_MAX_HOPS)
            return SIM_LOOP;
        if (!hop_works(routes->sim, node, next))
            return SIM_DEAD_HOP;
        visited[node / 64] |= bit;
        node = path->nodes[++path->hops] = next;
    }
    return SIM_DELIVERED;
}

void sim_walk(const struct sim_routes *routes, enum traffic_class traffic, uint32_t from,
              uint32_t to, struct sim_path *path)
{
    path->hops = 0;
    path->nodes[0] = from;
    path->outcome = follow(routes, traffic, to, path);
}

static double *airtime_at(const struct sim_routes *routes, uint32_t node, unsigned iface)
{
    return &routes->airtime[iface * routes->sim->node_count + node];
}

/* Charges the sender and all who hear it with the airtime of 1 kbit/s; with 0, clears them. */
static void charge_airtime(struct sim_routes *routes, uint32_t sender, unsigned iface, double share)
{
    double *airtime = airtime_at(routes, sender, iface);

    *airtime = share > 0 ? *airtime + share : 0;
    FOR_EACH (link, routes->sim->nodes[sender].links) {
        if (link->wifi && link->iface == iface && link->in_range && link->delivery > 0) {
            airtime = airtime_at(routes, link->peer, link->peer_iface);
            *airtime = share > 0 ? *airtime + share : 0;
        }
    }
}

static double room_kbps(const struct sim_routes *routes, uint32_t node, unsigned iface)
{
    return idle_share(routes->sim, node, iface) / *airtime_at(routes, node, iface);
}

/* The report's script has a copy of this model, for the pairs that a reader picks. */
struct sim_quality sim_measure(struct sim_routes *routes, const struct sim_path *path)
{
    const struct sim *sim = routes->sim;
    const uint32_t *nodes = path->nodes;
    struct sim_quality quality = {.bottleneck_kbps = INFINITY};
    const struct sim_link *links[SIM_MAX_HOPS];

    for (uint32_t hop = 0; hop < path->hops; hop++) {
        const struct sim_link *link = links[hop] = sim_link(sim, nodes[hop], nodes[hop + 1]);

        if (link->wifi)
            charge_airtime(routes, nodes[hop], link->iface, 1.0 / link->bandwidth_kbps);
        quality.bottleneck_kbps =
            fmin(quality.bottleneck_kbps, true_available_kbps(sim, nodes[hop], link));
        quality.etx += 1 / (link->delivery * sim_link(sim, link->peer, nodes[hop])->delivery);
    }
    quality.capacity_kbps = quality.bottleneck_kbps;
    for (uint32_t hop = 0; hop < path->hops; hop++)
        if (links[hop]->wifi)
            quality.capacity_kbps =
                fmin(quality.capacity_kbps,
                     fmin(room_kbps(routes, nodes[hop], links[hop]->iface),
                          room_kbps(routes, nodes[hop + 1], links[hop]->peer_iface)));
    for (uint32_t hop = 0; hop < path->hops; hop++)
        if (links[hop]->wifi)
            charge_airtime(routes, nodes[hop], links[hop]->iface, 0);
    return quality;
}
