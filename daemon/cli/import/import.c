#include "import.h"

#include <strings.h>

#include "qolsr/text.h"

struct import {
    struct config *config;
    json_t *left_out;
    bool incomplete; /* memory was short */
    bool link_quality, ffeth, dynamic_gateway;
    const struct statement *iface_defaults;
    const struct statement *first_iface; /* its timers become the node's */
};

/* What stands between a section's braces, for FOR_EACH. */
static struct block {
    const struct statement *items;
    size_t count;
} inside(const struct statement *section)
{
    return (struct block){section + 1, section->block_size};
}

static bool is(const struct statement *statement, const char *key)
{
    return strcasecmp(statement->key, key) == 0;
}

static bool has_value(const struct statement *statement, const char *value)
{
    return strcasecmp(statement_value(statement, 0), value) == 0;
}

static void leave_out(struct import *import, const struct statement *statement, const char *reason)
{
    char text[160] = "", setting[256], why[512];
    size_t place = json_array_size(import->left_out);

    text_append(text, sizeof(text), "%s", statement->key);
    FOR_EACH (value, statement->values)
        text_append(text, sizeof(text), " %s", *value);
    while (place && json_integer_value(json_object_get(json_array_get(import->left_out, place - 1),
                                                       "line")) > statement->line)
        place--;

    json_t *item = json_pack("{si ss ss}", "line", (int)statement->line, "setting",
                             text_escape(text, setting, sizeof(setting)), "reason",
                             text_escape(reason, why, sizeof(why)));

    import->incomplete |= json_array_insert_new(import->left_out, place, item) != 0;
}

/* Takes a change only if the configuration stays valid as a whole. */
static bool carry(struct import *import, const struct statement *statement, const char *key,
                  const char *value)
{
    struct config changed = *import->config;
    struct error error;

    if (!config_set(&changed, key, value, &error) || !config_check(&changed, &error)) {
        leave_out(import, statement, error.text);
        return false;
    }
    *import->config = changed;
    return true;
}

static void carry_list_item(struct import *import, const struct statement *statement,
                            const char *key, const char *item)
{
    struct error ignored;
    json_t *values = config_get(import->config, key, &ignored);
    char *before = json_dumps(json_object_get(values, key), 0), *list;

    if (before && asprintf(&list, "%s %s", before, item) >= 0) {
        carry(import, statement, key, list);
        free(list);
    } else {
        import->incomplete = true;
    }
    free(before);
    json_decref(values);
}

/* What has no setting here. */
static const struct absent {
    const char *key;     /* or the start of several, if it ends in '*' */
    const char *matches; /* values that ask for what qolsr does anyway, between spaces */
    const char *reason;
} absent_settings[] = {
    {"AllowNoInt", " yes ", "qolsrd always waits for its interfaces"},
    {"AutoDetectChanges", " yes ", "qolsrd always follows changes of its interfaces"},
    {"ClearScreen", " no ", "qolsrd logs lines; `qolsr` shows the tables"},
    {"DebugLevel", " 0 ", "start qolsrd with -v for more detail"},
    {"FIBMetric", " flat ", "all routes have the metric routing.metric"},
    {"Hna*", "", "HNA messages follow tc_interval and tc_validity"},
    {"Mid*", "", "MID messages follow tc_interval and tc_validity"},
    {"Hyst*", "", "hysteresis uses the values of RFC 3626"},
    {"Ip4Broadcast", " 255.255.255.255 ", "the broadcast address is not a setting"},
    {"IPv4Broadcast", " 255.255.255.255 ", "the broadcast address is not a setting"},
    {"IPv4Multicast", " 255.255.255.255 ", "IPv4 packets are always broadcast"},
    {"IPv6Multicast", " ff02::6d ", "IPv6 packets always go to " OLSR_IPV6_GROUP},
    {"IPv4Src", " 0.0.0.0 ", "packets come from the interface's own address"},
    {"IPv6Src", " 0:: :: ", "packets come from the interface's own address"},
    {"IpcConnect", "", "`qolsr` asks the daemon through a local socket"},
    {"LinkQualityAging", "", "link quality is measured over a fixed window"},
    {"LinkQualityFishEye", " 0 ", "every TC is flooded to the whole mesh"},
    {"LinkQualityMult", "", "link quality is always as measured"},
    {"LockFile", "", "the lock is in the folder given with -r"},
    {"MainIp", "", "the main address is that of the first interface"},
    {"MinTCVTime", " 0.0 ", "set tc_validity instead"},
    {"NatThreshold", " 1.0 ", "the choice of gateway has its own hysteresis"},
    {"NicChgsPollInt", "", "the kernel reports changes, so nothing is polled"},
    {"OlsrPort", " 698 ", "qolsr uses port 698, and will not hear a mesh on another"},
    {"Pollrate", "", "nothing is polled"},
    {"RtTable*", " auto none 254 ", "best-effort routes go in the main table"},
    {"SetIpForward", " yes ", "qolsrd always turns forwarding on"},
    {"SmartGateway", " no ", "there are no tunnels: traffic takes the best gateway hop by hop"},
    {"SmartGateway*", "", "there are no tunnels; see the group `gateway`"},
    {"SrcIpRoutes", " no ", "the source address of routes is not a setting"},
    {"TosValue", " 192 0xc0 ", "the TOS of OLSR packets is not a setting"},
    {"UseNiit", " no ", "NIIT is not supported; ip_version = \"both\" routes both families"},
    {"Weight", " 0 ", "parallel links are chosen by their measurements"},
};

static void import_absent(struct import *import, const struct statement *statement)
{
    char value[64];

    snprintf(value, sizeof(value), " %s ", statement_value(statement, 0));
    for (size_t i = 0; i < ARRAY_SIZE(absent_settings); i++) {
        const struct absent *absent = &absent_settings[i];
        size_t length = strcspn(absent->key, "*");

        if (absent->key[length] ? strncasecmp(statement->key, absent->key, length) == 0
                                : is(statement, absent->key)) {
            if (!strcasestr(absent->matches, value))
                leave_out(import, statement, absent->reason);
            return;
        }
    }
    leave_out(import, statement, "not a setting of olsrd that is known in this place");
}

/* Counts the ones of a mask such as 255.255.255.0; false if they have gaps. */
static bool mask_length(const struct addr *mask, unsigned *length)
{
    struct addr ones = *mask;

    memset(ones.bytes, 0xff, family_size(mask->family));
    for (*length = 0; *length <= 8 * family_size(mask->family); ++*length) {
        struct prefix prefix = prefix_around(&ones, *length);

        if (addr_equal(&prefix.addr, mask))
            return true;
    }
    return false;
}

static void import_networks(struct import *import, const struct statement *section)
{
    FOR_EACH (network, inside(section)) {
        const char *address = statement_value(network, 0), *size = statement_value(network, 1);
        char prefix[128];
        struct addr mask;
        unsigned length;

        if (addr_parse(size, &mask) && mask_length(&mask, &length))
            snprintf(prefix, sizeof(prefix), "%s/%u", address, length);
        else
            snprintf(prefix, sizeof(prefix), "%s/%s", address, size);
        carry_list_item(import, network, "announce", prefix);
    }
}

static const struct timer {
    const char *theirs, *ours;
    const char *initial; /* olsrd's default */
} timers[] = {
    /* An interval comes first, as it must be shorter than a validity that is set. */
    {"HelloInterval", "hello_interval", "2"},
    {"HelloValidityTime", "hello_validity", "20"},
    {"TcInterval", "tc_interval", "5"},
    {"TcValidityTime", "tc_validity", "300"},
};

/* The statement that decides a setting for an interface: its own last, or that of the defaults. */
static const struct statement *in_force(const struct import *import, const struct statement *iface,
                                        const char *key)
{
    const struct statement *sections[] = {import->iface_defaults, iface}, *found = NULL;

    for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
        for (size_t j = 1; sections[i] && j <= sections[i]->block_size; j++)
            if (is(sections[i] + j, key))
                found = sections[i] + j;
    return found;
}

static const char *timer_value(const struct import *import, const struct statement *iface,
                               const struct timer *timer)
{
    const struct statement *statement = in_force(import, iface, timer->theirs);

    return statement ? statement_value(statement, 0) : timer->initial;
}

static void import_timers(struct import *import, const struct statement *iface)
{
    for (const struct timer *timer = timers; timer < timers + ARRAY_SIZE(timers); timer++) {
        const struct statement *own = in_force(import, iface, timer->theirs);
        const char *value = timer_value(import, iface, timer);
        const char *first = timer_value(import, import->first_iface, timer);
        char reason[256];

        snprintf(reason, sizeof(reason),
                 "%s is one for all interfaces: the first's %.20s s, not this one's %.20s s",
                 timer->ours, first, value);
        if (iface == import->first_iface)
            carry(import, own ? own : iface, timer->ours, value);
        else if (strtod(value, NULL) != strtod(first, NULL))
            leave_out(import, own > iface && own <= iface + iface->block_size ? own : iface,
                      reason);
    }
}

static void import_iface_block(struct import *import, const struct statement *section)
{
    FOR_EACH (statement, inside(section)) {
        bool handled = is(statement, "Mode");

        for (size_t i = 0; i < ARRAY_SIZE(timers); i++)
            handled |= is(statement, timers[i].theirs);
        if (!handled)
            import_absent(import, statement);
        else if (is(statement, "Mode") && !has_value(statement, "mesh") &&
                 !has_value(statement, "ether"))
            leave_out(import, statement, "qolsrd sends and forwards on all its interfaces");
    }
}

static void import_iface(struct import *import, const struct statement *section)
{
    const struct statement *mode = in_force(import, section, "Mode");
    struct error error;
    char key[64];

    FOR_EACH (name, section->values) {
        snprintf(key, sizeof(key), "interfaces.%s.medium", *name);
        if (!config_add_iface(import->config, *name, &error))
            leave_out(import, section, error.text);
        else if (mode && has_value(mode, "ether"))
            carry(import, mode, key, "dedicated");
    }
    if (!import->first_iface)
        import->first_iface = section;
    import_timers(import, section);
    import_iface_block(import, section);
}

static bool is_parameter(const struct statement *statement, const char *name)
{
    return is(statement, "PlParam") && has_value(statement, name);
}

static void import_nameservice(struct import *import, const struct statement *section)
{
    FOR_EACH (parameter, inside(section)) {
        const char *value = statement_value(parameter, 1);

        if (is_parameter(parameter, "name") && !import->config->olsr.hostname[0])
            carry(import, parameter, "hostname", value);
        else if (is_parameter(parameter, "suffix"))
            carry(import, parameter, "names.domain", value);
        else if (is_parameter(parameter, "hosts-file"))
            carry(import, parameter, "names.hosts_file", value);
        else if (is_parameter(parameter, "sighup-pid-file"))
            carry(import, parameter, "names.dnsmasq_pid_file", value);
        else
            leave_out(import, parameter, "of the name service, only one name per node is offered");
    }
}

/* A "ping" guards the "hna" lines before it, or without any the default route. */
static void import_dynamic_gateway(struct import *import, const struct statement *section)
{
    bool guards_default = true, has_default = false, has_networks = false;

    FOR_EACH (parameter, inside(section)) {
        const char *value = statement_value(parameter, 1);

        if (is_parameter(parameter, "hna")) {
            bool is_default = strncmp(value, "0.0.0.0", strlen("0.0.0.0")) == 0;

            guards_default =
                is_default || (guards_default && is_parameter(parameter - 1, "hna") && has_default);
            has_default |= is_default;
            has_networks = true;
            if (!is_default)
                leave_out(import, parameter,
                          "only a default route is announced on a condition; add this to "
                          "`announce` if it is always there");
        } else if (is_parameter(parameter, "ping") && guards_default) {
            has_default = true;
            carry_list_item(import, parameter, "gateway.probe_targets", value);
        } else if (is_parameter(parameter, "interval") || is_parameter(parameter, "pinginterval")) {
            carry(import, parameter, "gateway.probe_interval", value);
        } else {
            leave_out(import, parameter, "qolsrd checks the uplink itself, and nothing else");
        }
    }
    if (has_default || !has_networks) {
        import->dynamic_gateway = true;
        carry_list_item(import, section, "announce", "0.0.0.0/0");
    }
}

static void import_plugin(struct import *import, const struct statement *section)
{
    const char *path = statement_value(section, 0), *slash = strrchr(path, '/');
    const char *file = slash ? slash + 1 : path;

    if (strstr(file, "nameservice"))
        import_nameservice(import, section);
    else if (strstr(file, "dyn_gw"))
        import_dynamic_gateway(import, section);
    else if (strstr(file, "info") || strstr(file, "netjson") || strstr(file, "dot_draw"))
        leave_out(import, section, "`qolsr` shows the same tables, with --json too");
    else if (strstr(file, "secure"))
        leave_out(import, section, "nodes that demand olsrd's signatures will ignore this one");
    else
        leave_out(import, section, "qolsr has no such plugin, but forwards any plugin's messages");
}

static void import_level(struct import *import, const struct statement *statement)
{
    if (has_value(statement, "0") || has_value(statement, "2"))
        import->link_quality = has_value(statement, "2");
    else
        leave_out(import, statement, "olsrd has the levels 0 and 2");
}

static void import_algorithm(struct import *import, const struct statement *statement)
{
    import->ffeth = strcasestr(statement_value(statement, 0), "etx_ffeth");
    if (!has_value(statement, "etx_ff") && !has_value(statement, "etx_ffeth"))
        leave_out(import, statement,
                  import->ffeth ? "links are measured as by etx_ffeth"
                                : "links are measured as by etx_ff");
}

static void import_redundancy(struct import *import, const struct statement *statement)
{
    const char *word = has_value(statement, "0")   ? "selectors"
                       : has_value(statement, "1") ? "mprs"
                       : has_value(statement, "2") ? "all"
                                                   : statement_value(statement, 0);

    carry(import, statement, "tc_redundancy", word);
}

/* 0 is olsrd's word for the system's default. */
static void import_protocol(struct import *import, const struct statement *statement)
{
    if (!has_value(statement, "0"))
        carry(import, statement, "routing.protocol", statement_value(statement, 0));
}

static void import_statement(struct import *import, const struct statement *statement)
{
    static const struct {
        const char *theirs, *ours;
        void (*import)(struct import *import, const struct statement *statement);
    } rules[] = {
        {"IpVersion", "ip_version", NULL},
        {"Willingness", "willingness", NULL},
        {"MprCoverage", "mpr_coverage", NULL},
        {"UseHysteresis", "link_hysteresis", NULL},
        {"FIBMetricDefault", "routing.metric", NULL},
        {"RtProto", NULL, import_protocol},
        {"TcRedundancy", NULL, import_redundancy},
        {"LinkQualityLevel", NULL, import_level},
        {"LinkQualityAlgorithm", NULL, import_algorithm},
        {"Hna4", NULL, import_networks},
        {"Hna6", NULL, import_networks},
        {"Interface", NULL, import_iface},
        {"InterfaceDefaults", NULL, import_iface_block},
        {"LoadPlugin", NULL, import_plugin},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        if (!is(statement, rules[i].theirs))
            continue;
        if (rules[i].import)
            rules[i].import(import, statement);
        else if (statement->values.count == 1)
            carry(import, statement, rules[i].ours, statement_value(statement, 0));
        else
            leave_out(import, statement, "this setting takes one value");
        return;
    }
    import_absent(import, statement);
}

json_t *import_olsrd(const struct olsrd_conf *conf, struct config *config)
{
    struct import import = {.config = config, .left_out = json_array(), .link_quality = true};

    config_defaults(config);
    config->olsr.mpr_coverage = 7; /* olsrd's default */
    FOR_EACH (statement, conf->statements)
        if (is(statement, "InterfaceDefaults"))
            import.iface_defaults = statement;
    FOR_EACH (statement, conf->statements) {
        import_statement(&import, statement);
        statement += statement->block_size;
    }

    if (!import.link_quality)
        config->olsr.dialect = DIALECT_RFC3626;
    else
        config->olsr.dialect = import.ffeth ? DIALECT_OLSRD_FFETH : DIALECT_OLSRD;

    /* olsrd announces a default route in Hna4 or Hna6 whether or not it has one. */
    for (size_t i = 0; i < config->announce_count; i++)
        if (config->announce[i].length == 0 && !import.dynamic_gateway)
            config->uplink.check = false;

    if (!import.incomplete)
        return import.left_out;
    json_decref(import.left_out);
    return NULL;
}
