/* NetJSON NetworkGraphs and their plainer relatives, as untidy as real exports are. */
#include "qolsr/text.h"
#include "reader.h"

static bool read_node(struct map_reader *reader, const json_t *item)
{
    struct topology_node *node = map_declare_node(reader, item, "id");

    if (!node)
        return false;

    double uplink_kbps = node->uplink_kbps;
    struct point place;

    /* Places only serve the map, so another program's idea of x and y is no error. */
    if (map_as_number(map_field(item, "x"), &place.x) &&
        map_as_number(map_field(item, "y"), &place.y))
        node->place = place;
    if (!map_read_number(reader, item, "busy", 0, 1, &node->busy) ||
        !map_read_number(reader, item, "uplink_kbps", 0, TOPOLOGY_MAX_KBPS, &uplink_kbps))
        return false;
    node->uplink_kbps = whole_kbps(uplink_kbps);
    node->gateway |= node->uplink_kbps > 0;
    return map_read_flag(reader, item, "gateway", &node->gateway);
}

static bool read_link(struct map_reader *reader, const json_t *item)
{
    struct listing link;
    double frequency_mhz = 0;

    if (!map_read_ends(reader, item, "source", "target", &link) ||
        !map_read_number(reader, item, "bandwidth_kbps", 0, TOPOLOGY_MAX_KBPS,
                         &link.bandwidth_kbps[0]) ||
        !map_read_number(reader, item, "reverse_bandwidth_kbps", 0, TOPOLOGY_MAX_KBPS,
                         &link.bandwidth_kbps[1]) ||
        !map_read_number(reader, item, "source_tq", 0, 1, &link.delivery[0]) ||
        !map_read_number(reader, item, "target_tq", 0, 1, &link.delivery[1]) ||
        !map_read_number(reader, item, "frequency_mhz", 0, UINT16_MAX, &frequency_mhz) ||
        !map_read_type(reader, item, &link.type) ||
        !map_read_cost(reader, item, "cost", &link.cost))
        return false;
    link.frequency_mhz = link.type == LINK_TYPE_WIFI ? (uint32_t)frequency_mhz : 0;
    return map_list_link(reader, &link);
}

/* A misspelt key would pass for an absent one, and its value be assumed instead. */
static bool note_misspelling(struct topology *topology, const json_t *object)
{
    static const char *const keys[] = {"bandwidth_kbps", "reverse_bandwidth_kbps",
                                       "source_tq",      "target_tq",
                                       "uplink_kbps",    "source",
                                       "target"};
    const char *key;
    const json_t *value;

    json_object_foreach ((json_t *)object, key, value) {
        const char *meant = text_nearest(key, keys, ARRAY_SIZE(keys));

        if (meant && !json_object_get(object, meant) && strchr(meant, '_')) {
            topology_note(topology, "The key \"%s\" is not read. Is it meant to be \"%s\"?", key,
                          meant);
            return true;
        }
    }
    return false;
}

static void note_misspellings(struct topology *topology, const json_t *list)
{
    const json_t *item;
    size_t i;

    json_array_foreach (list, i, item)
        if (note_misspelling(topology, item) ||
            note_misspelling(topology, json_object_get(item, "properties")))
            return;
}

bool netjson_read(struct map_reader *reader, const json_t *graph)
{
    const char *metric = json_string_value(json_object_get(graph, "metric"));

    /* olsrd names its algorithm here: "etx_ff", "etx_ffeth". */
    reader->cost_is_etx |= metric && strcasestr(metric, "etx");
    if (!map_read_list(reader, graph, "nodes", read_node))
        return false;
    reader->declared_nodes = reader->topology->nodes.count;
    note_misspellings(reader->topology, json_object_get(graph, "nodes"));
    note_misspellings(reader->topology, json_object_get(graph, "links"));
    return map_read_list(reader, graph, "links", read_link);
}

static json_t *node_json(const struct topology_node *node)
{
    bool placed = !isnan(node->place.x);

    return json_pack("{ss ss* s{sf sb so* so* so*}}", "id", node->id, "label", node->name,
                     "properties", "busy", node->busy, "gateway", node->gateway, "uplink_kbps",
                     node->uplink_kbps ? json_integer(node->uplink_kbps) : NULL, "x",
                     placed ? json_real(node->place.x) : NULL, "y",
                     placed ? json_real(node->place.y) : NULL);
}

static json_t *link_json(const struct topology *topology, const struct topology_link *link)
{
    const struct topology_node *nodes = topology->nodes.items;
    double etx = 1 / fmax(link->delivery[0] * link->delivery[1], 1e-6);

    return json_pack("{ss ss sf s{ss sI sI sf sf so*}}", "source", nodes[link->ends[0]].id,
                     "target", nodes[link->ends[1]].id, "cost", etx, "properties", "type",
                     link_type_name(link->type), "bandwidth_kbps",
                     (json_int_t)link->bandwidth_kbps[0], "reverse_bandwidth_kbps",
                     (json_int_t)link->bandwidth_kbps[1], "source_tq", link->delivery[0],
                     "target_tq", link->delivery[1], "frequency_mhz",
                     link->frequency_mhz ? json_integer(link->frequency_mhz) : NULL);
}

json_t *topology_to_json(const struct topology *topology)
{
    json_t *nodes = json_array(), *links = json_array();
    json_t *graph =
        json_pack("{ss ss ss ss so so}", "type", "NetworkGraph", "protocol", "qolsr", "version",
                  QOLSR_VERSION, "metric", "ETX", "nodes", nodes, "links", links);
    bool ok = graph;

    FOR_EACH (node, topology->nodes)
        ok = ok && json_array_append_new(nodes, node_json(node)) == 0;
    FOR_EACH (link, topology->links)
        ok = ok && json_array_append_new(links, link_json(topology, link)) == 0;
    if (!ok)
        json_decref(graph);
    return ok ? graph : NULL;
}
