/* Applies a configuration file: libconfig's tree, against the table of settings. */
#include <ctype.h>

#include "qolsr/text.h"
#include "setting.h"
#include "source.h"

struct loader {
    struct source source;
    struct config *config;
    struct error *error;
};

PRINTF_LIKE(3)
static bool fail(struct loader *loader, const config_setting_t *node, const char *format, ...)
{
    const struct token *at = source_token(&loader->source, config_setting_source_line(node));
    struct error why;
    va_list args;

    va_start(args, format);
    vsnprintf(why.text, sizeof(why.text), format, args);
    va_end(args);
    return error_set(loader->error, "%s:%u: %s", at->path, at->line, why.text);
}

static bool apply_scalar(struct loader *loader, const config_setting_t *node,
                         const struct setting *setting, const char *key, void *base)
{
    bool bare;
    const char *text = source_scalar(node, &bare);
    struct error why;

    if (!text)
        return fail(loader, node, "%s: a %s is not %s", key,
                    config_setting_is_group(node) ? "group" : "list here",
                    setting_allowed(setting).text);

    /* `ip_version = 4` and a DSCP of 46 are numbers among words. */
    bool is_number =
        isdigit((unsigned char)*text) && (setting->choices || setting->type == &value_dscp);

    if (bare && !setting->type->bare && !is_number)
        return fail(loader, node, "%s: %.60s needs straight double quotes, and must be %s", key,
                    text, setting_allowed(setting).text);
    return setting_parse(setting, text, base, &why) || fail(loader, node, "%s: %s", key, why.text);
}

static bool apply_value(struct loader *loader, const config_setting_t *node,
                        const struct setting *setting, const char *key, void *base)
{
    if (setting->type->clear)
        setting->type->clear(setting, base);
    if (!setting->type->clear || !config_setting_is_list(node))
        return apply_scalar(loader, node, setting, key, base);
    for (unsigned i = 0; i < (unsigned)config_setting_length(node); i++)
        if (!apply_scalar(loader, config_setting_get_elem(node, i), setting, key, base))
            return false;
    return true;
}

/* The name in `{ name = "wlan0"; }`, or in a plain "wlan0". */
static const config_setting_t *name_node(const config_setting_t *entry)
{
    return config_setting_is_group(entry) ? config_setting_get_member(entry, "name") : entry;
}

static bool apply_iface_settings(struct loader *loader, const config_setting_t *group,
                                 struct config_iface *iface)
{
    for (unsigned i = 0; i < (unsigned)config_setting_length(group); i++) {
        const config_setting_t *node = config_setting_get_elem(group, i);
        const char *name = config_setting_name(node);
        char row_key[KEY_SIZE], key[KEY_SIZE];
        struct error why;

        if (strcmp(name, "name") == 0)
            continue;
        snprintf(row_key, sizeof(row_key), IFACE_PREFIX "%s", name);
        snprintf(key, sizeof(key), IFACES_KEY ".%s.%s", iface->name, name);

        const struct setting *setting = setting_find(row_key, key, &why);

        if (!setting)
            return fail(loader, node, "%s", why.text);
        if (!apply_value(loader, node, setting, key, iface))
            return false;
    }
    return true;
}

/* `listed` says of each interface whether the file has named it so far. */
static bool apply_iface(struct loader *loader, const config_setting_t *entry, bool *listed)
{
    const config_setting_t *node = name_node(entry);
    bool bare;
    const char *name = node ? source_scalar(node, &bare) : NULL;
    struct error why;

    if (!name || bare)
        return fail(loader, node ? node : entry,
                    IFACES_KEY ": each needs a name in double quotes, as in { name = \"wlan0\"; }");
    if (!config_add_iface(loader->config, name, &why))
        return fail(loader, node, IFACES_KEY ".name: %s", why.text);

    struct config_iface *iface = config_find_iface(loader->config, name);
    size_t index = (size_t)(iface - loader->config->ifaces);

    if (listed[index])
        return fail(loader, node, IFACES_KEY ": \"%s\" is listed twice", name);
    listed[index] = true;
    return !config_setting_is_group(entry) || apply_iface_settings(loader, entry, iface);
}

static unsigned entry_count(const config_setting_t *node)
{
    return config_setting_is_list(node) ? (unsigned)config_setting_length(node) : 1;
}

/* One entry may stand without a list around it. */
static const config_setting_t *entry_at(const config_setting_t *node, unsigned index)
{
    return config_setting_is_list(node) ? config_setting_get_elem(node, index) : node;
}

static bool apply_ifaces(struct loader *loader, const config_setting_t *node)
{
    bool listed[CONFIG_MAX_IFACES] = {0};

    for (unsigned i = 0; i < entry_count(node); i++)
        if (!apply_iface(loader, entry_at(node, i), listed))
            return false;
    return true;
}

static bool apply_group(struct loader *loader, const config_setting_t *group,
                        const char *group_key);

static bool apply_member(struct loader *loader, const config_setting_t *node, const char *key)
{
    struct error why;

    if (strcmp(key, IFACES_KEY) == 0)
        return apply_ifaces(loader, node);
    if (setting_is_group(key))
        return config_setting_is_group(node)
                   ? apply_group(loader, node, key)
                   : fail(loader, node, "%s: must be a group, as in %s = { ... };", key, key);

    const struct setting *setting = setting_find(key, key, &why);

    return setting ? apply_value(loader, node, setting, key, loader->config)
                   : fail(loader, node, "%s", why.text);
}

static bool apply_group(struct loader *loader, const config_setting_t *group, const char *group_key)
{
    for (unsigned i = 0; i < (unsigned)config_setting_length(group); i++) {
        const config_setting_t *node = config_setting_get_elem(group, i);
        char key[KEY_SIZE];

        snprintf(key, sizeof(key), "%s%s%s", group_key, *group_key ? "." : "",
                 config_setting_name(node));
        if (!apply_member(loader, node, key))
            return false;
    }
    return true;
}

/* Where the file sets a dotted key; the root if it does not. */
static const config_setting_t *locate(const config_t *tree, const char *key)
{
    const config_setting_t *found = config_lookup(tree, key);
    const config_setting_t *ifaces = config_lookup(tree, IFACES_KEY);

    for (unsigned i = 0; !found && ifaces && i < entry_count(ifaces); i++) {
        const config_setting_t *entry = entry_at(ifaces, i);
        char start[KEY_SIZE];

        snprintf(start, sizeof(start), IFACES_KEY ".%s.",
                 source_scalar(name_node(entry), &(bool){0}));
        if (strncmp(key, start, strlen(start)) == 0)
            found = config_setting_get_member(entry, key + strlen(start));
    }
    return found ? found : config_root_setting(tree);
}

static bool apply_tree(struct loader *loader, const config_t *tree)
{
    char key[KEY_SIZE];
    struct error why;

    if (!apply_group(loader, config_root_setting(tree), ""))
        return false;
    return !config_find_conflict(loader->config, key, &why) ||
           fail(loader, locate(tree, key), "%s", why.text);
}

bool config_load(struct config *config, const char *path, struct error *error)
{
    struct loader loader = {.config = config_clone(config), .error = error};

    if (!loader.config)
        return error_set(error, "out of memory");

    bool ok = source_read(&loader.source, path, error) && apply_tree(&loader, &loader.source.tree);

    source_free(&loader.source);
    if (ok)
        config_copy(config, loader.config);
    free(loader.config);
    return ok || error_escape(error);
}
