#include "spf.h"

static bool add_edge(struct qos_graph *graph, uint32_t from, uint32_t to, struct qos_weight weight)
{
    return ARRAY_PUSH(graph->edges, (struct qos_edge){from, to, weight});
}

static bool has_second_hops(const struct olsr *node, const struct neighbor *neighbor)
{
    /* olsrd routes on TCs alone, and we must agree with it. */
    return neighbor->symmetric && neighbor->willingness != WILL_NEVER && !speaks_olsrd(node);
}

static bool add_own_edge(struct plan *plan, size_t index, struct first_hop hop,
                         struct qos_weight weight)
{
    const struct neighbor *neighbor = plan->node->neighbors.items[index];
    struct qos_graph *graph = &plan->mesh.graph;

    if (!add_edge(graph, plan->self, neighbor->peer->index, weight) ||
        !ARRAY_PUSH(plan->first_hops, hop))
        return false;
    return !has_second_hops(plan->node, neighbor) ||
           (add_edge(graph, plan->self, plan->internet + 1 + (uint32_t)index, weight) &&
            ARRAY_PUSH(plan->first_hops, hop));
}

static bool add_own_edges(struct plan *plan, size_t index)
{
    const struct olsr *node = plan->node;
    const struct neighbor *neighbor = node->neighbors.items[index];
    const struct link *link;

    if (!neighbor->symmetric || neighbor->peer->own)
        return true;
    if (!speaks_qolsr(node)) {
        struct merged_link merged = neighbor_merge_links(node, neighbor);

        return add_own_edge(plan, index, (struct first_hop){{merged.best[0], merged.best[1]}},
                            merged.weight);
    }
    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC &&
            !add_own_edge(plan, index, (struct first_hop){{link, link}}, link_weight(node, link)))
            return false;
    return true;
}

static bool add_facts(struct plan *plan, uint32_t from, const struct peer *owner,
                      const fact_list *facts)
{
    FOR_EACH (fact, *facts) {
        const struct peer *to = fact->kind == ENTRY_LINK ? peer_main(fact->peer) : NULL;

        if (!to || to->own || fact->peer->own ||
            (speaks_olsrd(plan->node) && !facts_have_link(&to->facts, &owner->addr)))
            continue;

        struct qos_weight weight = {fact->bandwidth_kbps,
                                    dialect_etx(plan->node, fact->lq, fact->nlq)};

        if (!add_edge(&plan->mesh.graph, from, to->index, weight))
            return false;
    }
    return true;
}

static bool lay_out_mesh(struct plan *plan)
{
    const struct olsr *node = plan->node;
    struct qos_graph *graph = &plan->mesh.graph;
    bool ok = ARRAY_RESERVE(graph->edges, 2 * node->links.count + node->fact_count);

    graph->vertex_count = plan->internet + 1 + (uint32_t)node->neighbors.count;
    for (size_t i = 0; i < node->neighbors.count; i++)
        ok = ok && add_own_edges(plan, i);
    for (size_t i = 0; i < node->neighbors.count; i++) {
        const struct neighbor *neighbor = node->neighbors.items[i];

        if (has_second_hops(node, neighbor))
            ok = ok && add_facts(plan, plan->internet + 1 + (uint32_t)i, neighbor->peer,
                                 neighbor_two_hop(neighbor));
    }
    FOR_EACH_PEER (peer, node)
        ok = ok && add_facts(plan, peer->index, peer, &peer->facts);
    return ok;
}

static int compare_peers(const void *left, const void *right)
{
    const struct peer *const *a = left, *const *b = right;

    return addr_compare(&(*a)->addr, &(*b)->addr);
}

static bool lay_out_outward(struct plan *plan, const struct peer **gateways, size_t count)
{
    struct qos_graph *graph = &plan->outward.graph;

    graph->vertex_count = plan->mesh.graph.vertex_count;
    if (!ARRAY_RESERVE(graph->edges, plan->mesh.graph.edges.count + count))
        return false;
    FOR_EACH (edge, plan->mesh.graph.edges) {
        const struct peer *from = plan_peer(plan, edge->from);

        if (!from || !gateway_uplink_kbps(plan->node, from, NULL))
            graph->edges.items[graph->edges.count++] = *edge;
    }

    /* A cost far below any link's makes every node break a tie the same way. */
    for (size_t i = 0; i < count; i++)
        graph->edges.items[graph->edges.count++] = (struct qos_edge){
            gateways[i]->index,
            plan->internet,
            {gateway_uplink_kbps(plan->node, gateways[i], NULL), 1 + (uint32_t)MIN(i, 31)},
        };
    return true;
}

static bool search(const struct plan *plan, struct layout *layout)
{
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        if (!qos_search(&layout->graph, plan->self, &plan->node->policies[traffic],
                        &layout->trees[traffic]))
            return false;
    return true;
}

static bool search_outward(struct plan *plan)
{
    ARRAY(const struct peer *) gateways = {0};
    bool ok = true;

    FOR_EACH_PEER (peer, plan->node)
        if (!peer->own && gateway_uplink_kbps(plan->node, peer, NULL))
            ok = ok && ARRAY_PUSH(gateways, peer);
    ARRAY_SORT(gateways, compare_peers);
    if (ok && gateways.count)
        ok = lay_out_outward(plan, gateways.items, gateways.count) && search(plan, &plan->outward);
    ARRAY_FREE(gateways);
    return ok;
}

bool plan_make(struct plan *plan, const struct olsr *node)
{
    uint32_t self = (uint32_t)node->peers.count;

    *plan = (struct plan){.node = node, .self = self, .internet = self + 1};
    return lay_out_mesh(plan) && search(plan, &plan->mesh) && search_outward(plan);
}

static void layout_free(struct layout *layout)
{
    ARRAY_FREE(layout->graph.edges);
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        qos_tree_free(&layout->trees[traffic]);
}

void plan_free(struct plan *plan)
{
    ARRAY_FREE(plan->first_hops);
    layout_free(&plan->mesh);
    layout_free(&plan->outward);
}

const struct peer *plan_peer(const struct plan *plan, uint32_t vertex)
{
    if (vertex > plan->internet)
        return plan->node->neighbors.items[vertex - plan->internet - 1]->peer;
    return vertex < plan->self ? plan->node->peers.items[vertex] : NULL;
}

struct way plan_way(const struct layout *layout, enum traffic_class traffic, uint32_t vertex)
{
    if (!layout->graph.vertex_count)
        return (struct way){0};

    bool fallback = traffic == CLASS_REALTIME && !qos_path_to(&layout->trees[traffic], vertex);
    const struct qos_tree *tree = &layout->trees[fallback ? CLASS_BEST_EFFORT : traffic];

    return (struct way){layout, tree, qos_path_to(tree, vertex), fallback};
}

struct way plan_way_out(const struct plan *plan, enum traffic_class traffic)
{
    struct prefix everywhere = {.addr.family = plan->node->address.family};

    if (plan->node->gateway.offering || !settings_permit(plan->node, &everywhere, true))
        return (struct way){0};
    return plan_way(&plan->outward, traffic, plan->internet);
}

const struct link *way_link(const struct plan *plan, const struct way *way)
{
    return plan->first_hops.items[way->path->first_edge].links[way->tree - way->layout->trees];
}

const struct qos_edge *way_edge(const struct way *way, const struct qos_path *path)
{
    return &way->layout->graph.edges.items[path->edge];
}

const struct qos_path *way_before(const struct way *way, const struct qos_path *path)
{
    return &way->tree->paths.items[path->before];
}

const struct peer *way_gateway(const struct plan *plan, const struct way *way)
{
    return way->path ? plan_peer(plan, way_edge(way, way->path)->from) : NULL;
}
