/* meshviewer.json, which Yanic writes for the maps of Gluon and batman-adv communities. */
#include "reader.h"

#define METRES_PER_DEGREE 111320

static void read_place(const json_t *location, struct point *place)
{
    double latitude, longitude;

    if (map_as_number(map_field(location, "latitude"), &latitude) &&
        map_as_number(map_field(location, "longitude"), &longitude))
        *place = (struct point){longitude * METRES_PER_DEGREE * cos(latitude * M_PI / 180),
                                latitude * METRES_PER_DEGREE};
}

static bool read_node(struct map_reader *reader, const json_t *item)
{
    bool online = true;
    char id[ID_SIZE];

    if (!map_read_flag(reader, item, "is_online", &online))
        return false;
    if (!online && map_as_word(map_field(item, "node_id"), id))
        return json_object_set_new(reader->offline, id, json_true()) == 0 ||
               error_set(&reader->error, "out of memory");

    struct topology_node *node = map_declare_node(reader, item, "node_id");

    if (node)
        read_place(map_field(item, "location"), &node->place);
    return node && map_read_flag(reader, item, "is_gateway", &node->gateway);
}

static bool ends_offline(const struct map_reader *reader, const json_t *item, const char *key)
{
    char id[ID_SIZE];

    return map_as_word(map_field(item, key), id) && json_object_get(reader->offline, id);
}

static bool read_link(struct map_reader *reader, const json_t *item)
{
    struct listing link;

    if (ends_offline(reader, item, "source") || ends_offline(reader, item, "target"))
        return true;
    if (!map_read_ends(reader, item, "source", "target", &link) ||
        !map_read_number(reader, item, "source_tq", 0, 1, &link.delivery[0]) ||
        !map_read_number(reader, item, "target_tq", 0, 1, &link.delivery[1]) ||
        !map_read_type(reader, item, &link.type))
        return false;

    /* An end that does not report has 0. batman-adv's TQ at the other end proves both directions.
     */
    if (fmin(link.delivery[0], link.delivery[1]) == 0 &&
        fmax(link.delivery[0], link.delivery[1]) > 0) {
        link.delivery[0] = link.delivery[1] = fmax(link.delivery[0], link.delivery[1]);
        reader->one_sided_links++;
    }
    return map_list_link(reader, &link);
}

bool meshviewer_read(struct map_reader *reader, const json_t *document)
{
    struct topology *topology = reader->topology;

    reader->parallel_links = true;
    reader->offline = json_object();
    if (!map_read_list(reader, document, "nodes", read_node))
        return false;

    /* A node that is listed twice is online if either entry says so. */
    FOR_EACH (node, topology->nodes)
        json_object_del(reader->offline, node->id);
    reader->declared_nodes = topology->nodes.count;
    if (!reader->declared_nodes)
        return error_set(&reader->error, "every node of this meshviewer map is offline");
    if (!map_read_list(reader, document, "links", read_link))
        return false;
    if (json_object_size(reader->offline))
        topology_note(topology, "Nodes that are offline, and left out with their links: %zu.",
                      json_object_size(reader->offline));
    if (reader->one_sided_links)
        topology_note(topology, "Links that only one end reports, taken as equal both ways: %zu.",
                      reader->one_sided_links);
    return true;
}
