/* A configuration's defaults, its copies, and changes by key. */
#include <linux/rtnetlink.h>

#include "qolsr/text.h"
#include "setting.h"

void config_defaults(struct config *config)
{
    memset(config, 0, offsetof(struct config, ifaces));
    config->olsr = olsr_default_settings();
    config->tuning = (struct probe_tuning)PROBE_TUNING_DEFAULTS;
    config->kernel = (struct config_kernel){
        .realtime_dscp = OLSR_DEFAULT_REALTIME_DSCP,
        .table = 698,
        .mark = 0x10000000,
        .gateway_mark = 0x0e000000,
        .rule_priority = 32765,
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

    settings.realtime_dscp = config->kernel.realtime_dscp;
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
