/* The choice of a reader for a topology. */
#include <unistd.h>

#include "qolsr/text.h"
#include "reader.h"

#define DEFAULT_RANGE_M 250

static void begin(struct topology *topology, const struct topology_options *options)
{
    topology->options = *options;
    if (options->range_m <= 0)
        topology->options.range_m = DEFAULT_RANGE_M;
}

/* The first item of a list that has the key, or NULL. */
static const json_t *first_with(const json_t *list, const char *key)
{
    const json_t *item;
    size_t i;

    json_array_foreach (list, i, item)
        if (json_object_get(item, key))
            return item;
    return NULL;
}

/* Takes a map out of a NetworkCollection, a view of ours, or the "data" of olsrd 0.6. */
static const json_t *unwrap(const json_t *document)
{
    const json_t *inner[] = {json_object_get(document, "topology"),
                             first_with(json_object_get(document, "collection"), "links"),
                             first_with(json_object_get(document, "data"), "topology")};

    for (size_t i = 0; i < ARRAY_SIZE(inner); i++)
        if (json_is_object(inner[i]))
            return inner[i];
    return document;
}

static bool read_format(struct map_reader *reader, const json_t *map)
{
    const json_t *nodes = json_object_get(map, "nodes");

    if (!json_is_object(map))
        return error_set(&reader->error, "expected an object with \"nodes\" and \"links\"");
    if (!nodes && json_is_array(json_object_get(map, "topology")))
        return jsoninfo_read(reader, map);
    if (first_with(nodes, "node_id") && !first_with(nodes, "id"))
        return meshviewer_read(reader, map);
    if (first_with(nodes, "nodeinfo"))
        return error_set(&reader->error, "this is a map's nodes.json, which has no links; use "
                                         "the meshviewer.json beside it");
    return netjson_read(reader, map);
}

static void note_islands(struct topology *topology)
{
    uint32_t parts[TOPOLOGY_MAX_NODES], sizes[TOPOLOGY_MAX_NODES] = {0}, count = 0, largest = 0;

    for (uint32_t node = 0; node < topology->nodes.count; node++)
        parts[node] = node;
    FOR_EACH (link, topology->links)
        if (link->delivery[0] * link->delivery[1] > 0 || topology->options.lossless)
            parts[root_of(parts, link->ends[0])] = root_of(parts, link->ends[1]);
    for (uint32_t node = 0; node < topology->nodes.count; node++) {
        uint32_t size = ++sizes[root_of(parts, node)];

        count += size == 1;
        largest = MAX(largest, size);
    }
    if (count > 1)
        topology_note(topology,
                      "Islands that no working link joins: %u. The largest has %u of %zu "
                      "nodes. Only pairs on one island count.",
                      count, largest, topology->nodes.count);
}

static bool check_channels(const struct topology *topology, struct error *error)
{
    uint32_t(*channels)[TOPOLOGY_MAX_CHANNELS] =
        calloc(topology->nodes.count + 1, sizeof(*channels));
    bool ok = channels || error_set(error, "out of memory");

    for (size_t i = 0; channels && ok && i < 2 * topology->links.count; i++) {
        const struct topology_link *link = &topology->links.items[i / 2];
        uint32_t node = link->ends[i % 2], mark = link->frequency_mhz + 1, *slot = channels[node];

        while (slot < channels[node] + TOPOLOGY_MAX_CHANNELS && *slot && *slot != mark)
            slot++;
        if (slot < channels[node] + TOPOLOGY_MAX_CHANNELS)
            *slot = mark;
        else
            ok = error_set(error, "node \"%s\" has links on more than %d channels",
                           topology->nodes.items[node].id, TOPOLOGY_MAX_CHANNELS);
    }
    free(channels);
    return ok;
}

static bool read_json(struct topology *topology, const json_t *document, struct error *error)
{
    struct map_reader reader = {.topology = topology, .cost_is_etx = topology->options.cost_is_etx};
    bool ok = read_format(&reader, unwrap(document)) && map_add_links(&reader) &&
              check_channels(topology, &reader.error);

    if (ok)
        note_islands(topology);
    else
        *error = reader.error;
    ARRAY_FREE(reader.listings);
    json_decref(reader.offline);
    return ok;
}

static bool finish(struct topology *topology, struct error *error)
{
    if (!topology->nodes.count)
        return error_set(error, "there are no nodes");
    assume_bandwidths(topology);
    if (topology->options.lossless) {
        FOR_EACH (link, topology->links)
            link->delivery[0] = link->delivery[1] = 1;
        topology_note(topology, "Loss is off: every link delivers every packet.");
    }
    return true;
}

bool topology_from_json(struct topology *topology, const json_t *document,
                        const struct topology_options *options, struct error *error)
{
    begin(topology, options);
    return read_json(topology, document, error) && finish(topology, error);
}

static bool read_text(struct topology *topology, char *text, struct error *error)
{
    /* jsoninfo answers with HTTP headers, which nc and `curl -i` save too. */
    if (strncmp(text, "HTTP/", 5) == 0 && strstr(text, "\n\n"))
        text = strstr(text, "\n\n");

    char first = text[strspn(text, " \t\n")];
    json_error_t problem;

    if (!first)
        return error_set(error, "the file is empty");
    if (first != '{' && first != '[') {
        if (strstr(text, "$node_"))
            return setdest_read(topology, text, error);
        return error_set(error, "line 1: neither a JSON topology, which starts with '{', nor an "
                                "ns-2 movement file; to save a live mesh, use "
                                "`qolsr topology --json`");
    }

    json_t *document = json_loads(text, 0, &problem);

    if (!document)
        return error_set(
            error, "line %d, column %d: %s%s", problem.line, problem.column, problem.text,
            json_error_code(&problem) == json_error_invalid_utf8 ? "; save the file as UTF-8" : "");

    bool ok = read_json(topology, document, error);

    json_decref(document);
    return ok;
}

bool topology_load(struct topology *topology, const char *source,
                   const struct topology_options *options, struct error *error)
{
    struct error cause;
    bool ok;

    begin(topology, options);
    if (is_layout_recipe(source) && access(source, F_OK) != 0) {
        ok = generate_layout(topology, source, &cause);
    } else {
        char *text = text_read_file(source, TOPOLOGY_MAX_FILE_BYTES, error);

        if (!text)
            return false;
        ok = read_text(topology, text, &cause);
        free(text);
    }
    return (ok && finish(topology, &cause)) || error_set(error, "%s: %s", source, cause.text);
}
