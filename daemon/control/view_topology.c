/* The view "topology": a NetJSON NetworkGraph, with one link for each pair of nodes. */
#include "render.h"

struct graph {
    struct render *render;
    json_t *nodes; /* by id */
    ARRAY(struct olsr_edge_view) edges;
};

/* Adds the node at first mention. */
static json_t *node_for(struct graph *graph, const struct addr *address)
{
    struct render *render = graph->render;
    struct addr_text id = addr_text(address);
    json_t *node = json_object_get(graph->nodes, id.text);

    if (node)
        return node;

    const char *name = olsr_name_of(render->node, address);

    render_set(render, graph->nodes, id.text, json_pack("{ss}", "id", id.text));
    node = json_object_get(graph->nodes, id.text);
    if (name && *name) /* NetJSON has no null label */
        render_set(render, node, "label", json_string(name));
    render_set(render, node, "local_addresses", json_array());
    render_set(render, node, "properties", json_pack("{s[]}", "prefixes"));
    render_append(render, json_object_get(render->content, "nodes"), json_incref(node));
    return node;
}

static void add_alias(void *context, const struct addr *main, const struct addr *alias)
{
    struct graph *graph = context;
    json_t *aliases = json_object_get(node_for(graph, main), "local_addresses");

    render_append(graph->render, aliases, spell_addr(alias));
}

static void add_own_alias(void *context, const struct olsr_iface_view *iface)
{
    struct graph *graph = context;
    struct addr self = olsr_status(graph->render->node).address;
    json_t *alias;
    size_t i;

    json_array_foreach (json_object_get(node_for(graph, &self), "local_addresses"), i, alias)
        if (strcmp(json_string_value(alias), addr_text(&iface->info->addr).text) == 0)
            return;
    if (!addr_equal(&self, &iface->info->addr))
        add_alias(graph, &self, &iface->info->addr);
}

static json_t *properties_of(struct graph *graph, const struct addr *address)
{
    return json_object_get(node_for(graph, address), "properties");
}

static void add_prefix(void *context, const struct addr *owner, const struct prefix *prefix)
{
    struct graph *graph = context;

    render_append(graph->render, json_object_get(properties_of(graph, owner), "prefixes"),
                  spell_prefix(prefix));
}

static void add_gateway(void *context, const struct olsr_gateway_view *gateway)
{
    struct graph *graph = context;
    json_t *properties = properties_of(graph, &gateway->address);

    render_set(graph->render, properties, "gateway", json_true());
    render_set(graph->render, properties, "uplink_kbps", spell_kbps(gateway->uplink_kbps));
}

static void add_self(struct graph *graph)
{
    struct render *render = graph->render;
    struct olsr_status status = olsr_status(render->node);

    if (!json_object_get(render->content, "router_id"))
        render_set(render, render->content, "router_id", spell_addr(&status.address));
    node_for(graph, &status.address);
    olsr_each_iface(render->node, add_own_alias, graph);
    for (size_t i = 0; i < status.settings->announce_count; i++)
        if (status.settings->announce[i].addr.family == status.address.family)
            add_prefix(graph, &status.address, &status.settings->announce[i]);
}

/* A link that delivers nothing has no cost, and NetJSON demands one. */
static void collect_edge(void *context, const struct olsr_edge_view *edge)
{
    struct graph *graph = context;

    if (edge->etx != UINT32_MAX)
        graph->render->incomplete |= !ARRAY_PUSH(graph->edges, *edge);
}

static bool ascends(const struct olsr_edge_view *edge)
{
    return addr_compare(&edge->from, &edge->to) < 0;
}

static int compare_pairs(const struct olsr_edge_view *a, const struct olsr_edge_view *b)
{
    int order = addr_compare(ascends(a) ? &a->from : &a->to, ascends(b) ? &b->from : &b->to);

    return order ? order
                 : addr_compare(ascends(a) ? &a->to : &a->from, ascends(b) ? &b->to : &b->from);
}

/* By pair; within one, the ascending direction first, and of parallel links the widest. */
static int compare_edges(const void *left, const void *right)
{
    const struct olsr_edge_view *a = left, *b = right;
    int order = compare_pairs(a, b);

    if (!order)
        order = COMPARE(ascends(b), ascends(a));
    if (!order)
        order = COMPARE(b->bandwidth_kbps, a->bandwidth_kbps);
    return order ? order : COMPARE(a->etx, b->etx);
}

static void add_link(struct graph *graph, const struct olsr_edge_view *edge,
                     const struct olsr_edge_view *reverse)
{
    struct render *render = graph->render;
    json_t *link = json_object(), *properties = json_object();

    render_set(render, properties, "bandwidth_kbps", spell_kbps(edge->bandwidth_kbps));
    render_set(render, properties, "reverse_bandwidth_kbps", spell_kbps(reverse->bandwidth_kbps));
    render_set(render, properties, "delay_ms", spell_ms(edge->delay_us));
    render_set(render, properties, "reverse_delay_ms", spell_ms(reverse->delay_us));
    render_set(render, properties, "type", json_string(edge->wired ? "other" : "wifi"));
    render_set(render, properties, "source_tq", spell_ratio(edge->nlq, LQ_PERFECT));
    render_set(render, properties, "target_tq", spell_ratio(edge->lq, LQ_PERFECT));
    render_set(render, link, "source",
               json_incref(json_object_get(node_for(graph, &edge->from), "id")));
    render_set(render, link, "target",
               json_incref(json_object_get(node_for(graph, &edge->to), "id")));
    render_set(render, link, "cost", spell_etx(edge->etx));
    render_set(render, link, "properties", properties);
    render_append(render, json_object_get(render->content, "links"), link);
}

static void add_links(struct graph *graph)
{
    const struct olsr_edge_view *edges = graph->edges.items;

    ARRAY_SORT(graph->edges, compare_edges);
    for (size_t first = 0, end; first < graph->edges.count; first = end) {
        struct olsr_edge_view reverse = {0};

        for (end = first + 1;
             end < graph->edges.count && compare_pairs(&edges[first], &edges[end]) == 0; end++)
            if (ascends(&edges[end]) != ascends(&edges[first]) && !reverse.from.family)
                reverse = edges[end];
        add_link(graph, &edges[first], &reverse);
    }
}

void render_topology(struct render *render)
{
    struct graph graph = {.render = render, .nodes = json_object()};

    add_self(&graph);
    olsr_each_edge(render->node, collect_edge, &graph);
    add_links(&graph);
    olsr_each_alias(render->node, add_alias, &graph);
    olsr_each_prefix(render->node, add_prefix, &graph);
    render->incomplete |= !olsr_each_gateway(render->node, add_gateway, &graph);
    ARRAY_FREE(graph.edges);
    json_decref(graph.nodes);
}
