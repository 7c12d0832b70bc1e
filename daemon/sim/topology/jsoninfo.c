/* The answer of olsrd's jsoninfo plugin to /topology or /all. */
#include "reader.h"

/* Each direction is an entry of its own, with the qualities as its last hop knows them. */
static bool read_edge(struct map_reader *reader, const json_t *item)
{
    struct listing link;

    if (!map_read_ends(reader, item, "lastHopIP", "destinationIP", &link) ||
        !map_read_number(reader, item, "neighborLinkQuality", 0, 1, &link.delivery[0]) ||
        !map_read_number(reader, item, "linkQuality", 0, 1, &link.delivery[1]) ||
        !map_read_cost(reader, item, "tcEdgeCost", &link.cost))
        return false;

    /* Only etx_ffeth has a cost under 1, and gives it to Ethernet. */
    link.type = link.cost > 0 && link.cost < 1 ? LINK_TYPE_OTHER : LINK_TYPE_WIFI;
    return map_list_link(reader, &link);
}

static void mark_gateways(struct topology *topology, const json_t *announcements)
{
    const json_t *item;
    char id[ID_SIZE];
    double length;
    size_t i;

    json_array_foreach (announcements, i, item) {
        uint32_t node =
            map_as_word(map_field(item, "gateway"), id) ? topology_find(topology, id) : NO_NODE;

        if (node != NO_NODE && map_as_number(map_field(item, "genmask"), &length) && length == 0)
            topology->nodes.items[node].gateway = true;
    }
}

bool jsoninfo_read(struct map_reader *reader, const json_t *document)
{
    reader->cost_is_etx = true;
    if (!map_read_list(reader, document, "topology", read_edge))
        return false;
    reader->declared_nodes = reader->topology->nodes.count;
    mark_gateways(reader->topology, json_object_get(document, "hna"));
    topology_note(reader->topology, "olsrd does not say what kind a link is: all count as wifi, "
                                    "but for those that cost less than 1.");
    return true;
}
