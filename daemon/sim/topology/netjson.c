/* NetJSON NetworkGraphs and their plainer relatives, as untidy as real exports are. */
#include <math.h>
#include <strings.h>

#include "qolsr/text.h"
#include "sources.h"

#define ID_SIZE (TOPOLOGY_MAX_ID_BYTES + 1)

/* A link as the file lists it. What it does not give is NAN. */
struct listing {
    uint32_t ends[2];
    double bandwidth_kbps[2], delivery[2], cost;
    enum link_type type;
    size_t order;
};

struct reader {
    struct topology *topology;
    ARRAY(struct listing) listings;
    size_t repeated_nodes, loops;
    struct error error; /* about the item in hand */
};

static const char *const type_names[] = {"wifi", "vpn", "other"};

/* A value on the item or under its "properties". Null and "" count as absent. */
static const json_t *field(const json_t *item, const char *key)
{
    const json_t *places[] = {item, json_object_get(item, "properties")};

    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        const json_t *value = json_object_get(places[i], key);

        if (value && !json_is_null(value) && !(json_is_string(value) && !json_string_length(value)))
            return value;
    }
    return NULL;
}

static bool refuse(struct reader *reader, const char *key, const char *wanted, const json_t *value)
{
    char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));

    error_set(&reader->error, "\"%s\" must be %s, not %.60s", key, wanted, text ? text : "this");
    free(text);
    return false;
}

static bool as_number(const json_t *value, double *number)
{
    *number = json_number_value(value);
    return json_is_number(value) ||
           (json_is_string(value) && topology_parse_number(json_string_value(value), number));
}

/* Leaves `*number` alone if the item has no such value. */
static bool read_number(struct reader *reader, const json_t *item, const char *key, double low,
                        double high, double *number)
{
    const json_t *value = field(item, key);
    char wanted[64];

    if (!value || (as_number(value, number) && *number >= low && *number <= high))
        return true;
    snprintf(wanted, sizeof(wanted), "a number from %.0f to %.0f", low, high);
    return refuse(reader, key, wanted, value);
}

static bool read_flag(struct reader *reader, const json_t *item, const char *key, bool *flag)
{
    const json_t *value = field(item, key);
    const char *word = json_is_string(value) ? json_string_value(value) : "";
    double number;

    if (json_is_boolean(value))
        *flag = json_is_true(value);
    else if (strcasecmp(word, "true") == 0 || strcasecmp(word, "false") == 0)
        *flag = strcasecmp(word, "true") == 0;
    else if (as_number(value, &number) && (number == 0 || number == 1))
        *flag = number == 1;
    else if (value)
        return refuse(reader, key, "true or false", value);
    return true;
}

/* Copies text without the blanks around it. False if it is too long. */
static bool trim(const char *text, char copy[ID_SIZE])
{
    text += strspn(text, " \t");

    size_t length = strlen(text);

    while (length && strchr(" \t", text[length - 1]))
        length--;
    snprintf(copy, ID_SIZE, "%.*s", (int)MIN(length, ID_SIZE), text);
    return length < ID_SIZE;
}

/* 7, 7.0 and "7" are the same word. */
static bool as_word(const json_t *value, char word[ID_SIZE])
{
    if (json_is_integer(value))
        snprintf(word, ID_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(word, ID_SIZE, "%.15g", json_real_value(value));
    else if (!json_is_string(value) || !trim(json_string_value(value), word))
        return false;
    return *word;
}

static bool read_node_id(struct reader *reader, const json_t *item, const char *key, uint32_t *node)
{
    const json_t *value = json_object_get(item, key);
    char id[ID_SIZE];

    if (!json_is_object(item))
        return error_set(&reader->error, "must be an object with \"%s\"", key);
    if (!value)
        return error_set(&reader->error, "\"%s\" is missing", key);
    if (!as_word(value, id))
        return refuse(reader, key, "a number or text of 1 to 255 bytes", value);
    *node = topology_add_node(reader->topology, id, &reader->error);
    return *node != NO_NODE;
}

static uint32_t whole_kbps(double kbps)
{
    return kbps > 0 ? (uint32_t)lround(fmax(kbps, 1)) : 0;
}

static bool read_node(struct reader *reader, const json_t *item)
{
    static const char *const name_keys[] = {"hostname", "name", "label"};
    size_t known = reader->topology->nodes.count;
    uint32_t index = 0;
    char name[ID_SIZE];

    if (!read_node_id(reader, item, "id", &index))
        return false;
    reader->repeated_nodes += index < known;

    struct topology_node *node = &reader->topology->nodes.items[index];
    double uplink_kbps = node->uplink_kbps;
    struct point place;

    for (size_t i = 0; i < ARRAY_SIZE(name_keys) && !node->name; i++)
        if (as_word(field(item, name_keys[i]), name) && strcmp(name, node->id) != 0)
            node->name = strdup(name);
    /* Places only serve the map, so another program's idea of x and y is no error. */
    if (as_number(field(item, "x"), &place.x) && as_number(field(item, "y"), &place.y))
        node->place = place;
    if (!read_number(reader, item, "busy", 0, 1, &node->busy) ||
        !read_number(reader, item, "uplink_kbps", 0, TOPOLOGY_MAX_KBPS, &uplink_kbps))
        return false;
    node->uplink_kbps = whole_kbps(uplink_kbps);
    node->gateway |= node->uplink_kbps > 0;
    return read_flag(reader, item, "gateway", &node->gateway);
}

static bool read_type(struct reader *reader, const json_t *item, enum link_type *type)
{
    const json_t *value = field(item, "type");
    char word[ID_SIZE] = "wifi";

    if (value && !as_word(value, word))
        return refuse(reader, "type", "a word such as \"wifi\"", value);
    *type = LINK_TYPE_WIFI;
    while (*type < LINK_TYPE_OTHER && strcasecmp(word, type_names[*type]) != 0)
        (*type)++;
    return true;
}

static bool read_link(struct reader *reader, const json_t *item)
{
    struct listing link = {
        .bandwidth_kbps = {NAN, NAN}, .delivery = {NAN, NAN}, .order = reader->listings.count};

    if (!read_node_id(reader, item, "source", &link.ends[0]) ||
        !read_node_id(reader, item, "target", &link.ends[1]) ||
        !read_number(reader, item, "bandwidth_kbps", 0, TOPOLOGY_MAX_KBPS,
                     &link.bandwidth_kbps[0]) ||
        !read_number(reader, item, "reverse_bandwidth_kbps", 0, TOPOLOGY_MAX_KBPS,
                     &link.bandwidth_kbps[1]) ||
        !read_number(reader, item, "source_tq", 0, 1, &link.delivery[0]) ||
        !read_number(reader, item, "target_tq", 0, 1, &link.delivery[1]) ||
        !read_type(reader, item, &link.type))
        return false;
    if (!as_number(field(item, "cost"), &link.cost))
        link.cost = NAN;
    if (link.ends[0] == link.ends[1]) {
        reader->loops++;
        return true;
    }
    return ARRAY_PUSH(reader->listings, link) || error_set(&reader->error, "out of memory");
}

static uint64_t pair_of(const struct listing *link)
{
    return (uint64_t)MIN(link->ends[0], link->ends[1]) << 32 | MAX(link->ends[0], link->ends[1]);
}

static int compare_listings(const void *left, const void *right)
{
    const struct listing *a = left, *b = right;

    return pair_of(a) != pair_of(b) ? COMPARE(pair_of(a), pair_of(b)) : COMPARE(a->order, b->order);
}

/* Of several figures for one direction the best counts, as it would for the daemon. */
static void merge_listing(struct listing *link, const struct listing *again)
{
    int turned = link->ends[0] != again->ends[0];

    if (fmax(again->bandwidth_kbps[0], again->bandwidth_kbps[1]) >
        fmax(0, fmax(link->bandwidth_kbps[0], link->bandwidth_kbps[1])))
        link->type = again->type;
    for (int i = 0; i < 2; i++) {
        link->bandwidth_kbps[i] = fmax(link->bandwidth_kbps[i], again->bandwidth_kbps[i ^ turned]);
        link->delivery[i] = fmax(link->delivery[i], again->delivery[i ^ turned]);
    }
    link->cost = fmin(link->cost, again->cost);
}

static bool has_only_cost(const struct listing *link)
{
    return link->cost > 1 && isnan(link->delivery[0]) && isnan(link->delivery[1]);
}

static struct topology_link with_defaults(const struct listing *listing, bool cost_is_etx)
{
    struct topology_link link = {.type = listing->type};
    double delivery = cost_is_etx && has_only_cost(listing) ? 1 / sqrt(listing->cost) : 1;

    for (int i = 0; i < 2; i++) {
        link.ends[i] = listing->ends[i];
        link.bandwidth_kbps[i] =
            whole_kbps(listing->bandwidth_kbps[listing->bandwidth_kbps[i] > 0 ? i : !i]);
        link.delivery[i] = isnan(listing->delivery[i]) ? delivery : listing->delivery[i];
    }
    return link;
}

static bool add_links(struct reader *reader, struct error *error)
{
    struct topology *topology = reader->topology;
    struct listing *listings = reader->listings.items;
    size_t count = reader->listings.count, costed = 0;

    ARRAY_SORT(reader->listings, compare_listings);
    for (size_t i = 0; i < count;) {
        struct listing *first = &listings[i++];

        while (i < count && pair_of(&listings[i]) == pair_of(first))
            merge_listing(first, &listings[i++]);
        costed += has_only_cost(first);

        struct topology_link link = with_defaults(first, topology->options.cost_is_etx);

        if (!topology_add_link(topology, &link, error))
            return false;
    }
    if (count > topology->links.count)
        topology_note(topology, "Links listed again, and merged: %zu.",
                      count - topology->links.count);
    if (costed)
        topology_note(topology, "Links with a cost above 1 and no delivery ratios: %zu. %s", costed,
                      topology->options.cost_is_etx
                          ? "The cost is read as ETX, with equal loss both ways."
                          : "They count as lossless; --cost-is-etx reads the cost as ETX.");
    return true;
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

static bool read_list(struct reader *reader, const json_t *graph, const char *key,
                      bool (*read_item)(struct reader *, const json_t *), struct error *error)
{
    const json_t *list = json_object_get(graph, key), *item;
    bool noted = false;
    size_t i;

    if (!json_is_array(list))
        return error_set(error, "\"%s\" %s", key, list ? "must be a list" : "is missing");
    json_array_foreach (list, i, item) {
        if (!read_item(reader, item))
            return error_set(error, "%s[%zu]: %s", key, i, reader->error.text);
        noted = noted || note_misspelling(reader->topology, item) ||
                note_misspelling(reader->topology, json_object_get(item, "properties"));
    }
    return true;
}

static bool read_graph(struct reader *reader, const json_t *graph, struct error *error)
{
    struct topology *topology = reader->topology;

    if (!json_is_object(graph))
        return error_set(error, "expected an object with \"nodes\" and \"links\"");
    if (!read_list(reader, graph, "nodes", read_node, error))
        return false;

    size_t declared = topology->nodes.count;

    if (!read_list(reader, graph, "links", read_link, error))
        return false;
    if (reader->repeated_nodes)
        topology_note(topology, "Nodes listed again, and merged: %zu.", reader->repeated_nodes);
    if (topology->nodes.count > declared)
        topology_note(topology, "Nodes that only links mention, and added: %zu (first: \"%s\").",
                      topology->nodes.count - declared, topology->nodes.items[declared].id);
    if (reader->loops)
        topology_note(topology, "Links from a node to itself, and left out: %zu.", reader->loops);
    return add_links(reader, error);
}

bool netjson_read(struct topology *topology, const json_t *document, struct error *error)
{
    const json_t *inner = json_object_get(document, "topology");
    struct reader reader = {.topology = topology};
    bool ok = read_graph(&reader, json_is_object(inner) ? inner : document, error);

    ARRAY_FREE(reader.listings);
    return ok;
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

    return json_pack("{ss ss sf s{ss sI sI sf sf}}", "source", nodes[link->ends[0]].id, "target",
                     nodes[link->ends[1]].id, "cost", etx, "properties", "type",
                     type_names[link->type], "bandwidth_kbps", (json_int_t)link->bandwidth_kbps[0],
                     "reverse_bandwidth_kbps", (json_int_t)link->bandwidth_kbps[1], "source_tq",
                     link->delivery[0], "target_tq", link->delivery[1]);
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
