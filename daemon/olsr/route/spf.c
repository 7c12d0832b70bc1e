#include "spf.h"

static bool add_edge(struct qos_graph *graph, uint32_t from, uint32_t to, struct qos_weight weight)
{
    return ARRAY_PUSH(graph->edges, (struct qos_edge){from, to, weight});
}

static bool has_second_hops(const struct olsr *node, const struct neighbor *neighbor)
{
    /* olsrd routes on TCs alone, and we must agree with it. */
    return neighbor->symmetric && neighbor->willingness != WILL_NEVER &&
           !node->profile->two_way_tcs;
}

static bool add_own_edge(struct spf *spf, size_t index, struct first_hop hop,
                         struct qos_weight weight)
{
    const struct neighbor *neighbor = spf->node->neighbors.items[index];
    struct qos_graph *graph = &spf->mesh.graph;

    if (!add_edge(graph, spf->self, neighbor->originator->index, weight) ||
        !ARRAY_PUSH(spf->first_hops, hop))
        return false;
    return !has_second_hops(spf->node, neighbor) ||
           (add_edge(graph, spf->self, spf->internet + 1 + (uint32_t)index, weight) &&
            ARRAY_PUSH(spf->first_hops, hop));
}

static bool add_own_edges(struct spf *spf, size_t index)
{
    const struct olsr *node = spf->node;
    const struct neighbor *neighbor = node->neighbors.items[index];
    const struct link *link;

    if (!neighbor->symmetric || neighbor->originator->own)
        return true;
    if (!node->profile->parallel_links) {
        struct merged_link merged = neighbor_merge_links(node, neighbor);

        return add_own_edge(spf, index, (struct first_hop){{merged.best[0], merged.best[1]}},
                            merged.weight);
    }

    /* Which link leads to a neighbour is our own affair: it cannot make a loop. */
    enum metric metric = node->policies[CLASS_BEST_EFFORT].metric;
    const struct link *bulk =
        metric == METRIC_ETX || metric == METRIC_HOPS ? neighbor_bulk_link(node, neighbor) : NULL;

    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC &&
            !add_own_edge(spf, index, (struct first_hop){{link, bulk ? bulk : link}},
                          link_weight(node, link)))
            return false;
    return true;
}

static bool add_tuples(struct spf *spf, uint32_t from, const struct originator *owner,
                       const tuple_list *tuples)
{
    FOR_EACH (tuple, *tuples) {
        const struct originator *to =
            tuple->kind == ENTRY_LINK ? originator_main(tuple->target) : NULL;

        if (!to || to->own || tuple->target->own ||
            (spf->node->profile->two_way_tcs && !tuples_have_link(&to->tuples, &owner->addr)))
            continue;

        struct qos_weight weight = {tuple->bandwidth_kbps,
                                    spf->node->profile->etx(tuple->lq, tuple->nlq)};

        if (!add_edge(&spf->mesh.graph, from, to->index, weight))
            return false;
    }
    return true;
}

static bool lay_out_mesh(struct spf *spf)
{
    const struct olsr *node = spf->node;
    struct qos_graph *graph = &spf->mesh.graph;
    bool ok = ARRAY_RESERVE(graph->edges, 2 * node->links.count + node->tuples.count);

    graph->vertex_count = spf->internet + 1 + (uint32_t)node->neighbors.count;
    for (size_t i = 0; i < node->neighbors.count; i++)
        ok = ok && add_own_edges(spf, i);
    for (size_t i = 0; i < node->neighbors.count; i++) {
        const struct neighbor *neighbor = node->neighbors.items[i];

        if (has_second_hops(node, neighbor))
            ok = ok && add_tuples(spf, spf->internet + 1 + (uint32_t)i, neighbor->originator,
                                  neighbor_two_hop(neighbor));
    }
    FOR_EACH_ORIGINATOR (originator, node)
        ok = ok && add_tuples(spf, originator->index, originator, &originator->tuples);
    return ok;
}

static int compare_originators(const void *left, const void *right)
{
    const struct originator *const *a = left, *const *b = right;

    return addr_compare(&(*a)->addr, &(*b)->addr);
}

static bool lay_out_outward(struct spf *spf, const struct originator **gateways, size_t count)
{
    struct qos_graph *graph = &spf->outward.graph;

    graph->vertex_count = spf->mesh.graph.vertex_count;
    if (!ARRAY_RESERVE(graph->edges, spf->mesh.graph.edges.count + count))
        return false;
    FOR_EACH (edge, spf->mesh.graph.edges) {
        const struct originator *from = spf_originator(spf, edge->from);

        if (!from || !gateway_uplink_kbps(spf->node, from, NULL))
            graph->edges.items[graph->edges.count++] = *edge;
    }

    /* A cost far below any link's makes every node break a tie the same way. */
    for (size_t i = 0; i < count; i++)
        graph->edges.items[graph->edges.count++] = (struct qos_edge){
            gateways[i]->index,
            spf->internet,
            {gateway_uplink_kbps(spf->node, gateways[i], NULL), 1 + (uint32_t)MIN(i, 31)},
        };
    return true;
}

static bool search(const struct spf *spf, struct layout *layout)
{
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        if (!qos_search(&layout->graph, spf->self, &spf->node->policies[traffic],
                        &layout->trees[traffic]))
            return false;
    return true;
}

static bool search_outward(struct spf *spf)
{
    ARRAY(const struct originator *) gateways = {0};
    bool ok = true;

    FOR_EACH_ORIGINATOR (originator, spf->node)
        if (!originator->own && gateway_uplink_kbps(spf->node, originator, NULL))
            ok = ok && ARRAY_PUSH(gateways, originator);
    ARRAY_SORT(gateways, compare_originators);
    if (ok && gateways.count)
        ok = lay_out_outward(spf, gateways.items, gateways.count) && search(spf, &spf->outward);
    ARRAY_FREE(gateways);
    return ok;
}

bool spf_run(struct spf *spf, const struct olsr *node)
{
    uint32_t self = (uint32_t)node->originators.all.count;

    *spf = (struct spf){.node = node, .self = self, .internet = self + 1};
    return lay_out_mesh(spf) && search(spf, &spf->mesh) && search_outward(spf);
}

static void layout_free(struct layout *layout)
{
    ARRAY_FREE(layout->graph.edges);
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        qos_tree_free(&layout->trees[traffic]);
}

void spf_free(struct spf *spf)
{
    ARRAY_FREE(spf->first_hops);
    layout_free(&spf->mesh);
    layout_free(&spf->outward);
}

const struct originator *spf_originator(const struct spf *spf, uint32_t vertex)
{
    if (vertex > spf->internet)
        return spf->node->neighbors.items[vertex - spf->internet - 1]->originator;
    return vertex < spf->self ? spf->node->originators.all.items[vertex] : NULL;
}

struct spf_path spf_path_to(const struct layout *layout, enum traffic_class traffic,
                            uint32_t vertex)
{
    if (!layout->graph.vertex_count)
        return (struct spf_path){0};

    bool fallback = traffic == CLASS_REALTIME && !qos_path_to(&layout->trees[traffic], vertex);
    const struct qos_tree *tree = &layout->trees[fallback ? CLASS_BEST_EFFORT : traffic];

    return (struct spf_path){layout, tree, qos_path_to(tree, vertex), fallback};
}

/* Without one, nobody has the other gateway behind us. */
static bool has_other_neighbor(const struct olsr *node, const struct neighbor *next_hop)
{
    FOR_EACH_NEIGHBOR (neighbor, node)
        if (neighbor->symmetric && neighbor != next_hop)
            return true;
    return false;
}

/*
 * A gateway passes real-time traffic on only where that is strictly better than its own uplink.
 * The next hop then has a path at least as good, which cannot end here, so the packet does not come
 * back. That holds for every release, as none counts on a gateway passing anything on.
 */
static bool beats_own_uplink(const struct spf *spf, const struct spf_path *path)
{
    const struct olsr *node = spf->node;
    enum metric metric = node->policies[CLASS_REALTIME].metric;
    struct qos_weight own = {node->gateway.offered_kbps, 1};

    if (!path->last || path->fallback || !node->profile->native || !own.width_kbps ||
        !has_other_neighbor(node, path_link(spf, path)->neighbor))
        return false;
    if (metric == METRIC_WIDEST)
        return qos_path_weight(&path->layout->graph, path->tree, path->last).width_kbps >
               own.width_kbps;
    return path->last->cost < qos_cost(metric, own);
}

struct spf_path spf_path_out(const struct spf *spf, enum traffic_class traffic)
{
    const struct olsr *node = spf->node;
    struct prefix everywhere = {.addr.family = node->address.family};
    struct spf_path path = spf_path_to(&spf->outward, traffic, spf->internet);

    if (!settings_permit(node, &everywhere, true) ||
        (node->gateway.offering && (traffic != CLASS_REALTIME || !beats_own_uplink(spf, &path))))
        return (struct spf_path){0};
    return path;
}

const struct link *path_link(const struct spf *spf, const struct spf_path *path)
{
    return spf->first_hops.items[path->last->first_edge].links[path->tree - path->layout->trees];
}

const struct qos_edge *path_edge(const struct spf_path *path, const struct qos_path *step)
{
    return &path->layout->graph.edges.items[step->edge];
}

const struct qos_path *path_before(const struct spf_path *path, const struct qos_path *step)
{
    return &path->tree->paths.items[step->before];
}

const struct originator *path_gateway(const struct spf *spf, const struct spf_path *path)
{
    return path->last ? spf_originator(spf, path_edge(path, path->last)->from) : NULL;
}
