/* A configuration's defaults, changes by key, and checks across settings. */
#include <linux/rtnetlink.h>

#include "qolsr/text.h"
#include "setting.h"

#define DSCP(code) (UINT64_C(1) << (code))

void config_defaults(struct config *config)
{
    memset(config, 0, offsetof(struct config, ifaces));
    config->olsr = olsr_default_settings();
    config->tuning = (struct probe_tuning)PROBE_TUNING_DEFAULTS;
    config->kernel = (struct config_kernel){
        /* EF, VA, CS5, AF43, AF42, AF41, CS4 */
        .realtime_dscp = DSCP(46) | DSCP(44) | DSCP(40) | DSCP(38) | DSCP(36) | DSCP(34) | DSCP(32),
        .table = 698,
        .mark = 0x00100000,
        .rule_priority = 6980,
        .metric = 50,
        .protocol = 98,
        .best_effort_table = RT_TABLE_MAIN,
    };
    config->names = (struct config_names){.domain = "mesh"};
    config->uplink.check = true;
    config->uplink.probe_interval_ms = 1000;
    config->shaping = (struct config_shaping){.target_delay_ms = 5, .ecn = true};
}

void config_copy(struct config *to, const struct config *from)
{
    memmove(to, from, offsetof(struct config, ifaces) + from->iface_count * sizeof(*from->ifaces));
}

struct config *config_clone(const struct config *from)
{
    struct config *config = malloc(sizeof(*config));

    if (config && from)
        config_copy(config, from);
    else if (config)
        config_defaults(config);
    return config;
}

struct olsr_settings config_olsr(const struct config *config)
{
    struct olsr_settings settings = config->olsr;

    settings.announce = config->announce;
    settings.announce_count = config->announce_count;
    settings.accept = config->accept;
    settings.accept_count = config->accept_count;
    settings.deny = config->deny;
    settings.deny_count = config->deny_count;
    return settings;
}

/* Finds a key's row, and the configuration or interface that it is a field of. */
static const struct setting *resolve(struct config *config, const char *key, void **base,
                                     struct error *error)
{
    const char *start = key + strnlen(key, strlen(IFACES_KEY ".")), *end = strrchr(start, '.');
    char name[KEY_SIZE], row_key[KEY_SIZE];

    *base = config;
    if (strncmp(key, IFACES_KEY ".", strlen(IFACES_KEY ".")) != 0)
        return setting_find(key, key, error);
    if (!end) {
        error_set(error, "%.80s: name the interface and its setting, as in " IFACE_PREFIX "probe",
                  key);
        return NULL;
    }

    /* The name of a VLAN has dots of its own. */
    snprintf(name, sizeof(name), "%.*s", (int)(end - start), start);
    snprintf(row_key, sizeof(row_key), IFACE_PREFIX "%s", end + 1);
    *base = config_find_iface(config, name);
    if (*base)
        return setting_find(row_key, key, error);
    error_set(error, "%.80s: \"%.40s\" is not among the interfaces", key, name);
    for (size_t i = 0; i < config->iface_count; i++)
        text_append(error->text, sizeof(error->text), "%s %s", i ? "," : ":",
                    config->ifaces[i].name);
    return NULL;
}

/* An interface that stays in a new list keeps its settings. */
static void carry_over_ifaces(struct config *to, struct config *from)
{
    for (size_t i = 0; i < to->iface_count; i++) {
        const struct config_iface *before = config_find_iface(from, to->ifaces[i].name);

        if (before)
            to->ifaces[i] = *before;
    }
}

/* May leave `config` half changed. */
static bool set_in_place(struct config *config, const char *key, const char *value,
                         struct error *error)
{
    struct error why;
    void *base;
    const struct setting *setting = resolve(config, key, &base, error);

    if (!setting)
        return false;
    if (setting->type->clear)
        setting->type->clear(setting, base);
    return setting_parse(setting, value, base, &why) || error_set(error, "%s: %s", key, why.text);
}

bool config_set(struct config *config, const char *key, const char *value, struct error *error)
{
    struct config *changed = config_clone(config);
    bool ok =
        changed ? set_in_place(changed, key, value, error) : error_set(error, "out of memory");

    if (ok && strcmp(key, IFACES_KEY) == 0)
        carry_over_ifaces(changed, config);
    if (ok)
        config_copy(config, changed);
    free(changed);
    return ok || error_escape(error);
}

bool config_assign(struct config *config, const char *assignment, struct error *error)
{
    const char *equals = strchr(assignment, '=');
    char key[KEY_SIZE];
    int end = 0;

    if (sscanf(assignment, " %127[^= \t] %n", key, &end) != 1 || assignment + end != equals) {
        error_set(error, "\"%.80s\" is not KEY=VALUE", assignment);
        return error_escape(error);
    }
    return config_set(config, key, equals + 1, error);
}

/* Returns true, for a conflict found. */
PRINTF_LIKE(3) static bool conflict(const char *key, struct error *error, const char *format, ...)
{
    struct error why;
    va_list args;

    va_start(args, format);
    vsnprintf(why.text, sizeof(why.text), format, args);
    va_end(args);
    return !error_set(error, "%s: %s", key, why.text);
}

static bool is_too_brief(const char *message, uint32_t validity_ms, uint32_t interval_ms,
                         char key[KEY_SIZE], struct error *error)
{
    snprintf(key, KEY_SIZE, "%s_validity", message);
    return validity_ms && validity_ms <= interval_ms &&
           conflict(key, error, "%g s must be longer than %s_interval, which is %g s",
                    validity_ms / 1000.0, message, interval_ms / 1000.0);
}

bool config_find_conflict(const struct config *config, char key[KEY_SIZE], struct error *error)
{
    const struct olsr_settings *olsr = &config->olsr;
    const struct config_kernel *kernel = &config->kernel;

    if (is_too_brief("hello", olsr->hello_validity_ms, olsr->hello_interval_ms, key, error) ||
        is_too_brief("tc", olsr->tc_validity_ms, olsr->tc_interval_ms, key, error))
        return true;

    snprintf(key, KEY_SIZE, "routing.table");
    if (kernel->table >= RT_TABLE_COMPAT - 2 && kernel->table <= RT_TABLE_LOCAL)
        return conflict(key, error,
                        "this table and the next two must avoid the kernel's own, %d to %d",
                        RT_TABLE_COMPAT, RT_TABLE_LOCAL);

    /* The daemon removes routes of its protocol that it does not know. */
    snprintf(key, KEY_SIZE, "routing.protocol");
    if (kernel->protocol == RTPROT_RA || kernel->protocol == RTPROT_DHCP)
        return conflict(key, error, "%d and %d mark routes from routers and DHCP; choose another",
                        RTPROT_RA, RTPROT_DHCP);

    for (size_t i = 0; i < config->iface_count; i++) {
        const struct config_iface *iface = &config->ifaces[i];

        snprintf(key, KEY_SIZE, IFACES_KEY ".%s.probe", iface->name);
        if (iface->probe.source == PROBE_FILE && !iface->probe.file[0])
            return conflict(key, error, "\"file\" needs a path in the setting `file`");
    }
    return false;
}

bool config_check(const struct config *config, struct error *error)
{
    char key[KEY_SIZE];

    return !config_find_conflict(config, key, error);
}

void config_warn(const struct config *config, const struct logger *log)
{
    for (size_t i = 0; i < config->announce_count; i++) {
        enum family family = config->announce[i].addr.family;

        if (config->ip_version == (family == FAMILY_IPV4 ? IP_VERSION_6 : IP_VERSION_4))
            log_printf(log, LEVEL_WARNING,
                       "announce: %s is left out, because ip_version does not include IPv%d",
                       prefix_text(&config->announce[i]).text, family);
    }
    for (size_t i = 0; i < config->iface_count; i++) {
        const struct config_iface *iface = &config->ifaces[i];

        if (iface->probe.file[0] && iface->probe.source != PROBE_FILE &&
            iface->probe.source != PROBE_AUTO)
            log_printf(log, LEVEL_WARNING, IFACES_KEY ".%s.file: not read by the probe \"%s\"",
                       iface->name, probe_source_name(iface->probe.source));
    }
    if (config->auth.accept_unsigned && !config->auth.key_file[0])
        log_printf(log, LEVEL_WARNING, "authentication.accept_unsigned: there is no key_file");
    if (config->olsr.dialect != DIALECT_QOLSR && config->olsr.gateway_mode != GATEWAY_PROACTIVE)
        log_printf(log, LEVEL_WARNING, "gateway.mode: only wire = \"qolsr\" can ask for gateways");
}
