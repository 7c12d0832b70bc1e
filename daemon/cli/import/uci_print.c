/* Writes /etc/config/qolsr, which configs/openwrt/qolsr/qolsrd.init reads. */
#include "uci.h"

#define IFACES "interfaces."

static void print_option(FILE *out, const char *verb, const char *key, const json_t *value)
{
    fprintf(out, "\t%s %s '", verb, key);
    if (json_is_number(value))
        fprintf(out, "%.15g", json_number_value(value));
    else if (json_is_boolean(value))
        fputc(json_is_true(value) ? '1' : '0', out);
    for (const char *at = json_string_value(value); at && *at; at++)
        if (*at == '\'')
            fputs("'\\''", out);
        else
            fputc(*at, out);
    fputs("'\n", out);
}

/* The settings directly under `group` that are not at their defaults, after a heading if any is. */
static void print_options(FILE *out, const char *heading, const char *group, json_t *values,
                          const json_t *defaults)
{
    const char *key;
    json_t *value;

    json_object_foreach (values, key, value) {
        const char *dot = strrchr(key, '.'), *name = dot ? dot + 1 : key;

        if ((size_t)(name - key) != strlen(group) || strncmp(key, group, strlen(group)) != 0 ||
            json_equal(value, json_object_get(defaults, key)))
            continue;
        fputs(heading, out);
        heading = "";
        if (!json_is_array(value))
            print_option(out, "option", name, value);
        for (size_t i = 0; i < json_array_size(value); i++)
            print_option(out, "list", name, json_array_get(value, i));
    }
}

static void print_groups(FILE *out, json_t *values, const json_t *defaults)
{
    char group[64] = "", heading[160];
    const char *key;
    json_t *value;

    json_object_foreach (values, key, value) {
        int length = (int)strcspn(key, ".");

        if (!key[length] || strncmp(key, IFACES, strlen(IFACES)) == 0 ||
            strncmp(key, group, (size_t)length + 1) == 0)
            continue;
        snprintf(group, sizeof(group), "%.*s.", length, key);
        snprintf(heading, sizeof(heading), "\nconfig %.*s '%.*s'\n", length, key, length, key);
        print_options(out, heading, group, values, defaults);
    }
}

bool uci_print(const struct config *config, bool logical, FILE *out)
{
    struct config *plain = config_clone(NULL);
    struct error error;

    for (size_t i = 0; plain && i < config->iface_count; i++)
        config_add_iface(plain, config->ifaces[i].name, &error);

    json_t *values = config_get(config, NULL, &error);
    json_t *defaults = plain ? config_get(plain, NULL, &error) : NULL;
    bool ok = values && defaults;

    fputs("\nconfig qolsr 'main'\n", out);
    print_options(out, "", "", values, defaults);
    print_groups(out, values, defaults);
    for (size_t i = 0; i < config->iface_count; i++) {
        char group[64];

        snprintf(group, sizeof(group), IFACES "%s.", config->ifaces[i].name);
        fputs("\nconfig interface\n", out);
        print_option(out, "list", logical ? "interface" : "device",
                     json_array_get(json_object_get(values, "interfaces"), i));
        print_options(out, "", group, values, defaults);
    }
    json_decref(values);
    json_decref(defaults);
    free(plain);
    return ok && !ferror(out);
}
