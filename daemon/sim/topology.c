/* The topology itself, and the choice of a reader for it. */
#include <ctype.h>
#include <math.h>
#include <strings.h>
#include <unistd.h>

#include "qolsr/text.h"
#include "sources.h"

#define DEFAULT_RANGE_M 250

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

/* Returns what follows the number, or NULL. strtod() alone would take "nan" and "0x10" too. */
static const char *scan_number(const char *text, double *value)
{
    char *end;

    *value = strtod(text, &end);
    if (end == text || text + strspn(text, " \t+-.0123456789eE") < end || !isfinite(*value))
        return NULL;
    return end + strspn(end, " \t");
}

bool topology_parse_number(const char *text, double *value)
{
    const char *rest = scan_number(text, value);

    return rest && !*rest;
}

bool topology_parse_kbps(const char *text, uint32_t *kbps)
{
    static const char prefixes[] = "kmg";
    double value;
    const char *unit = scan_number(text, &value);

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

static void begin(struct topology *topology, const struct topology_options *options)
{
    topology->options = *options;
    if (options->range_m <= 0)
        topology->options.range_m = DEFAULT_RANGE_M;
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
    return netjson_read(topology, document, error) && finish(topology, error);
}

static bool read_text(struct topology *topology, char *text, struct error *error)
{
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

    bool ok = netjson_read(topology, document, error);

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
