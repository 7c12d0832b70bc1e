/* The daemon's paths to a node, beside the one that hop count would take over the same links. */
#include "formats.h"
#include "qolsr/control.h"
#include "qolsr/qos.h"
#include "qolsr/spell.h"

struct map {
    const json_t *nodes;
    json_t *vertices; /* by id */
    struct qos_graph graph;
};

static uint32_t vertex_of(const struct map *map, const char *id)
{
    const json_t *vertex = json_object_get(map->vertices, id);

    return vertex ? (uint32_t)json_integer_value(vertex) : QOS_NONE;
}

static bool add_edge(struct map *map, const json_t *link, const char *from, const char *to,
                     const char *width)
{
    struct qos_edge edge = {
        vertex_of(map, text_at(link, from)),
        vertex_of(map, text_at(link, to)),
        {(uint32_t)number_at(json_object_get(link, "properties"), width),
         (uint32_t)(number_at(link, "cost") * ETX_ONE)},
    };

    return edge.from == QOS_NONE || edge.to == QOS_NONE || ARRAY_PUSH(map->graph.edges, edge);
}

static bool read_map(struct map *map, const json_t *topology)
{
    json_t *item;
    size_t i;

    map->nodes = json_object_get(topology, "nodes");
    map->vertices = json_object();
    map->graph.vertex_count = (uint32_t)json_array_size(map->nodes);
    json_array_foreach (map->nodes, i, item)
        if (json_object_set_new(map->vertices, text_at(item, "id"), json_integer((json_int_t)i)) !=
            0)
            return false;
    json_array_foreach (json_object_get(topology, "links"), i, item)
        if (!add_edge(map, item, "source", "target", "bandwidth_kbps") ||
            !add_edge(map, item, "target", "source", "reverse_bandwidth_kbps"))
            return false;
    return true;
}

/* With the fields of a route. A link that only its far end advertises has no known width. */
static json_t *describe(const struct map *map, const struct qos_tree *tree,
                        const struct qos_path *last, const char *source)
{
    json_t *path = json_pack("[s]", source), *widths = json_array();
    uint32_t bottleneck_kbps = WIDTH_UNLIMITED;
    bool whole = true;

    for (const struct qos_path *step = last; step->hops; step = &tree->paths.items[step->before]) {
        const struct qos_edge *edge = &map->graph.edges.items[step->edge];

        whole &= json_array_insert(
                     path, 1, json_object_get(json_array_get(map->nodes, edge->to), "id")) == 0;
        whole &= json_array_insert_new(widths, 0, spell_kbps(edge->weight.width_kbps)) == 0;
        if (edge->weight.width_kbps)
            bottleneck_kbps = MIN(bottleneck_kbps, edge->weight.width_kbps);
    }

    json_t *route = whole ? json_pack("{sO sO sI so so}", "path", path, "hop_kbps", widths, "hops",
                                      (json_int_t)last->hops, "etx",
                                      spell_etx(qos_path_weight(&map->graph, tree, last).etx),
                                      "bottleneck_kbps", spell_kbps(bottleneck_kbps))
                          : NULL;

    json_decref(path);
    json_decref(widths);
    return route;
}

/* Between the ends of a route. JSON's null if there is no path; NULL if memory is short. */
static json_t *shortest_path(const json_t *topology, const json_t *route)
{
    static const struct qos_policy hop_count = {METRIC_HOPS, 0, UINT32_MAX - 1};
    const json_t *ends = json_object_get(route, "path");
    const char *source = text_of(json_array_get(ends, 0));
    struct map map = {0};
    struct qos_tree tree = {0};
    json_t *found = NULL;

    if (read_map(&map, topology)) {
        uint32_t from = vertex_of(&map, source);
        uint32_t to = vertex_of(&map, text_of(json_array_get(ends, json_array_size(ends) - 1)));

        if (from == QOS_NONE || to == QOS_NONE || !map.graph.edges.items)
            found = json_null();
        else if (qos_search(&map.graph, from, &hop_count, &tree))
            found = qos_path_to(&tree, to) ? describe(&map, &tree, qos_path_to(&tree, to), source)
                                           : json_null();
    }
    qos_tree_free(&tree);
    ARRAY_FREE(map.graph.edges);
    json_decref(map.vertices);
    return found;
}

static json_t *route_of_class(const json_t *routes, const char *traffic)
{
    json_t *route;
    size_t i;

    json_array_foreach (routes, i, route)
        if (text_is(route, "class", traffic))
            return route;
    return json_null();
}

enum format_result write_paths(struct views *views, const char *argument, FILE *out)
{
    const char *words[] = {"routes", argument ? argument : "default"};
    json_t *reply;

    /* Both must be of the same moment, or one link could show two figures. */
    views_free(views);

    const json_t *topology = views_get(views, "topology");

    if (!topology)
        return FORMAT_FAILED;

    /* That there is no route is an answer like any other. */
    if (control_request(views->run_dir, words, 2, &reply, &views->error) != CONTROL_OK)
        return write_json(views, json_pack("{ss}", "problem", views->error.text), out);

    const json_t *routes = json_object_get(reply, "routes");
    json_t *realtime = route_of_class(routes, "realtime");
    json_t *paths = json_pack("{sO sO so}", "realtime", realtime, "best_effort",
                              route_of_class(routes, "best_effort"), "hop_count",
                              shortest_path(topology, realtime));

    json_decref(reply);
    return write_json(views, paths, out);
}
