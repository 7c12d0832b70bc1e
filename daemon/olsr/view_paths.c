/* The views that need a search: routes with their paths, and gateways. */
#include "daemon/olsr/route/spf.h"

#define MAX_GATEWAYS_IN_A_ROW 16

struct route_walk {
    const struct spf *spf;
    ARRAY(struct olsr_hop) hops;
    void (*visit)(void *context, const struct olsr_route_view *);
    void *context;
};

/* Best effort may leave by another of parallel links than the one that the search weighed. */
static void weigh_first_link(struct olsr_route_view *view, struct olsr_hop *hops,
                             struct qos_weight used, uint32_t uplink_kbps)
{
    view->weight.etx =
        (uint32_t)MIN((uint64_t)view->weight.etx + used.etx - hops[0].weight.etx, UINT32_MAX - 1);
    view->weight.width_kbps = uplink_kbps;
    hops[0].weight = used;
    for (size_t i = 0; i < view->hops; i++)
        view->weight.width_kbps = MIN(view->weight.width_kbps, hops[i].weight.width_kbps);
}

static bool visit_route(void *context, const struct olsr_route *route, const struct spf_path *path)
{
    struct route_walk *walk = context;
    const struct qos_path *step = path->last;
    uint32_t uplink_kbps = WIDTH_UNLIMITED;

    if (path_edge(path, step)->to == walk->spf->internet) {
        uplink_kbps = path_edge(path, step)->weight.width_kbps;
        step = path_before(path, step);
    }
    if (!ARRAY_RESERVE(walk->hops, step->hops))
        return false;

    struct olsr_route_view view = {
        .route = *route,
        .iface_name = iface_numbered(walk->spf->node, route->iface)->info.name,
        .weight = qos_path_weight(&path->layout->graph, path->tree, step),
        .fallback = path->fallback,
        .path = walk->hops.items,
        .hops = step->hops,
    };

    view.weight.width_kbps = MIN(view.weight.width_kbps, uplink_kbps);
    for (; step->hops; step = path_before(path, step)) {
        const struct qos_edge *edge = path_edge(path, step);

        walk->hops.items[step->hops - 1] =
            (struct olsr_hop){spf_originator(walk->spf, edge->to)->addr, edge->weight};
    }
    if (walk->spf->node->profile->parallel_links)
        weigh_first_link(&view, walk->hops.items,
                         link_weight(walk->spf->node, path_link(walk->spf, path)), uplink_kbps);
    walk->visit(walk->context, &view);
    return true;
}

bool olsr_each_route(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_route_view *), void *context)
{
    struct spf spf;
    struct route_walk walk = {.spf = &spf, .visit = visit, .context = context};
    bool ok = spf_run(&spf, node) && spf_each_route(&spf, visit_route, &walk);

    ARRAY_FREE(walk.hops);
    spf_free(&spf);
    return ok;
}

/* Where traffic leaves the mesh in the end. */
static const struct originator *final_gateway(const struct spf *spf, enum traffic_class traffic)
{
    struct spf_path path = spf_path_out(spf, traffic);
    const struct originator *gateway = path_gateway(spf, &path);

    for (unsigned i = 0; gateway && traffic == CLASS_REALTIME && i < MAX_GATEWAYS_IN_A_ROW; i++) {
        const struct originator *next = originator_find(spf->node, &gateway->offer.onward);

        if (!next || !gateway_uplink_kbps(spf->node, next, NULL))
            break;
        gateway = next;
    }
    return gateway;
}

static bool describe_gateway(const struct spf *spf, const struct originator *originator,
                             struct olsr_gateway_view *view)
{
    struct spf_path path = spf_path_to(&spf->outward, CLASS_REALTIME, originator->index);

    *view = (struct olsr_gateway_view){.address = originator->addr,
                                       .name = olsr_name_of(spf->node, &originator->addr)};
    view->uplink_kbps = gateway_uplink_kbps(spf->node, originator, &view->plain);

    /* One that lies behind another gateway is reached through that one. */
    if (!path.last)
        path = spf_path_to(&spf->mesh, CLASS_REALTIME, originator->index);
    if (!view->uplink_kbps || !path.last)
        return false;

    view->hops = path.last->hops;
    view->weight = qos_path_weight(&path.layout->graph, path.tree, path.last);
    view->weight.width_kbps = MIN(view->weight.width_kbps, view->uplink_kbps);
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        view->chosen[traffic] = final_gateway(spf, traffic) == originator;
    return true;
}

bool olsr_each_gateway(const struct olsr *node,
                       void (*visit)(void *context, const struct olsr_gateway_view *),
                       void *context)
{
    uint32_t uplink_kbps = node->gateway.offered_kbps;
    struct olsr_gateway_view view = {
        .address = node->address,
        .name = node->settings.hostname,
        .self = true,
        .uplink_kbps = uplink_kbps,
        .weight.width_kbps = uplink_kbps,
        .chosen = {[CLASS_REALTIME] = !node->gateway.onward.family, [CLASS_BEST_EFFORT] = true},
    };
    struct spf spf;
    bool ok = spf_run(&spf, node);

    if (node->gateway.offering)
        visit(context, &view);
    FOR_EACH_ORIGINATOR (originator, node)
        if (ok && describe_gateway(&spf, originator, &view))
            visit(context, &view);
    spf_free(&spf);
    return ok;
}
