/* The views that need a search: routes with their paths, and gateways. */
#include "daemon/olsr/route/spf.h"

struct route_walk {
    const struct plan *plan;
    ARRAY(struct olsr_hop) hops;
    void (*visit)(void *context, const struct olsr_route_view *);
    void *context;
};

static bool visit_route(void *context, const struct olsr_route *route, const struct way *way)
{
    struct route_walk *walk = context;
    const struct qos_path *path = way->path;
    uint32_t uplink_kbps = WIDTH_UNLIMITED;

    if (way_edge(way, path)->to == walk->plan->internet) {
        uplink_kbps = way_edge(way, path)->weight.width_kbps;
        path = way_before(way, path);
    }
    if (!ARRAY_RESERVE(walk->hops, path->hops))
        return false;

    struct olsr_route_view view = {
        .route = *route,
        .iface_name = walk->plan->node->ifaces[route->iface]->info.name,
        .weight = qos_path_weight(&way->layout->graph, way->tree, path),
        .fallback = way->fallback,
        .path = walk->hops.items,
        .hops = path->hops,
    };

    view.weight.width_kbps = MIN(view.weight.width_kbps, uplink_kbps);
    for (; path->hops; path = way_before(way, path)) {
        const struct qos_edge *edge = way_edge(way, path);

        walk->hops.items[path->hops - 1] =
            (struct olsr_hop){plan_peer(walk->plan, edge->to)->addr, edge->weight};
    }
    walk->visit(walk->context, &view);
    return true;
}

bool olsr_each_route(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_route_view *), void *context)
{
    struct plan plan;
    struct route_walk walk = {.plan = &plan, .visit = visit, .context = context};
    bool ok = plan_make(&plan, node) && plan_each_route(&plan, visit_route, &walk);

    ARRAY_FREE(walk.hops);
    plan_free(&plan);
    return ok;
}

static bool describe_gateway(const struct plan *plan, const struct peer *peer,
                             struct olsr_gateway_view *view)
{
    struct way way = plan_way(&plan->outward, CLASS_REALTIME, peer->index);

    *view = (struct olsr_gateway_view){.address = peer->addr,
                                       .name = olsr_name_of(plan->node, &peer->addr)};
    view->uplink_kbps = gateway_uplink_kbps(plan->node, peer, &view->plain);

    /* One that lies behind another gateway is in reach, but is never chosen. */
    if (!way.path)
        way = plan_way(&plan->mesh, CLASS_REALTIME, peer->index);
    if (!view->uplink_kbps || !way.path)
        return false;

    view->hops = way.path->hops;
    view->weight = qos_path_weight(&way.layout->graph, way.tree, way.path);
    view->weight.width_kbps = MIN(view->weight.width_kbps, view->uplink_kbps);
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        way = plan_way_out(plan, traffic);
        view->chosen[traffic] = way_gateway(plan, &way) == peer;
    }
    return true;
}

bool olsr_each_gateway(const struct olsr *node,
                       void (*visit)(void *context, const struct olsr_gateway_view *),
                       void *context)
{
    uint32_t uplink_kbps = node->gateway.damper.class_kbps;
    struct olsr_gateway_view view = {
        .address = node->address,
        .name = node->settings.hostname,
        .self = true,
        .uplink_kbps = uplink_kbps,
        .weight.width_kbps = uplink_kbps,
        .chosen = {true, true},
    };
    struct plan plan;
    bool ok = plan_make(&plan, node);

    if (node->gateway.offering)
        visit(context, &view);
    FOR_EACH_PEER (peer, node)
        if (ok && describe_gateway(&plan, peer, &view))
            visit(context, &view);
    plan_free(&plan);
    return ok;
}
