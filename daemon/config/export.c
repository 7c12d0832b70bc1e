/* A configuration as JSON or as a file, and the description of the settings. */
#include "qolsr/text.h"
#include "setting.h"

static json_t *value_of(const struct setting *setting, const void *base)
{
    return setting->type->show(setting, (const char *)base + setting->offset);
}

static json_t *default_of(const struct setting *setting)
{
    static const struct config_iface iface;
    struct config *config = config_clone(NULL);
    json_t *value =
        config ? value_of(setting, setting_is_per_iface(setting) ? (const void *)&iface : config)
               : NULL;

    free(config);
    return value;
}

static bool add_if_wanted(json_t *values, const char *wanted, const char *key,
                          const struct setting *setting, const void *base)
{
    size_t length = wanted ? strlen(wanted) : 0;

    if (wanted && (strncmp(key, wanted, length) != 0 || (key[length] && key[length] != '.')))
        return true;
    return json_object_set_new(values, key, value_of(setting, base)) == 0;
}

static bool add_ifaces(json_t *values, const char *wanted, const struct config *config)
{
    char key[KEY_SIZE];

    for (size_t i = 0; i < config->iface_count; i++) {
        for (const struct setting *setting = setting_table; setting->key; setting++) {
            if (!setting_is_per_iface(setting))
                continue;
            snprintf(key, sizeof(key), IFACES_KEY ".%s.%s", config->ifaces[i].name,
                     setting->key + strlen(IFACE_PREFIX));
            if (!add_if_wanted(values, wanted, key, setting, &config->ifaces[i]))
                return false;
        }
    }
    return true;
}

json_t *config_get(const struct config *config, const char *key, struct error *error)
{
    json_t *values = json_object();
    bool whole = true;

    for (const struct setting *setting = setting_table; whole && setting->key; setting++) {
        if (!setting_is_per_iface(setting))
            whole = add_if_wanted(values, key, setting->key, setting, config);
        if (setting->type == &value_ifaces)
            whole = whole && add_ifaces(values, key, config);
    }
    if (whole && json_object_size(values))
        return values;
    json_decref(values);
    error_set(error, "out of memory");
    if (whole && key) {
        /* `set` knows best what is wrong with a key. */
        struct config *scratch = config_clone(config);

        if (scratch)
            config_set(scratch, key, "", error);
        free(scratch);
    }
    return NULL;
}

json_t *config_describe(void)
{
    json_t *list = json_array();

    for (const struct setting *setting = setting_table; setting->key; setting++) {
        json_t *row =
            json_pack("{ss so ss ss}", "key", setting->key, "default", default_of(setting),
                      "allowed", setting_allowed(setting).text, "help", setting->help);

        if (json_array_append_new(list, row) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

bool setting_is_default(const struct setting *setting, const void *base)
{
    json_t *value = value_of(setting, base), *initial = default_of(setting);
    bool same = json_equal(value, initial);

    json_decref(value);
    json_decref(initial);
    return same;
}

/* JSON's numbers, strings and arrays are libconfig's too, as no value has a control character. */
static bool write_value(FILE *out, json_t *value)
{
    int status = json_dumpf(value, out, JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));

    json_decref(value);
    fputc(';', out);
    return status == 0;
}

static bool write_ifaces(FILE *out, const struct config *config)
{
    bool ok = true;

    fputs(IFACES_KEY " = (\n", out);
    for (size_t i = 0; i < config->iface_count; i++) {
        fputs("  { name = ", out);
        ok &= write_value(out, json_string(config->ifaces[i].name));
        for (const struct setting *setting = setting_table; setting->key; setting++) {
            if (setting_is_per_iface(setting) && !setting_is_default(setting, &config->ifaces[i])) {
                fprintf(out, " %s = ", setting->key + strlen(IFACE_PREFIX));
                ok &= write_value(out, value_of(setting, &config->ifaces[i]));
            }
        }
        fputs(i + 1 < config->iface_count ? " },\n" : " }\n", out);
    }
    fputs(");\n", out);
    return ok;
}

/* Leaves the group of the key `before` and enters that of `key`, where they differ. */
static void change_group(FILE *out, const char *before, const char *key)
{
    size_t length = strcspn(key, ".");

    if (key[length] && strncmp(before, key, length + 1) == 0)
        return;
    if (strchr(before, '.'))
        fputs("};\n", out);
    if (key[length])
        fprintf(out, "%.*s = {\n", (int)length, key);
}

bool config_print(const struct config *config, FILE *out)
{
    const char *before = "";
    bool ok = true;

    for (const struct setting *setting = setting_table; setting->key; setting++) {
        const char *dot = strchr(setting->key, '.');

        if (setting_is_per_iface(setting) || setting_is_default(setting, config))
            continue;
        change_group(out, before, setting->key);
        before = setting->key;
        if (setting->type == &value_ifaces) {
            ok &= write_ifaces(out, config);
        } else {
            fprintf(out, dot ? "  %s = " : "%s = ", dot ? dot + 1 : setting->key);
            ok &= write_value(out, value_of(setting, config));
            fputc('\n', out);
        }
    }
    change_group(out, before, "");
    return ok && !ferror(out);
}
