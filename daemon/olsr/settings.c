/* The engine's defaults, and what follows from its settings. */
#include "node.h"

struct olsr_settings olsr_default_settings(void)
{
    return (struct olsr_settings){
        .names = true,
        .dialect = DIALECT_QOLSR,
        .hello_interval_ms = 2000,
        .tc_interval_ms = 5000,
        .willingness = WILL_DEFAULT,
        .adaptive_timers = true,
        .mpr_coverage = 1,
        .tc_redundancy = TC_AUTO,
        .metrics = {[CLASS_REALTIME] = METRIC_WIDEST, [CLASS_BEST_EFFORT] = METRIC_ETX},
        .bandwidth_change_percent = 10,
        .max_etx_milli = 10000,
        .default_bandwidth_kbps = 10000,
        .trigger_interval_ms = 1000,
        .gateway_mode = GATEWAY_PROACTIVE,
        .gateway_zone_hops = 3,
        .gateway_interval_ms = 5000,
        .automatic_flows = true,
        .choose_queue = true,
        .realtime_dscp = OLSR_DEFAULT_REALTIME_DSCP,
    };
}

const char *traffic_class_name(enum traffic_class traffic)
{
    return traffic == CLASS_REALTIME ? "realtime" : "best_effort";
}

static void derive_policies(struct olsr *node)
{
    const struct olsr_settings *settings = &node->settings;
    struct qos_policy *realtime = &node->policies[CLASS_REALTIME];
    struct qos_policy *best_effort = &node->policies[CLASS_BEST_EFFORT];

    *best_effort = (struct qos_policy){settings->metrics[CLASS_BEST_EFFORT], 0, UINT32_MAX};
    *realtime = (struct qos_policy){
        .metric = settings->metrics[CLASS_REALTIME],
        .min_width_kbps = settings->min_bandwidth_kbps,
        .max_etx = (uint32_t)MIN((uint64_t)settings->max_etx_milli * ETX_ONE / 1000, UINT32_MAX),
    };

    if (node->profile->restrict_policies)
        node->profile->restrict_policies(node->policies);
}

/* The list has room. FAMILY_NONE takes prefixes of either family. */
static void copy_prefixes(prefix_list *list, const struct prefix *prefixes, size_t count,
                          enum family family)
{
    list->count = 0;
    for (size_t i = 0; i < count; i++)
        if (!family || prefixes[i].addr.family == family)
            list->items[list->count++] = prefixes[i];
}

bool settings_adopt(struct olsr *node, const struct olsr_settings *settings)
{
    size_t announced = MIN(settings->announce_count, OLSR_MAX_ANNOUNCED);
    size_t accepted = MIN(settings->accept_count, OLSR_MAX_FILTERS);
    size_t denied = MIN(settings->deny_count, OLSR_MAX_FILTERS);

    if (!ARRAY_RESERVE(node->announce, announced) || !ARRAY_RESERVE(node->accept, accepted) ||
        !ARRAY_RESERVE(node->deny, denied))
        return false;
    copy_prefixes(&node->announce, settings->announce, announced, node->address.family);
    copy_prefixes(&node->accept, settings->accept, accepted, FAMILY_NONE);
    copy_prefixes(&node->deny, settings->deny, denied, FAMILY_NONE);

    node->settings = *settings;
    node->profile = profile_of(settings->dialect);
    node->settings.announce = node->announce.items;
    node->settings.announce_count = node->announce.count;
    node->settings.accept = node->accept.items;
    node->settings.accept_count = node->accept.count;
    node->settings.deny = node->deny.items;
    node->settings.deny_count = node->deny.count;
    if (!settings->names)
        node->settings.hostname[0] = '\0';
    derive_policies(node);
    return true;
}

void settings_free(struct olsr *node)
{
    ARRAY_FREE(node->announce);
    ARRAY_FREE(node->accept);
    ARRAY_FREE(node->deny);
}

static bool is_listed(const prefix_list *list, const struct prefix *prefix)
{
    FOR_EACH (entry, *list)
        if ((entry->length ? prefix->length >= entry->length : !prefix->length) &&
            prefix_contains(entry, &prefix->addr))
            return true;
    return false;
}

bool settings_permit(const struct olsr *node, const struct prefix *destination, bool announced)
{
    return !is_listed(&node->deny, destination) &&
           (!announced || !node->accept.count || is_listed(&node->accept, destination));
}

uint32_t hello_interval_ms(const struct olsr *node, const struct iface *iface)
{
    uint32_t own_ms = iface ? iface->info.settings.hello_interval_ms : 0;

    return own_ms ? own_ms : node->settings.hello_interval_ms;
}

uint32_t hello_validity_ms(const struct olsr *node, const struct iface *iface)
{
    uint32_t interval_ms = hello_interval_ms(node, iface);

    if (iface && iface->info.settings.hello_validity_ms)
        return iface->info.settings.hello_validity_ms;

    /* The node's validity may be too short for an interface with a longer interval. */
    if (node->settings.hello_validity_ms > interval_ms &&
        node->settings.hello_validity_ms != 3 * node->settings.hello_interval_ms)
        return node->settings.hello_validity_ms;
    return 3 * interval_ms; /* NEIGHB_HOLD_TIME, RFC 3626, 18.3 */
}

enum gateway_mode gateway_mode(const struct olsr *node)
{
    return node->profile->native ? node->settings.gateway_mode : GATEWAY_PROACTIVE;
}
