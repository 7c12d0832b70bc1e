/* From paths to routes (RFC 3626, 10 and 12.6), and from one table to the next by differences. */
#include "spf.h"

#define RETRY_MS 1000

/* A node that is, or leads to, a destination. */
struct owner {
    struct prefix destination;
    bool announced; /* by HNA, which yields to a node's own address */
    const struct originator *originator;
};

typedef ARRAY(struct owner) owner_list;

static bool is_ours(const struct olsr *node, const struct prefix *prefix)
{
    FOR_EACH (own, node->announce)
        if (prefix_compare(own, prefix) == 0)
            return true;
    return prefix->length == 8 * family_size(prefix->addr.family) &&
           is_own_address(node, &prefix->addr);
}

static bool add_owner(const struct olsr *node, owner_list *owners, struct owner owner)
{
    return is_ours(node, &owner.destination) ||
           !settings_permit(node, &owner.destination, owner.announced) ||
           ARRAY_PUSH(*owners, owner);
}

static bool list_destinations(const struct olsr *node, owner_list *owners,
                              const struct originator *originator)
{
    bool ok = add_owner(node, owners,
                        (struct owner){prefix_of_host(&originator->addr), false, originator});
    const struct link *link;

    FOR_EACH (tuple, originator->tuples) {
        if (tuple->kind == ENTRY_ALIAS)
            ok = ok && add_owner(node, owners,
                                 (struct owner){prefix_of_host(&tuple->addr), false, originator});
        else if (tuple->kind == ENTRY_PREFIX && tuple->prefix_length)
            ok = ok &&
                 add_owner(node, owners,
                           (struct owner){{tuple->addr, tuple->prefix_length}, true, originator});
    }
    LL_FOREACH (originator->neighbor ? originator->neighbor->links : NULL, link)
        if (link->status == LINK_SYMMETRIC && !addr_equal(&link->remote, &originator->addr))
            ok = ok && add_owner(node, owners,
                                 (struct owner){prefix_of_host(&link->remote), false, originator});
    return ok;
}

static int compare_owners(const void *left, const void *right)
{
    const struct owner *a = left, *b = right;
    int order = prefix_compare(&a->destination, &b->destination);

    if (!order)
        order = COMPARE(a->announced, b->announced);
    return order ? order : addr_compare(&a->originator->addr, &b->originator->addr);
}

static bool is_better(const struct spf *spf, const struct spf_path *a, const struct spf_path *b)
{
    if (a->fallback != b->fallback)
        return b->fallback;
    if (spf->node->policies[a->tree - a->layout->trees].metric == METRIC_WIDEST) {
        uint32_t a_kbps = qos_path_weight(&a->layout->graph, a->tree, a->last).width_kbps;
        uint32_t b_kbps = qos_path_weight(&b->layout->graph, b->tree, b->last).width_kbps;

        if (a_kbps != b_kbps)
            return a_kbps > b_kbps;
    }
    return a->last->cost < b->last->cost;
}

static bool visit_route(const struct spf *spf, enum traffic_class traffic,
                        const struct prefix *destination, const struct spf_path *path,
                        route_visitor *visit, void *context)
{
    if (!path->last)
        return true;

    const struct link *link = path_link(spf, path);
    struct olsr_route route = {*destination, link->remote, (uint8_t)link->iface->id,
                               (uint8_t)traffic};

    return visit(context, &route, path);
}

static bool visit_class(const struct spf *spf, const owner_list *owners, enum traffic_class traffic,
                        route_visitor *visit, void *context)
{
    struct prefix everywhere = {.addr.family = spf->node->address.family};
    struct spf_path best = spf_path_out(spf, traffic);
    bool ok = visit_route(spf, traffic, &everywhere, &best, visit, context);

    for (size_t i = 0; ok && i < owners->count;) {
        const struct owner *first = &owners->items[i];

        best = spf_path_to(&spf->mesh, traffic, first->originator->index);
        for (i++; i < owners->count &&
                  prefix_compare(&owners->items[i].destination, &first->destination) == 0;
             i++) {
            struct spf_path path =
                spf_path_to(&spf->mesh, traffic, owners->items[i].originator->index);

            if (owners->items[i].announced == first->announced && is_better(spf, &path, &best))
                best = path;
        }
        ok = visit_route(spf, traffic, &first->destination, &best, visit, context);
    }
    return ok;
}

bool spf_each_route(const struct spf *spf, route_visitor *visit, void *context)
{
    owner_list owners = {0};
    bool ok = true;

    FOR_EACH_ORIGINATOR (originator, spf->node)
        if (spf_path_to(&spf->mesh, CLASS_BEST_EFFORT, originator->index).last)
            ok = ok && list_destinations(spf->node, &owners, originator);
    ARRAY_SORT(owners, compare_owners);
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        ok = ok && visit_class(spf, &owners, traffic, visit, context);
    ARRAY_FREE(owners);
    return ok;
}

static bool collect(void *context, const struct olsr_route *route, const struct spf_path *path)
{
    route_list *routes = context;

    (void)path;
    return ARRAY_PUSH(*routes, *route);
}

static int compare_routes(const struct olsr_route *a, const struct olsr_route *b)
{
    if (!a || !b)
        return a ? -1 : 1;
    return a->traffic != b->traffic ? COMPARE(a->traffic, b->traffic)
                                    : prefix_compare(&a->destination, &b->destination);
}

/* Returns whether destinations came or went. */
static bool report_differences(struct olsr *node, const route_list *routes)
{
    bool changed = false;

    for (size_t i = 0, j = 0; i < node->routes.count || j < routes->count;) {
        const struct olsr_route *before = i < node->routes.count ? &node->routes.items[i] : NULL;
        const struct olsr_route *after = j < routes->count ? &routes->items[j] : NULL;
        int order = compare_routes(before, after);

        i += order <= 0;
        j += order >= 0;
        if (order == 0 && memcmp(before, after, sizeof(*after)) == 0)
            continue;
        before = order <= 0 ? before : NULL;
        after = order >= 0 ? after : NULL;
        node->counters.route_changes++;
        changed |= order != 0;
        node->host.route(node->host.context, before, after);
        event_route(node, before, after);
    }
    return changed;
}

void routes_run(struct olsr *node)
{
    route_list routes = {0};
    struct spf spf;
    bool ok =
        spf_run(&spf, node) && (!node->host.route || (ARRAY_RESERVE(routes, node->routes.count) &&
                                                      spf_each_route(&spf, collect, &routes)));

    node->counters.route_searches++;
    if (ok) {
        bool destinations_changed = node->host.route && report_differences(node, &routes);

        free(node->routes.items);
        node->routes = routes;
        EXTENSIONS_CALL(node, routed, node, &spf, destinations_changed);
    } else {
        ARRAY_FREE(routes);
        warn_refused(node, "to update the routes");
        timer_arm(node, TIMER_ROUTES, node->now + RETRY_MS);
    }
    trigger_routes_done(node, ok && node->host.route,
                        spf.mesh.trees[CLASS_REALTIME].steps +
                            spf.outward.trees[CLASS_REALTIME].steps);
    spf_free(&spf);
}
