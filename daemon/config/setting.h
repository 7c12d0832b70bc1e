/* The table of settings, and the types of their values. */
#ifndef QOLSR_SETTING_H
#define QOLSR_SETTING_H

#include "qolsr/config.h"

#define KEY_SIZE 128

/* The key of a per-interface setting starts with this, as in "interfaces.NAME.probe". */
#define IFACES_KEY   "interfaces"
#define IFACE_PREFIX IFACES_KEY ".NAME."

#define IFACE_NAME_ALLOWED "an interface name of 1 to 15 characters"

struct setting;

struct item_type {
    bool (*parse)(const char *text, void *item, struct error *why); /* `item` starts as zeroes */
    json_t *(*show)(const void *item);
    size_t size;
    const char *plural;

    /* Two items may not share this many leading bytes, unless they are equal. 0: no such rule. */
    size_t key_size;
    const char *key_name;
};

/* `place` is the setting's field; for a list it is the whole configuration or interface. */
struct value_type {
    /* Stores a value, or adds one to a list. May say in `why` what is wrong with it. */
    bool (*parse)(const struct setting *setting, const char *text, void *place, struct error *why);
    json_t *(*show)(const struct setting *setting, const void *place);
    void (*clear)(const struct setting *setting, void *place); /* lists only */

    /* What a value may be; NULL where the row's range or choices say it. */
    const char *allowed;
    bool bare;                    /* a file may give it without quotes */
    const struct item_type *item; /* of a list that is an array and a count */
};

struct setting {
    const char *key;
    const char *help;
    size_t offset, size; /* in struct config, or in struct config_iface */
    const struct value_type *type;

    /* Numbers. The field holds the value times `scale`; with a scale of 1 it must be whole. */
    double min, max;
    uint32_t scale;
    const char *unit;
    const char *zero; /* what 0 means, where it is allowed beside the range */

    const char *const *choices; /* in the order of the field's enum; ends with NULL */

    /* Lists of an item_type. `max` is the most that they hold. */
    size_t items_offset, count_offset;
};

extern const struct value_type value_flag, value_number, value_choice, value_hostname, value_domain,
    value_path, value_iface_name, value_ifaces, value_account, value_prefixes, value_filters,
    value_targets, value_dscp, value_ports, value_iface_addresses, value_broadcast,
    value_lq_multipliers;

/* Ends with a row whose key is NULL. */
extern const struct setting setting_table[];

static inline bool setting_is_per_iface(const struct setting *setting)
{
    return strncmp(setting->key, IFACE_PREFIX, strlen(IFACE_PREFIX)) == 0;
}

/* NULL if there is no such key, with an error that calls it `shown` and suggests another. */
const struct setting *setting_find(const char *key, const char *shown, struct error *error);

/* Whether there are keys that start with this and a dot. */
bool setting_is_group(const char *key);

struct allowed_text {
    char text[256];
};

/* Completes "... is not": "a whole number from 0 to 7". */
struct allowed_text setting_allowed(const struct setting *setting);

/*
 * Sets a field of `base`, which is the configuration or one interface. A list gains the items
 * in `text`, so clear it first. The error does not name the key.
 */
bool setting_parse(const struct setting *setting, const char *text, void *base,
                   struct error *error);

/* Decimal or hexadecimal, with libconfig's suffix for 64 bits if it likes. */
bool setting_read_number(const char *text, double *number);

/* Checks an interface's name, and says what is wrong with it. */
bool iface_name_check(const char *name, struct error *why);

/* NULL if the configuration lacks it. */
struct config_iface *config_find_iface(struct config *config, const char *name);

/* Whether `domain`, which is valid and in lower case, could hold public hosts. */
bool domain_is_public(const char *domain);

/* `base` is the configuration, or for a per-interface setting the interface. */
bool setting_is_default(const struct setting *setting, const void *base);

/* config_check(), which also gives the key of the setting at fault. */
bool config_find_conflict(const struct config *config, char key[KEY_SIZE], struct error *error);

#endif
