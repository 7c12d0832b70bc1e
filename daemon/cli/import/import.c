/*
 * Two rules hold for every import. Each statement is carried over or listed, and the result never
 * offers or routes more than the original: a network whose condition we cannot keep is left out.
 */
#include "import.h"

#include <linux/rtnetlink.h>

#include "sections.h"

/* Above those that DHCP clients and NetworkManager give, which end a little over 20,000. */
#define LAST_RESORT_METRIC 32768

static void import_networks(struct import *import, const struct statement *section)
{
    bool wanted = statement_is(section, "Hna6") == (import->config->ip_version == IP_VERSION_6);

    import_done(import, section);
    FOR_EACH (line, inside(section)) {
        struct network_text network =
            import_network(statement_value(line, 0), statement_value(line, 1));
        const char *slash = strchr(network.text, '/');

        if (!wanted)
            import_leave_out(import, line, "IpVersion names the other family");
        else if (import_append(import, line, "announce", network.text) && !strcmp(slash, "/0"))
            import->config->uplink.check = false; /* olsrd offers it with or without an uplink */
    }
}

static void import_level(struct import *import, const struct statement *statement)
{
    if (statement_says(statement, "0"))
        import_set(import, statement, "wire", "rfc3626");
    else if (statement_says(statement, "2"))
        import_set(import, statement, "wire", "olsrd");
    else
        import_leave_out(import, statement, "olsrd has the levels 0 and 2");
}

static void import_algorithm(struct import *import, const struct statement *statement)
{
    bool ffeth = strcasestr(statement_value(statement, 0), "etx_ffeth");

    if (import->config->olsr.dialect != DIALECT_RFC3626)
        import_set(import, statement, "wire", ffeth ? "olsrd-ffeth" : "olsrd");
    if (statement_says(statement, "etx_ff") || statement_says(statement, "etx_ffeth"))
        import_done(import, statement);
    else
        import_leave_out(import, statement, "links are measured as by etx_ff%s",
                         ffeth ? "eth" : "");
}

static void import_redundancy(struct import *import, const struct statement *statement)
{
    const char *word = statement_says(statement, "0")   ? "selectors"
                       : statement_says(statement, "1") ? "mprs"
                       : statement_says(statement, "2") ? "all"
                                                        : statement_value(statement, 0);

    import_set(import, statement, "tc_redundancy", word);
}

/* 0 is olsrd's word for the system's default. */
static void import_protocol(struct import *import, const struct statement *statement)
{
    if (!statement_says(statement, "0"))
        import_set(import, statement, "routing.protocol", statement_value(statement, 0));
    import_done(import, statement);
}

/* If the table cannot be ours, its routes must not turn up in the main table instead. */
static void import_table(struct import *import, const struct statement *statement)
{
    bool of_default = statement_is(statement, "RtTableDefault");
    bool automatic = statement_says(statement, "auto") || statement_says(statement, "0");
    bool v6 = import->config->ip_version == IP_VERSION_6;

    if (import_set(import, statement,
                   of_default ? "routing.default_table" : "routing.best_effort_table",
                   automatic ? "254" : statement_value(statement, 0)))
        return;
    if (of_default)
        import_append(import, statement, "deny", v6 ? "::/0" : "0.0.0.0/0");
    else if (import_append(import, statement, "deny", v6 ? "::/1" : "0.0.0.0/1"))
        import_append(import, statement, "deny", v6 ? "8000::/1" : "128.0.0.0/1");
}

/* With SmartGateway, a default route of the router's own comes before the mesh's at any metric. */
static void import_smart_gateway(struct import *import, const struct statement *statement)
{
    import_absent(import, statement);
    if (statement_says(statement, "yes"))
        import->config->kernel.metric = LAST_RESORT_METRIC;
}

/* In the order in which they are applied, whatever the file's: a row may depend on those above. */
static const struct rule {
    const char *theirs, *ours;
    void (*import)(struct import *import, const struct statement *statement);
} rules[] = {
    {"IpVersion", "ip_version", NULL},
    {"Willingness", "willingness", NULL},
    {"MprCoverage", "mpr_coverage", NULL},
    {"UseHysteresis", "link_hysteresis", NULL},
    {"FIBMetricDefault", "routing.metric", NULL},
    {"SmartGateway", NULL, import_smart_gateway},
    {"RtProto", NULL, import_protocol},
    {"RtTable", NULL, import_table},
    {"RtTableDefault", NULL, import_table},
    {"TcRedundancy", NULL, import_redundancy},
    {"LinkQualityLevel", NULL, import_level},
    {"LinkQualityAlgorithm", NULL, import_algorithm},
    {"Hna4", NULL, import_networks},
    {"Hna6", NULL, import_networks},
    {"LoadPlugin", NULL, import_plugin},
};

static void apply_rule(struct import *import, const struct rule *rule)
{
    FOR_EACH (statement, import->conf->statements) {
        bool applies = statement_is(statement, rule->theirs);

        if (applies && rule->import)
            rule->import(import, statement);
        else if (applies && statement->values.count == 1)
            import_set(import, statement, rule->ours, statement_value(statement, 0));
        else if (applies)
            import_leave_out(import, statement, "this setting takes one value");
        statement += statement->block_size;
    }
}

/* Lists all that nothing has taken, so that no line can be lost in silence. */
static void import_the_rest(struct import *import)
{
    FOR_EACH (section, import->conf->statements) {
        if (import_fate(import, section) == FATE_OPEN && statement_is(section, "InterfaceDefaults"))
            import_leave_out(import, section, "a later section replaces it");
        else if (import_fate(import, section) == FATE_OPEN)
            import_absent(import, section);
        FOR_EACH (statement, inside(section))
            if (import_fate(import, statement) == FATE_OPEN &&
                (statement->line != section->line || import_fate(import, section) == FATE_CARRIED))
                import_leave_out(import, statement, "it belongs to line %u", section->line);
        section += section->block_size;
    }
}

json_t *import_olsrd(const struct olsrd_conf *conf, struct config *config)
{
    struct import import = {.conf = conf, .config = config, .left_out = json_array()};

    /* olsrd's defaults, where they are not ours. */
    config_defaults(config);
    config->olsr.dialect = DIALECT_OLSRD;
    config->olsr.mpr_coverage = 7;
    config->kernel.default_table = RT_TABLE_MAIN;

    for (size_t i = 0; i < ARRAY_SIZE(rules); i++)
        apply_rule(&import, &rules[i]);
    import_ifaces(&import);
    import_the_rest(&import);
    if (config->kernel.default_table == config->kernel.best_effort_table)
        config->kernel.default_table = 0;

    if (!import.short_of_memory)
        return import.left_out;
    json_decref(import.left_out);
    return NULL;
}
