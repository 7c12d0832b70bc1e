/* The values in a JSON map, however they are spelt. */
#include <strings.h>

#include "reader.h"

const json_t *map_field(const json_t *item, const char *key)
{
    const json_t *places[] = {item, json_object_get(item, "properties")};

    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        const json_t *value = json_object_get(places[i], key);

        if (value && !json_is_null(value) && !(json_is_string(value) && !json_string_length(value)))
            return value;
    }
    return NULL;
}

static bool refuse(struct map_reader *reader, const char *key, const char *wanted,
                   const json_t *value)
{
    char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));

    error_set(&reader->error, "\"%s\" must be %s, not %.60s", key, wanted, text ? text : "this");
    free(text);
    return false;
}

bool map_as_number(const json_t *value, double *number)
{
    *number = json_number_value(value);
    return json_is_number(value) ||
           (json_is_string(value) && topology_parse_number(json_string_value(value), number));
}

bool map_read_number(struct map_reader *reader, const json_t *item, const char *key, double low,
                     double high, double *number)
{
    const json_t *value = map_field(item, key);
    char wanted[64];

    if (!value || (map_as_number(value, number) && *number >= low && *number <= high))
        return true;
    snprintf(wanted, sizeof(wanted), "a number from %.0f to %.0f", low, high);
    return refuse(reader, key, wanted, value);
}

bool map_read_flag(struct map_reader *reader, const json_t *item, const char *key, bool *flag)
{
    const json_t *value = map_field(item, key);
    const char *word = json_is_string(value) ? json_string_value(value) : "";
    double number;

    if (json_is_boolean(value))
        *flag = json_is_true(value);
    else if (strcasecmp(word, "true") == 0 || strcasecmp(word, "false") == 0)
        *flag = strcasecmp(word, "true") == 0;
    else if (map_as_number(value, &number) && (number == 0 || number == 1))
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

bool map_as_word(const json_t *value, char word[ID_SIZE])
{
    if (json_is_integer(value))
        snprintf(word, ID_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(word, ID_SIZE, "%.15g", json_real_value(value));
    else if (!json_is_string(value) || !trim(json_string_value(value), word))
        return false;
    return *word;
}

static bool read_node_id(struct map_reader *reader, const json_t *item, const char *key,
                         uint32_t *node)
{
    const json_t *value = json_object_get(item, key);
    char id[ID_SIZE];

    if (!json_is_object(item))
        return error_set(&reader->error, "must be an object with \"%s\"", key);
    if (!value)
        return error_set(&reader->error, "\"%s\" is missing", key);
    if (!map_as_word(value, id))
        return refuse(reader, key, "a number or text of 1 to 255 bytes", value);
    *node = topology_add_node(reader->topology, id, &reader->error);
    return *node != NO_NODE;
}

uint32_t whole_kbps(double kbps)
{
    return kbps > 0 ? (uint32_t)lround(fmax(kbps, 1)) : 0;
}

const char *link_type_name(enum link_type type)
{
    static const char *const names[] = {"wifi", "vpn", "other"};

    return names[type];
}

bool map_read_type(struct map_reader *reader, const json_t *item, enum link_type *type)
{
    const json_t *value = map_field(item, "type");
    char word[ID_SIZE] = "wifi";

    if (value && !map_as_word(value, word))
        return refuse(reader, "type", "a word such as \"wifi\"", value);
    *type = LINK_TYPE_WIFI;
    while (*type < LINK_TYPE_OTHER && strcasecmp(word, link_type_name(*type)) != 0)
        (*type)++;
    if (strcasecmp(word, link_type_name(*type)) != 0 && !reader->odd_types++)
        memcpy(reader->first_odd_type, word, ID_SIZE);
    return true;
}

bool map_read_cost(struct map_reader *reader, const json_t *item, const char *key, double *cost)
{
    const json_t *value = map_field(item, key);

    if (map_as_number(value, cost))
        return true;

    /* That is olsrd's word for the cost of a broken link. */
    bool broken = json_is_string(value) && strcasecmp(json_string_value(value), "INFINITE") == 0;

    *cost = broken ? INFINITY : NAN;
    return !value || broken || !reader->cost_is_etx || refuse(reader, key, "an ETX", value);
}

struct topology_node *map_declare_node(struct map_reader *reader, const json_t *item,
                                       const char *id_key)
{
    static const char *const name_keys[] = {"hostname", "name", "label"};
    size_t known = reader->topology->nodes.count;
    uint32_t index = 0;
    char name[ID_SIZE];

    if (!read_node_id(reader, item, id_key, &index))
        return NULL;
    reader->repeated_nodes += index < known;

    struct topology_node *node = &reader->topology->nodes.items[index];

    for (size_t i = 0; i < ARRAY_SIZE(name_keys) && !node->name; i++)
        if (map_as_word(map_field(item, name_keys[i]), name) && strcmp(name, node->id) != 0)
            node->name = strdup(name);
    return node;
}

bool map_read_ends(struct map_reader *reader, const json_t *item, const char *from_key,
                   const char *to_key, struct listing *link)
{
    *link = (struct listing){.bandwidth_kbps = {NAN, NAN}, .delivery = {NAN, NAN}, .cost = NAN};
    return read_node_id(reader, item, from_key, &link->ends[0]) &&
           read_node_id(reader, item, to_key, &link->ends[1]);
}

bool map_read_list(struct map_reader *reader, const json_t *document, const char *key,
                   bool (*read_item)(struct map_reader *reader, const json_t *item))
{
    const json_t *list = json_object_get(document, key), *item;
    size_t i;

    if (!json_is_array(list))
        return error_set(&reader->error, "\"%s\" %s", key, list ? "must be a list" : "is missing");
    json_array_foreach (list, i, item) {
        if (!read_item(reader, item)) {
            const struct error cause = reader->error;

            return error_set(&reader->error, "%s[%zu]: %s", key, i, cause.text);
        }
    }
    return true;
}
