/* The topology itself. */
#include <ctype.h>
#include <math.h>
#include <strings.h>

#include "qolsr/number.h"
#include "qolsr/topology.h"

static uint32_t index_of(const struct topology *topology, const char *id)
{
    const json_t *index = json_object_get(topology->index_by_id, id);

    return index ? (uint32_t)json_integer_value(index) : NO_NODE;
}

static bool append_node(struct topology *topology, const char *id, struct error *error)
{
    size_t index = topology->nodes.count;
    struct topology_node node = {.place = {NAN, NAN}};

    if (index == TOPOLOGY_MAX_NODES)
        return error_set(error, "more than %d nodes", TOPOLOGY_MAX_NODES);
    if (!*id || strlen(id) > TOPOLOGY_MAX_ID_BYTES)
        return error_set(error, "an id must have 1 to %d bytes", TOPOLOGY_MAX_ID_BYTES);
    if (!topology->index_by_id)
        topology->index_by_id = json_object();
    node.id = strdup(id);
    if (!node.id || !ARRAY_PUSH(topology->nodes, node)) {
        free(node.id);
        return error_set(error, "out of memory");
    }
    return json_object_set_new(topology->index_by_id, id, json_integer((json_int_t)index)) == 0 ||
           error_set(error, "out of memory");
}

uint32_t topology_add_node(struct topology *topology, const char *id, struct error *error)
{
    uint32_t index = index_of(topology, id);

    if (index == NO_NODE && append_node(topology, id, error))
        index = (uint32_t)topology->nodes.count - 1;
    return index;
}

bool topology_add_link(struct topology *topology, const struct topology_link *link,
                       struct error *error)
{
    if (topology->links.count == TOPOLOGY_MAX_LINKS)
        return error_set(error, "more than %d links", TOPOLOGY_MAX_LINKS);
    return ARRAY_PUSH(topology->links, *link) || error_set(error, "out of memory");
}

uint32_t topology_find(const struct topology *topology, const char *word)
{
    uint32_t index = index_of(topology, word);

    for (uint32_t i = 0; index == NO_NODE && i < topology->nodes.count; i++)
        if (strcasecmp(topology_label(topology, i), word) == 0)
            index = i;
    return index;
}

const char *topology_label(const struct topology *topology, uint32_t node)
{
    const struct topology_node *found = &topology->nodes.items[node];

    return found->name ? found->name : found->id;
}

void topology_note(struct topology *topology, const char *format, ...)
{
    va_list args;

    if (!topology->notes)
        topology->notes = json_array();
    va_start(args, format);
    json_array_append_new(topology->notes, json_vsprintf(format, args));
    va_end(args);
}

void topology_free(struct topology *topology)
{
    FOR_EACH (node, topology->nodes) {
        free(node->id);
        free(node->name);
    }
    ARRAY_FREE(topology->nodes);
    ARRAY_FREE(topology->links);
    ARRAY_FREE(topology->moves);
    json_decref(topology->index_by_id);
    json_decref(topology->notes);
    *topology = (struct topology){0};
}

bool topology_parse_number(const char *text, double *value)
{
    return number_parse(text, -INFINITY, INFINITY, value);
}

bool topology_parse_kbps(const char *text, uint32_t *kbps)
{
    static const char prefixes[] = "kmg";
    double value;
    const char *unit = number_scan(text, &value);

    if (!unit)
        return false;
    if (*unit) {
        const char *prefix = strchr(prefixes, tolower((unsigned char)*unit++));

        if (!prefix || (*unit && strcmp(unit, "bit/s") != 0 && strcmp(unit, "bit") != 0 &&
                        strcmp(unit, "bps") != 0))
            return false;
        value *= pow(1000, (double)(prefix - prefixes));
    }
    if (value < 1 || value > TOPOLOGY_MAX_KBPS)
        return false;
    *kbps = (uint32_t)lround(value);
    return true;
}
