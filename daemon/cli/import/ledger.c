#include "ledger.h"

#include <strings.h>

#include "qolsr/text.h"

/* What has no setting here. */
static const struct absent {
    const char *key;     /* or the start of several, if it ends in '*' */
    const char *matches; /* values that ask for what qolsr does anyway, between spaces */
    const char *reason;
} absent_settings[] = {
    {"AllowNoInt", " yes ", "qolsrd always waits for its interfaces"},
    {"AutoDetectChanges", " yes 1 ", "qolsrd always follows changes of its interfaces"},
    {"ClearScreen", " no ", "qolsrd logs lines; `qolsr` shows the tables"},
    {"DebugLevel", " 0 ", "start qolsrd with -v for more detail"},
    {"FIBMetric", " flat ", "all routes have the metric routing.metric"},
    {"Hna*", "", "HNA messages follow tc_interval and tc_validity"},
    {"Mid*", "", "MID messages follow tc_interval and tc_validity"},
    {"Hyst*", "", "hysteresis uses the values of RFC 3626"},
    {"IPv6Multicast", " ff02::6d ", "IPv6 packets always go to " OLSR_IPV6_GROUP},
    {"IpcConnect", "", "`qolsr` asks the daemon through a local socket"},
    {"LinkQualityAging", "", "link quality is measured over a fixed window"},
    {"LinkQualityFishEye", " 0 ", "every TC is flooded to the whole mesh"},
    {"LockFile", "", "the lock is in the folder given with -r"},
    {"MainIp", "", "the main address is that of the first interface; list that one first"},
    {"MinTCVTime", " 0.0 ", "set tc_validity instead"},
    {"NatThreshold", " 1.0 ", "the choice of gateway has its own hysteresis"},
    {"NicChgsPollInt", "", "the kernel reports changes, so nothing is polled"},
    {"OlsrPort", " 698 ", "qolsr uses port 698, and will not hear a mesh on another"},
    {"Pollrate", "", "nothing is polled"},
    {"RtTableTunnel*", " auto none ", "there are no tunnels"},
    {"RtTable*", " auto none ", "qolsrd adds no rule for this table; add one with `ip rule`"},
    {"SetIpForward", " yes ", "qolsrd always turns forwarding on"},
    {"SmartGateway", " no ", "there are no tunnels: traffic takes the best gateway hop by hop"},
    {"SmartGateway*", "", "there are no tunnels; see the group `gateway`"},
    {"SrcIpRoutes", " no ", "the source address of routes is not a setting"},
    {"TosValue", " 192 0xc0 ", "the TOS of OLSR packets is not a setting"},
    {"UseNiit", " no ", "NIIT is not supported; ip_version = \"both\" routes both families"},
    {"Weight", " 0 ", "parallel links are chosen by their measurements"},
};

bool statement_is(const struct statement *statement, const char *key)
{
    return strcasecmp(statement->key, key) == 0;
}

bool statement_says(const struct statement *statement, const char *value)
{
    return strcasecmp(statement_value(statement, 0), value) == 0;
}

enum fate import_fate(const struct import *import, const struct statement *statement)
{
    return import->fates[statement - import->conf->statements.items];
}

void import_done(struct import *import, const struct statement *statement)
{
    if (statement && import_fate(import, statement) == FATE_OPEN)
        import->fates[statement - import->conf->statements.items] = FATE_CARRIED;
}

void import_leave_out(struct import *import, const struct statement *statement, const char *format,
                      ...)
{
    char text[160] = "", setting[256], why[512];
    size_t place = json_array_size(import->left_out);
    struct error reason;
    va_list args;

    if (!statement || import_fate(import, statement) == FATE_LEFT_OUT)
        return;
    import->fates[statement - import->conf->statements.items] = FATE_LEFT_OUT;
    va_start(args, format);
    vsnprintf(reason.text, sizeof(reason.text), format, args);
    va_end(args);

    text_append(text, sizeof(text), "%s", statement->key);
    FOR_EACH (value, statement->values)
        text_append(text, sizeof(text), " %s", *value);
    while (place && json_integer_value(json_object_get(json_array_get(import->left_out, place - 1),
                                                       "line")) > statement->line)
        place--;

    json_t *item = json_pack("{si ss ss}", "line", (int)statement->line, "setting",
                             text_escape(text, setting, sizeof(setting)), "reason",
                             text_escape(reason.text, why, sizeof(why)));

    import->short_of_memory |= json_array_insert_new(import->left_out, place, item) != 0;
}

void import_absent(struct import *import, const struct statement *statement)
{
    char value[64];

    snprintf(value, sizeof(value), " %s ", statement_value(statement, 0));
    for (size_t i = 0; i < ARRAY_SIZE(absent_settings); i++) {
        const struct absent *absent = &absent_settings[i];
        size_t length = strcspn(absent->key, "*");

        if (absent->key[length] ? strncasecmp(statement->key, absent->key, length) == 0
                                : statement_is(statement, absent->key)) {
            if (strcasestr(absent->matches, value))
                import_done(import, statement);
            else
                import_leave_out(import, statement, "%s", absent->reason);
            return;
        }
    }
    import_leave_out(import, statement, "not a setting of olsrd that is known in this place");
}

bool import_try(struct import *import, const char *const *changes, struct error *why)
{
    struct config *changed = config_clone(import->config);
    bool ok = changed || error_set(why, "out of memory");

    for (; ok && *changes; changes += 2)
        ok = config_set(changed, changes[0], changes[1], why);
    if ((ok = ok && config_check(changed, why)))
        config_copy(import->config, changed);
    free(changed);
    return ok;
}

bool import_set(struct import *import, const struct statement *statement, const char *key,
                const char *value)
{
    struct error why;
    bool ok = import_try(import, (const char *[]){key, value, NULL}, &why);

    if (ok)
        import_done(import, statement);
    else
        import_leave_out(import, statement, "%s", why.text);
    return ok;
}

bool import_append(struct import *import, const struct statement *statement, const char *key,
                   const char *item)
{
    struct error ignored;
    json_t *values = config_get(import->config, key, &ignored);
    char *before = json_dumps(json_object_get(values, key), 0), *list;
    bool ok = false;

    if (!*item || strpbrk(item, " \t,\"[]()")) {
        import_leave_out(import, statement, "this is not one value");
    } else if (before && asprintf(&list, "%s %s", before, item) >= 0) {
        ok = import_set(import, statement, key, list);
        free(list);
    } else {
        import->short_of_memory = true;
    }
    free(before);
    json_decref(values);
    return ok;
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

struct network_text import_network(const char *address, const char *size)
{
    struct network_text network;
    struct addr mask;
    unsigned length;

    if (addr_parse(size, &mask) && mask_length(&mask, &length))
        snprintf(network.text, sizeof(network.text), "%.60s/%u", address, length);
    else
        snprintf(network.text, sizeof(network.text), "%.60s/%.60s", address, size);
    return network;
}
