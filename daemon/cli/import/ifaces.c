/* olsrd's Interface and InterfaceDefaults sections. */
#include "sections.h"

/* Bounds the work on a file with thousands; we can hold far fewer. */
#define MAX_MULTIPLIERS_TRIED (4 * OLSR_MAX_LQ_MULTIPLIERS)

/* One interface: its own section, and the defaults. Either may be NULL. */
struct scope {
    const struct statement *own, *defaults;
    const char *name;
};

static const struct timer {
    const char *interval_key, *validity_key; /* olsrd's */
    const char *interval, *validity;         /* its defaults */
    const char *our_interval, *our_validity;
} hello = {"HelloInterval", "HelloValidityTime", "2", "20", "hello_interval", "hello_validity"},
  tc = {"TcInterval", "TcValidityTime", "5", "300", "tc_interval", "tc_validity"};

struct key {
    char text[64];
};

/* Our key for a setting of an interface, or with no name for the node's. */
static struct key key_of(const char *name, const char *setting)
{
    struct key key;

    if (name)
        snprintf(key.text, sizeof(key.text), "interfaces.%s.%s", name, setting);
    else
        snprintf(key.text, sizeof(key.text), "%s", setting);
    return key;
}

static bool is_broadcast(const struct statement *statement)
{
    return statement_is(statement, "Ip4Broadcast") || statement_is(statement, "IPv4Broadcast") ||
           statement_is(statement, "IPv4Multicast");
}

/* The statement that decides a setting: the interface's own last, or that of the defaults. */
static const struct statement *in_force(const struct scope *scope, const char *key)
{
    const struct statement *sections[] = {scope->defaults, scope->own}, *found = NULL;
    bool broadcast = strcmp(key, "Ip4Broadcast") == 0;

    for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
        FOR_EACH (statement, inside(sections[i]))
            if (broadcast ? is_broadcast(statement) : statement_is(statement, key))
                found = statement;
    return found;
}

static const char *value_or(const struct statement *statement, const char *fallback)
{
    return statement ? statement_value(statement, 0) : fallback;
}

/* An interval and its validity go together, as one must be shorter than the other. */
static void set_timer(struct import *import, const struct scope *scope, const struct timer *timer,
                      const char *name)
{
    const struct statement *interval = in_force(scope, timer->interval_key);
    const struct statement *validity = in_force(scope, timer->validity_key);
    struct key keys[] = {key_of(name, timer->our_interval), key_of(name, timer->our_validity)};
    const char *changes[] = {keys[0].text, value_or(interval, timer->interval), keys[1].text,
                             value_or(validity, timer->validity), NULL};
    struct error why;

    if (import_try(import, changes, &why)) {
        import_done(import, interval);
        import_done(import, validity);
    } else {
        import_leave_out(import, interval, "%s", why.text);
        import_leave_out(import, validity, "%s", why.text);
    }
}

static bool is_same(const struct statement *statement, const char *fallback, uint32_t ms)
{
    double difference = strtod(value_or(statement, fallback), NULL) * 1000 - ms;

    return difference > -1 && difference < 1;
}

static void import_hello(struct import *import, const struct scope *scope)
{
    const struct olsr_settings *node = &import->config->olsr;
    const struct statement *interval = in_force(scope, hello.interval_key);
    const struct statement *validity = in_force(scope, hello.validity_key);

    if (is_same(interval, hello.interval, node->hello_interval_ms) &&
        is_same(validity, hello.validity, node->hello_validity_ms)) {
        import_done(import, interval);
        import_done(import, validity);
    } else {
        set_timer(import, scope, &hello, scope->name);
    }
}

static void compare_tc(struct import *import, const struct scope *scope, const char *key,
                       const char *fallback, uint32_t ms)
{
    const struct statement *statement = in_force(scope, key);

    if (is_same(statement, fallback, ms))
        import_done(import, statement);
    else
        import_leave_out(import, statement ? statement : scope->own,
                         "one TC serves all interfaces, so %s has the %s of the first, not %.20s s",
                         scope->name, key, value_or(statement, fallback));
}

static void import_addresses(struct import *import, const struct scope *scope)
{
    const struct statement *broadcast = in_force(scope, "Ip4Broadcast");
    const struct statement *v4 = in_force(scope, "IPv4Src"), *v6 = in_force(scope, "IPv6Src");
    struct key address = key_of(scope->name, "address");

    /* Zeroes are olsrd's way to say "any". */
    if (broadcast && !statement_says(broadcast, "0.0.0.0"))
        import_set(import, broadcast, key_of(scope->name, "broadcast").text,
                   statement_value(broadcast, 0));
    if (v4 && !statement_says(v4, "0.0.0.0"))
        import_append(import, v4, address.text, statement_value(v4, 0));
    if (v6 && !statement_says(v6, "0::") && !statement_says(v6, "::"))
        import_append(import, v6, address.text,
                      import_network(statement_value(v6, 0),
                                     v6->values.count > 1 ? statement_value(v6, 1) : "128")
                          .text);
    import_done(import, broadcast);
    import_done(import, v4);
    import_done(import, v6);
}

/* The interface's own come first and a later line before an earlier, so that those win. */
static void import_multipliers(struct import *import, const struct scope *scope, bool defaults)
{
    const struct statement *sections[] = {scope->own, scope->defaults};
    unsigned tried = 0;

    for (size_t i = 0; i < ARRAY_SIZE(sections); i++) {
        for (size_t j = inside(sections[i]).count; j > 0; j--) {
            const struct statement *statement = sections[i] + j;
            char item[128];

            if (!statement_is(statement, "LinkQualityMult") ||
                statement_says(statement, "default") != defaults)
                continue;
            if (tried++ == (defaults ? 1 : MAX_MULTIPLIERS_TRIED))
                return;
            snprintf(item, sizeof(item), "%.60s=%.60s",
                     defaults ? "default" : statement_value(statement, 0),
                     statement_value(statement, 1));
            import_append(import, statement, key_of(scope->name, "lq_multipliers").text, item);
        }
    }
}

static void import_iface(struct import *import, const struct scope *scope)
{
    const struct olsr_settings *node = &import->config->olsr;
    const struct statement *mode = in_force(scope, "Mode");

    if (import->config->iface_count == 1) {
        set_timer(import, scope, &hello, NULL);
        set_timer(import, scope, &tc, NULL);
    } else {
        import_hello(import, scope);
        compare_tc(import, scope, tc.interval_key, tc.interval, node->tc_interval_ms);
        compare_tc(import, scope, tc.validity_key, tc.validity, node->tc_validity_ms);
    }
    if (mode && import_set(import, mode, key_of(scope->name, "mode").text, value_or(mode, "")) &&
        statement_says(mode, "ether"))
        import_set(import, mode, key_of(scope->name, "medium").text, "dedicated");
    import_addresses(import, scope);
    import_multipliers(import, scope, true);
    import_multipliers(import, scope, false);
}

static bool add_iface(struct import *import, const struct statement *section, const char *name)
{
    size_t before = import->config->iface_count;
    struct error why;

    if (strpbrk(name, "*?["))
        error_set(&why, "olsrd has no patterns, so \"%.40s\" matched nothing", name);
    else if (config_add_iface(import->config, name, &why) && import->config->iface_count == before)
        error_set(&why, "%s has an earlier section", name);
    if (import->config->iface_count == before)
        import_leave_out(import, section, "%s", why.text);
    return import->config->iface_count > before;
}

/* What import_iface() has not taken from a section. */
static void import_rest(struct import *import, const struct statement *section)
{
    static const char *const known[] = {
        "HelloInterval", "HelloValidityTime", "TcInterval", "TcValidityTime",
        "Mode",          "LinkQualityMult",   "IPv4Src",    "IPv6Src",
    };

    import_done(import, section);
    FOR_EACH (statement, inside(section)) {
        bool is_known = is_broadcast(statement);

        for (size_t i = 0; i < ARRAY_SIZE(known); i++)
            is_known |= statement_is(statement, known[i]);
        if (!is_known)
            import_absent(import, statement);
        else if (import_fate(import, statement) == FATE_OPEN)
            import_leave_out(import, statement,
                             import->config->iface_count
                                 ? "it is in force on none of the interfaces"
                                 : "this is a setting of an interface, and the file names none");
    }
}

void import_ifaces(struct import *import)
{
    struct scope scope = {0};

    FOR_EACH (statement, import->conf->statements) {
        if (statement_is(statement, "InterfaceDefaults"))
            scope.defaults = statement;
        statement += statement->block_size;
    }
    FOR_EACH (section, import->conf->statements) {
        if (statement_is(section, "Interface") && section->values.count) {
            scope.own = section;
            FOR_EACH (name, section->values) {
                scope.name = *name;
                if (add_iface(import, section, *name))
                    import_iface(import, &scope);
            }
            import_rest(import, section);
        }
        section += section->block_size;
    }

    /* A template, for interfaces that are named on the command line. */
    if (!import->config->iface_count) {
        scope.own = NULL;
        set_timer(import, &scope, &hello, NULL);
        set_timer(import, &scope, &tc, NULL);
    }
    import_rest(import, scope.defaults);
}
