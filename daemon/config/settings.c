/* Every setting. A new one is a row here, and its default in config_defaults(). */
#include "qolsr/text.h"
#include "setting.h"

#define MAX_KBPS 400000000

/* The longest time that the RFC's message header can state. */
#define MAX_VALIDITY_S 3968

#define PLACE(type, field) .offset = offsetof(type, field), .size = sizeof(((type *)0)->field)
#define AT(field)          PLACE(struct config, field)
#define AT_IFACE(field)    PLACE(struct config_iface, field)

#define NUMBER(low, high, factor)                                                                  \
    .type = &value_number, .min = (low), .max = (high), .scale = (factor)
#define WHOLE(low, high)   NUMBER(low, high, 1)
#define SECONDS(low, high) NUMBER(low, high, 1000), .unit = "seconds"
#define KBPS(low)          WHOLE(low, MAX_KBPS), .unit = "kbit/s"
#define CHOICE(words)      .type = &value_choice, .choices = (words)
#define LIST_IN(owner, field, count, kind)                                                         \
    .type = &(kind), .max = (double)(size_t)ARRAY_SIZE(((owner *)0)->field),                       \
    .items_offset = offsetof(owner, field), .count_offset = offsetof(owner, count)
#define LIST(field, count, kind)       LIST_IN(struct config, field, count, kind)
#define IFACE_LIST(field, count, kind) LIST_IN(struct config_iface, field, count, kind)

static const char *const iface_modes[] = {"mesh", "ether", "silent", NULL};
static const char *const dialects[] = {"qolsr", "olsrd", "olsrd-ffeth", "rfc3626", NULL};
static const char *const ip_versions[] = {"4", "6", "both", NULL};
static const char *const redundancies[] = {"auto", "selectors", "mprs", "all", NULL};
static const char *const gateway_modes[] = {"proactive", "reactive", "hybrid", NULL};
static const char *const media[] = {"auto", "shared", "dedicated", NULL};
static const char *const probes[] = {"auto", "nl80211", "radiotap", "procfs",
                                     "file", "static",  NULL};

/* The keys of a group stand together. */
const struct setting setting_table[] = {
    {"hostname", "This node's name in the mesh; empty: the system's", AT(olsr.hostname),
     .type = &value_hostname},
    {"wire", "The dialect of the messages; all nodes need the same", AT(olsr.dialect),
     CHOICE(dialects)},
    {"ip_version", "The address families to route", AT(ip_version), CHOICE(ip_versions)},
    {"hello_interval", "Time between HELLO messages; adaptive timers lengthen it at rest",
     AT(olsr.hello_interval_ms), SECONDS(0.1, 1200)},
    {"hello_validity", "How long neighbours believe a HELLO", AT(olsr.hello_validity_ms),
     SECONDS(0.2, MAX_VALIDITY_S), .zero = "three intervals"},
    {"tc_interval", "Time between TC messages; with adaptive timers, only after a change",
     AT(olsr.tc_interval_ms), SECONDS(0.1, 1200)},
    {"tc_validity", "How long the mesh believes a TC; it is repeated after a third of that",
     AT(olsr.tc_validity_ms), SECONDS(0.2, MAX_VALIDITY_S), .zero = "automatic"},
    {"adaptive_timers", "Send less while nothing changes (wire \"qolsr\" only)",
     AT(olsr.adaptive_timers), .type = &value_flag},
    {"willingness", "Readiness to relay for others: 0 never, 7 always", AT(olsr.willingness),
     WHOLE(WILL_NEVER, WILL_ALWAYS)},
    {"mpr_coverage", "How many relays should flood to each two-hop neighbour",
     AT(olsr.mpr_coverage), WHOLE(1, 7)},
    {"tc_redundancy", "Which neighbours a TC lists", AT(olsr.tc_redundancy), CHOICE(redundancies)},
    {"link_hysteresis", "Accept and drop links by the hysteresis of RFC 3626",
     AT(olsr.link_hysteresis), .type = &value_flag},
    {"announce", "Networks behind this node; a default route makes it a gateway",
     LIST(announce, announce_count, value_prefixes)},
    {"accept", "Of announced networks, route only to those within these; empty: to all",
     LIST(accept, accept_count, value_filters)},
    {"deny", "Route to nothing within these; in both lists, /0 is the default route alone",
     LIST(deny, deny_count, value_filters)},
    {"user", "The user to run as, from the next start; empty: stay", AT(user),
     .type = &value_account},
    {"control_group", "A group whose members may change things with qolsr; empty: none",
     AT(control_group), .type = &value_account},

    {IFACES_KEY, "The interfaces to run on", .type = &value_ifaces},
    {IFACE_PREFIX "probe", "Where the measurements come from", AT_IFACE(probe.source),
     CHOICE(probes)},
    {IFACE_PREFIX "medium", "Whether neighbours take capacity from each other",
     AT_IFACE(probe.medium), CHOICE(media)},
    {IFACE_PREFIX "capacity_kbps", "Goodput when idle, where no radio tells it",
     AT_IFACE(probe.capacity_kbps), KBPS(1), .zero = "the link's speed"},
    {IFACE_PREFIX "file", "What the probe \"file\" reads", AT_IFACE(probe.file),
     .type = &value_path},
    {IFACE_PREFIX "monitor", "A monitor interface for \"radiotap\"; empty: create one",
     AT_IFACE(probe.monitor), .type = &value_iface_name},
    {IFACE_PREFIX "metered", "Send no packet trains to measure the capacity",
     AT_IFACE(olsr.metered), .type = &value_flag},
    {IFACE_PREFIX "address", "Which of the interface's addresses the mesh uses; empty: the first",
     IFACE_LIST(addresses, address_count, value_iface_addresses)},
    {IFACE_PREFIX "broadcast", "Where IPv4 messages are sent; empty: the address's own broadcast",
     AT_IFACE(broadcast), .type = &value_broadcast},
    {IFACE_PREFIX "hello_interval", "Time between HELLO messages on this interface",
     AT_IFACE(olsr.hello_interval_ms), SECONDS(0.1, 1200), .zero = "the node's setting"},
    {IFACE_PREFIX "hello_validity", "How long neighbours on this interface believe a HELLO",
     AT_IFACE(olsr.hello_validity_ms), SECONDS(0.2, MAX_VALIDITY_S), .zero = "the node's setting"},
    {IFACE_PREFIX "mode", "What is relayed here: all, all but what came from here, or nothing",
     AT_IFACE(olsr.mode), CHOICE(iface_modes)},
    {IFACE_PREFIX "lq_multipliers", "Factors that make the links to neighbours seem worse",
     IFACE_LIST(olsr.lq_multipliers, olsr.lq_multiplier_count, value_lq_multipliers)},

    {"routing.realtime", "The metric for real-time traffic", AT(olsr.metrics[CLASS_REALTIME]),
     CHOICE(metric_names)},
    {"routing.best_effort", "The metric for all other traffic", AT(olsr.metrics[CLASS_BEST_EFFORT]),
     CHOICE(metric_names)},
    {"routing.realtime_dscp", "The code points that make a packet real-time", .type = &value_dscp},
    {"routing.realtime_ports", "UDP packets from or to these ports are real-time too",
     LIST(kernel.realtime_ports, kernel.realtime_port_count, value_ports)},
    {"routing.realtime_addresses", "Packets from or to these addresses are real-time too",
     LIST(kernel.realtime_addresses, kernel.realtime_address_count, value_filters)},
    {"routing.automatic_flows", "Give each lasting real-time flow a path of its own",
     AT(olsr.automatic_flows), .type = &value_flag},
    {"routing.choose_queue", "Choose the 802.11 queue of real-time packets, whatever their DSCP",
     AT(olsr.choose_queue), .type = &value_flag},
    {"routing.table", "The kernel table for real-time routes; a gateway also uses the next two",
     AT(kernel.table), WHOLE(1, UINT32_MAX - 2)},
    {"routing.best_effort_table", "The kernel table for best-effort routes; 254 is the main table",
     AT(kernel.best_effort_table), WHOLE(1, UINT32_MAX)},
    {"routing.default_table", "The kernel table for default routes through the mesh",
     AT(kernel.default_table), WHOLE(1, UINT32_MAX), .zero = "the best-effort table"},
    {"routing.mark", "The packet-mark bits that select the real-time table", AT(kernel.mark),
     WHOLE(1, UINT32_MAX)},
    {"routing.gateway_mark",
     "Three packet-mark bits that keep a connection at its gateway; 0: none",
     AT(kernel.gateway_mark), WHOLE(0, UINT32_MAX)},
    {"routing.rule_priority",
     "The earliest priority of our rules; they always follow other programs' rules",
     AT(kernel.rule_priority), WHOLE(1, 32765)},
    {"routing.metric", "The kernel metric of our routes", AT(kernel.metric), WHOLE(1, INT32_MAX)},
    {"routing.protocol", "The protocol number that tells our routes from others'",
     AT(kernel.protocol), WHOLE(5, 255)},

    {"thresholds.bandwidth_change_percent", "The change of bandwidth that is advertised; 0: any",
     AT(olsr.bandwidth_change_percent), WHOLE(0, 100), .unit = "percent"},
    {"thresholds.min_bandwidth_kbps", "Real-time paths avoid narrower links",
     AT(olsr.min_bandwidth_kbps), KBPS(0)},
    {"thresholds.max_etx", "Real-time paths avoid lossier links", AT(olsr.max_etx_milli),
     NUMBER(1, 1000, 1000)},
    {"thresholds.default_bandwidth_kbps", "The bandwidth of a link or uplink with no measurement",
     AT(olsr.default_bandwidth_kbps), KBPS(1)},
    {"thresholds.trigger_interval", "The sustained gap between advertisements of changes",
     AT(olsr.trigger_interval_ms), SECONDS(0.05, 600)},

    {"measurement.interval", "Time between samples", AT(tuning.interval_ms), SECONDS(0.1, 60)},
    {"measurement.window", "The time over which airtime is measured", AT(tuning.window_ms),
     SECONDS(0.1, 60)},
    {"measurement.smoothing_percent", "The weight of the previous figure in the next",
     AT(tuning.smoothing_percent), WHOLE(0, 99), .unit = "percent"},
    {"measurement.mac_overhead", "What free capacity is divided by, where no probe can listen",
     AT(tuning.overhead_percent), NUMBER(1, 20, 100)},

    {"names.enabled", "Send and learn hostnames", AT(olsr.names), .type = &value_flag},
    {"names.domain", "The domain of mesh names; empty: none", AT(names.domain),
     .type = &value_domain},
    {"names.hosts_file", "A hosts file to keep a marked block in; empty: none",
     AT(names.hosts_file), .type = &value_path},
    {"names.dnsmasq_pid_file", "Names the dnsmasq to signal on a change; empty: none",
     AT(names.dnsmasq_pid_file), .type = &value_path},

    {"gateway.mode", "How gateways are discovered", AT(olsr.gateway_mode), CHOICE(gateway_modes)},
    {"gateway.zone_hops", "How far a gateway advertises in the hybrid mode",
     AT(olsr.gateway_zone_hops), WHOLE(1, 255)},
    {"gateway.interval", "Time between a gateway's advertisements", AT(olsr.gateway_interval_ms),
     SECONDS(0.1, 1200)},
    {"gateway.check_uplink", "Withdraw without a default route that has carrier", AT(uplink.check),
     .type = &value_flag},
    {"gateway.uplink_kbps", "The uplink's capacity", AT(uplink.capacity_kbps), KBPS(1),
     .zero = "its interface's speed"},
    {"gateway.probe_targets", "Addresses to ping; the uplink works while any one answers",
     LIST(uplink.targets, uplink.target_count, value_targets)},
    {"gateway.probed_networks", "Networks of `announce` to withdraw while no target answers",
     LIST(uplink.networks, uplink.network_count, value_filters)},
    {"gateway.probe_interval", "Time between those pings", AT(uplink.probe_interval_ms),
     SECONDS(0.1, 600)},

    {"shaping.enabled", "Hold back best-effort traffic when it delays real-time traffic",
     AT(shaping.enabled), .type = &value_flag},
    {"shaping.replace_qdisc", "Replace a qdisc that someone else has set up",
     AT(shaping.replace_qdisc), .type = &value_flag},
    {"shaping.target_delay_ms", "The queueing delay at which best effort is held back",
     AT(shaping.target_delay_ms), WHOLE(1, 1000), .unit = "milliseconds"},
    {"shaping.ecn", "Mark ECN on capable real-time packets while overloaded", AT(shaping.ecn),
     .type = &value_flag},

    {"authentication.key_file", "The file of shared keys; empty: no authentication",
     AT(auth.key_file), .type = &value_path},
    {"authentication.accept_unsigned", "Also believe unsigned packets, while a mesh moves to keys",
     AT(auth.accept_unsigned), .type = &value_flag},
    {0},
};

bool setting_is_group(const char *key)
{
    size_t length = strlen(key);

    for (const struct setting *setting = setting_table; setting->key; setting++)
        if (strncmp(setting->key, key, length) == 0 && setting->key[length] == '.')
            return true;
    return false;
}

static const char *last_part(const char *key)
{
    const char *dot = strrchr(key, '.');

    return dot ? dot + 1 : key;
}

bool config_is_sensitive(const char *key)
{
    bool per_iface = strncmp(key, IFACES_KEY ".", strlen(IFACES_KEY ".")) == 0;

    for (const struct setting *setting = setting_table; setting->key; setting++)
        if (per_iface && setting_is_per_iface(setting)
                ? !strcmp(last_part(setting->key), last_part(key))
                : !strcmp(setting->key, key))
            return setting->type == &value_path || setting->type == &value_account ||
                   strstr(setting->key, "authentication.");
    return false;
}

bool config_reaches_engine(const char *key)
{
    struct error unused;
    const struct setting *setting = setting_find(key, key, &unused);

    if (!setting || setting_is_per_iface(setting) || setting->type == &value_ifaces)
        return false;

    /* The engine's settings stand first in struct config, up to the prober's. */
    return (setting->type->item ? setting->items_offset : setting->offset) <
           offsetof(struct config, tuning);
}

/* The key, in whichever group, whose last part is nearest to that of this one. */
static const char *nearest_anywhere(const char *key)
{
    const char *parts[ARRAY_SIZE(setting_table)];
    size_t count = 0;

    for (; setting_table[count].key; count++)
        parts[count] = last_part(setting_table[count].key);

    const char *nearest = text_nearest(last_part(key), parts, count);

    for (size_t i = 0; i < count; i++)
        if (parts[i] == nearest)
            return setting_table[i].key;
    return NULL;
}

/* What may stand beside a key: the next part of every key that shares its group. */
struct siblings {
    char names[ARRAY_SIZE(setting_table)][KEY_SIZE / 2];
    const char *list[ARRAY_SIZE(setting_table)];
    size_t count;
};

static void list_siblings(const char *key, struct siblings *siblings)
{
    size_t length = (size_t)(last_part(key) - key);

    siblings->count = 0;
    for (const struct setting *setting = setting_table; setting->key; setting++) {
        char *name = siblings->names[siblings->count];

        if (strncmp(setting->key, key, length) != 0)
            continue;
        snprintf(name, sizeof(*siblings->names), "%.*s", (int)strcspn(setting->key + length, "."),
                 setting->key + length);
        if (!siblings->count || strcmp(name, siblings->list[siblings->count - 1]) != 0)
            siblings->list[siblings->count++] = name;
    }
}

static void explain_unknown(const char *key, const char *shown, struct error *error)
{
    struct siblings siblings;

    list_siblings(key, &siblings);

    const char *elsewhere = nearest_anywhere(key);
    const char *beside = text_nearest(last_part(key), siblings.list, siblings.count);
    bool misplaced = elsewhere && strcmp(last_part(elsewhere), last_part(key)) == 0;

    if (beside && !misplaced) {
        error_set(error, "%.80s: unknown key; did you mean \"%.*s%s\"?", shown,
                  (int)(last_part(shown) - shown), shown, beside);
    } else if (elsewhere) {
        error_set(error, "%.80s: unknown key; did you mean \"%s\"?", shown, elsewhere);
    } else {
        error_set(error, "%.80s: unknown key; %s", shown,
                  siblings.count ? "the keys here are" : "`qolsr settings` lists them all");
        for (size_t i = 0; i < siblings.count; i++)
            text_append(error->text, sizeof(error->text), "%s %s", i ? "," : "", siblings.list[i]);
    }
}

const struct setting *setting_find(const char *key, const char *shown, struct error *error)
{
    for (const struct setting *setting = setting_table; setting->key; setting++)
        if (strcmp(setting->key, key) == 0)
            return setting;
    if (setting_is_group(key))
        error_set(error, "%s: a group of settings, which has no value of its own", shown);
    else
        explain_unknown(key, shown, error);
    return NULL;
}
