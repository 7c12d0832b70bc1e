/* Settings against each other: those that cannot stand together, and those that have no effect. */
#include <linux/rtnetlink.h>

#include "qolsr/text.h"
#include "setting.h"

#define OWN_TABLES 3 /* routing.table and the next two */

struct checker {
    const struct config *config;
    const struct config_iface *iface; /* whose settings are in hand; NULL for the node's */
    char *key;
    struct error *error;
};

static void name_key(char key[KEY_SIZE], const struct config_iface *iface, const char *name)
{
    if (iface)
        snprintf(key, KEY_SIZE, IFACES_KEY ".%s.%s", iface->name, name);
    else
        snprintf(key, KEY_SIZE, "%s", name);
}

/* Returns true, for a conflict found. */
PRINTF_LIKE(3)
static bool conflict(struct checker *checker, const char *name, const char *format, ...)
{
    struct error why;
    va_list args;

    va_start(args, format);
    vsnprintf(why.text, sizeof(why.text), format, args);
    va_end(args);
    name_key(checker->key, checker->iface, name);
    return !error_set(checker->error, "%s: %s", checker->key, why.text);
}

static bool is_too_brief(struct checker *checker, const char *name, uint32_t validity_ms,
                         uint32_t interval_ms)
{
    return validity_ms && validity_ms <= interval_ms &&
           conflict(checker, name, "%g s must be longer than %.*s_interval, which is %g s",
                    validity_ms / 1000.0, (int)strcspn(name, "_"), name, interval_ms / 1000.0);
}

struct table_range {
    const char *key; /* NULL where no setting moves it */
    const char *description;
    uint32_t first, count;
};

static bool tables_meet(struct checker *checker, const struct table_range *ours,
                        const struct table_range *other)
{
    uint32_t last = other->first + other->count - 1;
    char range[32];

    if (!ours->first || !other->first || ours->first > last ||
        ours->first + ours->count - 1 < other->first)
        return false;
    snprintf(range, sizeof(range), other->count > 1 ? "%u to %u" : "%u", other->first, last);
    return conflict(checker, ours->key, "this table%s must avoid %s, %s",
                    ours->count > 1 ? " and the next two" : "", other->description, range);
}

static bool has_table_conflict(struct checker *checker)
{
    const struct config_kernel *kernel = &checker->config->kernel;
    const struct table_range realtime = {"routing.table", NULL, kernel->table, OWN_TABLES};
    const struct table_range kernels = {NULL, "the kernel's own", RT_TABLE_COMPAT, 4};
    const struct table_range local = {NULL, "that of local addresses", RT_TABLE_LOCAL, 1};
    const struct table_range pins = {NULL, "those of pinned flows", CONFIG_FIRST_PIN_TABLE,
                                     CONFIG_PIN_TABLES};
    const struct table_range best_effort[] = {
        {"routing.best_effort_table", "routing.best_effort_table", kernel->best_effort_table, 1},
        {"routing.default_table", "routing.default_table", kernel->default_table, 1},
    };

    if (tables_meet(checker, &realtime, &kernels) || tables_meet(checker, &realtime, &pins))
        return true;
    for (size_t i = 0; i < ARRAY_SIZE(best_effort); i++)
        if (tables_meet(checker, &realtime, &best_effort[i]) ||
            tables_meet(checker, &best_effort[i], &local) ||
            tables_meet(checker, &best_effort[i], &pins))
            return true;
    return false;
}

static bool has_kernel_conflict(struct checker *checker)
{
    const struct config_kernel *kernel = &checker->config->kernel;

    if (kernel->gateway_mark && __builtin_popcount(kernel->gateway_mark) != 3)
        return conflict(checker, "routing.gateway_mark", "%#x does not have exactly three bits set",
                        kernel->gateway_mark);

    /* The daemon removes routes of its protocol that it does not know. */
    if (kernel->protocol == RTPROT_RA || kernel->protocol == RTPROT_DHCP)
        return conflict(checker, "routing.protocol",
                        "%d and %d mark routes from routers and DHCP; choose another", RTPROT_RA,
                        RTPROT_DHCP);
    return has_table_conflict(checker);
}

static bool has_iface_conflict(struct checker *checker)
{
    const struct config_iface *iface = checker->iface;
    uint32_t interval_ms = iface->olsr.hello_interval_ms;

    if (iface->probe.source == PROBE_FILE && !iface->probe.file[0])
        return conflict(checker, "probe", "\"file\" needs a path in the setting `file`");
#ifdef QOLSR_SMALL
    if (iface->probe.source == PROBE_RADIOTAP || iface->probe.monitor[0])
        return conflict(checker, iface->probe.source == PROBE_RADIOTAP ? "probe" : "monitor",
                        "the \"radiotap\" monitor is not in this build, made with SMALL=1");
#endif
    return is_too_brief(checker, "hello_validity", iface->olsr.hello_validity_ms,
                        interval_ms ? interval_ms : checker->config->olsr.hello_interval_ms);
}

bool config_find_conflict(const struct config *config, char key[KEY_SIZE], struct error *error)
{
    const struct olsr_settings *olsr = &config->olsr;
    struct checker checker = {config, NULL, key, error};

    key[0] = '\0';
    if (is_too_brief(&checker, "hello_validity", olsr->hello_validity_ms,
                     olsr->hello_interval_ms) ||
        is_too_brief(&checker, "tc_validity", olsr->tc_validity_ms, olsr->tc_interval_ms) ||
        has_kernel_conflict(&checker))
        return true;
#ifdef QOLSR_SMALL
    if (config->auth.key_file[0])
        return conflict(&checker, "authentication.key_file",
                        "signing is not in this build, made with SMALL=1");
#endif
    for (size_t i = 0; i < config->iface_count; i++) {
        checker.iface = &config->ifaces[i];
        if (has_iface_conflict(&checker))
            return true;
    }
    return false;
}

bool config_check(const struct config *config, struct error *error)
{
    char key[KEY_SIZE];

    return !config_find_conflict(config, key, error);
}

/* Settings without effect */

static bool announces_default(const struct config *config)
{
    for (size_t i = 0; i < config->announce_count; i++)
        if (config->announce[i].length == 0)
            return true;
    return false;
}

/* While `holds`, the keys have no effect. Each stands between spaces. */
struct reason {
    bool holds;
    const char *text;
    const char *keys;
};

static void warn_of_keys(const struct reason *reasons, size_t count, const void *base,
                         const struct config_iface *iface, const struct logger *log)
{
    for (const struct setting *setting = setting_table; setting->key; setting++) {
        const char *name = setting->key + (iface ? strnlen(setting->key, strlen(IFACE_PREFIX)) : 0);
        char word[KEY_SIZE], key[KEY_SIZE];
        size_t i = 0;

        snprintf(word, sizeof(word), " %s ", name);
        while (i < count && !(reasons[i].holds && strstr(reasons[i].keys, word)))
            i++;
        if (i == count || setting_is_per_iface(setting) != !!iface ||
            setting_is_default(setting, base))
            continue;
        name_key(key, iface, name);
        log_printf(log, LEVEL_WARNING, "%s: has no effect, because %s", key, reasons[i].text);
    }
}

static void warn_of_node(const struct config *config, const struct logger *log)
{
    const struct olsr_settings *olsr = &config->olsr;
    bool native = olsr->dialect == DIALECT_QOLSR, plain = olsr->dialect == DIALECT_RFC3626;
    const struct reason reasons[] = {
        {plain, "wire = \"rfc3626\" routes by hop count alone",
         " routing.realtime routing.best_effort thresholds.bandwidth_change_percent"
         " thresholds.min_bandwidth_kbps thresholds.max_etx thresholds.default_bandwidth_kbps "},
        {!native, "best effort goes by ETX beside olsrd", " routing.best_effort "},
        {!native, "only wire = \"qolsr\" can ask for gateways",
         " gateway.mode gateway.zone_hops gateway.interval "},
        {!native, "it belongs to wire = \"qolsr\"", " adaptive_timers routing.automatic_flows "},
        {!native && !plain && olsr->tc_redundancy != TC_ALL, "olsrd needs every neighbour in a TC",
         " tc_redundancy "},
        {olsr->gateway_mode != GATEWAY_HYBRID, "gateway.mode is not \"hybrid\"",
         " gateway.zone_hops "},
        {!announces_default(config), "`announce` has no default route",
         " gateway.check_uplink gateway.uplink_kbps "},
        {!announces_default(config) && !config->uplink.network_count,
         "`announce` has no default route, and there are no gateway.probed_networks",
         " gateway.probe_targets "},
        {!config->uplink.target_count, "there are no gateway.probe_targets",
         " gateway.probe_interval gateway.probed_networks "},
        {!olsr->names, "names.enabled is false",
         " hostname names.domain names.hosts_file names.dnsmasq_pid_file "},
        {!config->shaping.enabled, "shaping.enabled is false",
         " shaping.replace_qdisc shaping.target_delay_ms shaping.ecn "},
        {!config->auth.key_file[0], "there is no key_file", " authentication.accept_unsigned "},
    };

    warn_of_keys(reasons, ARRAY_SIZE(reasons), config, NULL, log);
}

static void warn_of_iface(const struct config *config, const struct config_iface *iface,
                          const struct logger *log)
{
    enum probe_source source = iface->probe.source;
    char unread[64];

    snprintf(unread, sizeof(unread), "it is not read by the probe \"%s\"",
             probe_source_name(source));

    const struct reason reasons[] = {
        {source != PROBE_AUTO && source != PROBE_FILE, unread, " file "},
        {source != PROBE_AUTO && source != PROBE_RADIOTAP, unread, " monitor "},
        {config->ip_version == IP_VERSION_6, "ip_version does not include IPv4", " broadcast "},
        {config->olsr.dialect == DIALECT_RFC3626, "wire = \"rfc3626\" routes by hop count alone",
         " lq_multipliers "},
    };

    warn_of_keys(reasons, ARRAY_SIZE(reasons), iface, iface, log);
}

static void warn_of_family(const struct config *config, const char *key,
                           const struct prefix *prefixes, size_t count, const struct logger *log)
{
    for (size_t i = 0; i < count; i++) {
        enum family family = prefixes[i].addr.family;

        if (config->ip_version == (family == FAMILY_IPV4 ? IP_VERSION_6 : IP_VERSION_4))
            log_printf(log, LEVEL_WARNING,
                       "%s: %s is left out, because ip_version does not include IPv%d", key,
                       prefix_text(&prefixes[i]).text, family);
    }
}

bool config_announces(const struct config *config, const struct prefix *prefix)
{
    for (size_t i = 0; i < config->announce_count; i++)
        if (prefix_compare(&config->announce[i], prefix) == 0)
            return true;
    return false;
}

void config_warn(const struct config *config, const struct logger *log)
{
    const struct config_kernel *kernel = &config->kernel;
    char key[KEY_SIZE];

    warn_of_node(config, log);
    if (kernel->gateway_mark & kernel->mark)
        log_printf(log, LEVEL_WARNING,
                   "routing.gateway_mark: has no effect, because it shares bits with routing.mark");
    warn_of_family(config, "announce", config->announce, config->announce_count, log);
    warn_of_family(config, "routing.realtime_addresses", kernel->realtime_addresses,
                   kernel->realtime_address_count, log);
    for (size_t i = 0; i < config->uplink.network_count; i++)
        if (!config_announces(config, &config->uplink.networks[i]))
            log_printf(log, LEVEL_WARNING,
                       "gateway.probed_networks: %s has no effect, because it is not in `announce`",
                       prefix_text(&config->uplink.networks[i]).text);
    for (size_t i = 0; i < config->iface_count; i++) {
        const struct config_iface *iface = &config->ifaces[i];

        name_key(key, iface, "address");
        warn_of_family(config, key, iface->addresses, iface->address_count, log);
        warn_of_iface(config, iface, log);
    }
}
