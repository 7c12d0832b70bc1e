/* Settings that are lists of prefixes, addresses, ports or multipliers. */
#include "setting.h"

static bool add_item(const struct setting *setting, const char *text, void *base, struct error *why)
{
    const struct item_type *type = setting->type->item;
    char *items = (char *)base + setting->items_offset;
    size_t *count = (void *)((char *)base + setting->count_offset);
    union {
        struct prefix prefix;
        struct port_range ports;
        struct lq_multiplier multiplier;
    } item;

    memset(&item, 0, sizeof(item));
    if (!type->parse(text, &item, why))
        return false;
    for (size_t i = 0; i < *count; i++) {
        if (memcmp(items + i * type->size, &item, type->size) == 0)
            return true;
        if (type->key_size && memcmp(items + i * type->size, &item, type->key_size) == 0)
            return error_set(why, "\"%.60s\" is the second for its %s", text, type->key_name);
    }
    if (*count == (size_t)setting->max)
        return error_set(why, "more than %.0f %s", setting->max, type->plural);
    memcpy(items + (*count)++ * type->size, &item, type->size);
    return true;
}

static json_t *show_items(const struct setting *setting, const void *base)
{
    const struct item_type *type = setting->type->item;
    const char *items = (const char *)base + setting->items_offset;
    const size_t *count = (const void *)((const char *)base + setting->count_offset);
    json_t *list = json_array();

    for (size_t i = 0; i < *count; i++)
        json_array_append_new(list, type->show(items + i * type->size));
    return list;
}

/* Zeroes the items too, so that equal settings are equal as memory. */
static void clear_items(const struct setting *setting, void *base)
{
    memset((char *)base + setting->items_offset, 0,
           (size_t)setting->max * setting->type->item->size);
    memset((char *)base + setting->count_offset, 0, sizeof(size_t));
}

#define LIST_OF(...)                                                                               \
    .parse = add_item, .show = show_items, .clear = clear_items, .item = &(const struct item_type) \
    {                                                                                              \
        __VA_ARGS__                                                                                \
    }

static bool parse_prefix(const char *text, void *item, struct error *why)
{
    return prefix_parse(text, item, why);
}

static bool parse_routable(const char *text, void *item, struct error *why)
{
    return prefix_parse(text, item, why) &&
           (prefix_is_routable(item) ||
            error_set(why, "%s is a range that cannot be routed", prefix_text(item).text));
}

static json_t *show_prefix(const void *item)
{
    return json_string(prefix_text(item).text);
}

const struct value_type value_prefixes = {
    LIST_OF(parse_routable, show_prefix, sizeof(struct prefix), .plural = "prefixes"),
    .allowed = "a list of up to 256 prefixes",
};

const struct value_type value_filters = {
    LIST_OF(parse_prefix, show_prefix, sizeof(struct prefix), .plural = "prefixes"),
    .allowed = "a list of up to 64 prefixes",
};

static json_t *show_host_or_prefix(const void *item)
{
    const struct prefix *prefix = item;

    return prefix->length == 8 * family_size(prefix->addr.family)
               ? json_string(addr_text(&prefix->addr).text)
               : show_prefix(prefix);
}

const struct value_type value_iface_addresses = {
    LIST_OF(parse_routable, show_host_or_prefix, sizeof(struct prefix), .plural = "addresses",
            .key_size = offsetof(struct addr, bytes), .key_name = "family"),
    .allowed = "an address or a prefix around it, or a list with one of each family",
};

static bool parse_addr(const char *text, void *item, struct error *why)
{
    return (addr_parse(text, item) && addr_is_routable(item)) ||
           error_set(why, "\"%.60s\" is not a routable IPv4 or IPv6 address", text);
}

static json_t *show_addr(const void *item)
{
    return json_string(addr_text(item).text);
}

const struct value_type value_targets = {
    LIST_OF(parse_addr, show_addr, sizeof(struct addr), .plural = "addresses"),
    .allowed = "a list of up to 8 addresses",
};

static bool parse_ports(const char *text, void *item, struct error *why)
{
    char *end;
    long first = strtol(text, &end, 10), last = first;

    if (*end == '-' || *end == ':') /* as nftables and iptables write a range */
        last = strtol(end + 1, &end, 10);
    if (*end || first < 1 || last < first || last > UINT16_MAX)
        return error_set(why,
                         "\"%.40s\" is not a port from 1 to 65535, or a range such as "
                         "\"10000-20000\"",
                         text);
    *(struct port_range *)item = (struct port_range){(uint16_t)first, (uint16_t)last};
    return true;
}

static json_t *show_ports(const void *item)
{
    const struct port_range *range = item;

    return range->first == range->last ? json_sprintf("%d", range->first)
                                       : json_sprintf("%d-%d", range->first, range->last);
}

const struct value_type value_ports = {
    LIST_OF(parse_ports, show_ports, sizeof(struct port_range), .plural = "ports and ranges"),
    .allowed = "a list of up to 64 ports, or ranges such as \"10000-20000\"",
    .bare = true,
};

static bool parse_multiplier(const char *text, void *item, struct error *why)
{
    struct lq_multiplier *multiplier = item;
    const char *equals = strchr(text, '=');
    struct addr_text neighbor;
    double factor;

    if (!equals || !setting_read_number(equals + 1, &factor) || factor < 0 || factor > 1)
        return error_set(why, "\"%.60s\" is not ADDRESS=FACTOR, with a factor from 0 to 1", text);
    multiplier->milli = (uint32_t)(factor * 1000 + 0.5); // NOLINT: lround() needs libm
    snprintf(neighbor.text, sizeof(neighbor.text), "%.*s", (int)(equals - text), text);
    return strcmp(neighbor.text, "default") == 0 ||
           parse_addr(neighbor.text, &multiplier->neighbor, why);
}

static json_t *show_multiplier(const void *item)
{
    const struct lq_multiplier *multiplier = item;
    struct addr_text neighbor = {"default"};

    if (multiplier->neighbor.family)
        neighbor = addr_text(&multiplier->neighbor);
    return json_sprintf("%s=%g", neighbor.text, multiplier->milli / 1000.0);
}

const struct value_type value_lq_multipliers = {
    LIST_OF(parse_multiplier, show_multiplier, sizeof(struct lq_multiplier),
            .plural = "multipliers", .key_size = sizeof(struct addr), .key_name = "neighbour"),
    .allowed = "a list of up to 16, each as \"10.0.0.7=0.5\" or \"default=0.5\"",
};
