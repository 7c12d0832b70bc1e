/* olsrd's LoadPlugin sections. */
#include "sections.h"

#define DEFAULT_ROUTE "0.0.0.0/0"

static bool is_parameter(const struct statement *statement, const char *name)
{
    return statement_is(statement, "PlParam") && statement_says(statement, name);
}

static void import_nameservice(struct import *import, const struct statement *section)
{
    FOR_EACH (parameter, inside(section)) {
        const char *value = statement_value(parameter, 1);

        if (is_parameter(parameter, "name") && !import->config->olsr.hostname[0])
            import_set(import, parameter, "hostname", value);
        else if (is_parameter(parameter, "suffix"))
            import_set(import, parameter, "names.domain", value);
        else if (is_parameter(parameter, "hosts-file"))
            import_set(import, parameter, "names.hosts_file", value);
        else if (is_parameter(parameter, "sighup-pid-file"))
            import_set(import, parameter, "names.dnsmasq_pid_file", value);
        else
            import_leave_out(import, parameter,
                             "of the name service, only one name per node is offered");
    }
}

/*
 * dyn_gw offers groups of networks ("hna"), each while the kernel has a route to it and one of the
 * group's hosts ("ping") answers. We have one list of hosts, and so carry over one group.
 */
struct group {
    struct block lines;
    bool has_pings, has_networks;
    bool has_default; /* named, or meant by naming no network */
};

static struct network_text network_of(const struct statement *parameter)
{
    char address[64] = "", mask[64] = "";

    sscanf(statement_value(parameter, 1), " %63[^ \t/]%*[ \t/]%63s", address, mask);
    return import_network(address, mask);
}

/*
 * The plugin's manual puts hosts after their networks, and those for the Internet first. People
 * also write them before. A section that starts with a host and ends with a network could mean
 * either, and is read in the way that shares no Internet.
 */
static bool pings_come_first(const struct statement *section)
{
    const struct statement *first = NULL, *last = NULL;

    FOR_EACH (parameter, inside(section)) {
        if (is_parameter(parameter, "ping") || is_parameter(parameter, "hna")) {
            first = first ? first : parameter;
            last = parameter;
        }
    }
    return first && is_parameter(first, "ping") && is_parameter(last, "hna");
}

/* Takes the first group off `rest`. */
static struct group next_group(struct block *rest, bool pings_first)
{
    struct group group = {.lines.items = rest->items};

    for (; rest->count; rest->items++, rest->count--, group.lines.count++) {
        bool ping = is_parameter(rest->items, "ping"), hna = is_parameter(rest->items, "hna");

        if (pings_first ? ping && group.has_networks : hna && group.has_pings)
            break;
        group.has_pings |= ping;
        group.has_networks |= hna;
        group.has_default |= hna && strcmp(network_of(rest->items).text, DEFAULT_ROUTE) == 0;
    }
    group.has_default |= !group.has_networks;
    return group;
}

/* The Internet's group, or else the first that has hosts. */
static struct group choose_group(const struct statement *section)
{
    struct block rest = inside(section);
    bool pings_first = pings_come_first(section);
    struct group chosen = next_group(&rest, pings_first);

    while (rest.count && !chosen.has_default) {
        struct group group = next_group(&rest, pings_first);

        if (group.has_default)
            chosen = group;
    }
    return chosen;
}

static void offer_network(struct import *import, const struct statement *parameter)
{
    struct config *config = import->config;
    struct network_text network = network_of(parameter);
    struct prefix prefix;
    struct error unused;

    if (prefix_parse(network.text, &prefix, &unused) && config_announces(config, &prefix))
        import_done(import, parameter);
    else if (strcmp(network.text, DEFAULT_ROUTE) == 0)
        import_append(import, parameter, "announce", DEFAULT_ROUTE);
    else if (!config->uplink.target_count)
        import_leave_out(import, parameter,
                         "no host is pinged for it; add it to `announce` if it is always there");
    else if (import_append(import, parameter, "announce", network.text) &&
             !import_append(import, parameter, "gateway.probed_networks", network.text))
        config->announce_count--;
}

/* Why the section's condition cannot be ours, or NULL. */
static const char *foreign_condition(const struct import *import, const struct statement *section)
{
    struct block rest = inside(section);

    if (import->config->ip_version == IP_VERSION_6)
        return "this plugin offers IPv4 alone";
    if (import->config->uplink.target_count)
        return "the hosts of an earlier section are pinged already";
    if (pings_come_first(section) && next_group(&rest, true).lines.count < section->block_size)
        return "nothing is offered, as it is unclear which hosts stand for which networks";
    FOR_EACH (parameter, inside(section)) {
        const char *command = statement_value(parameter, 1);

        if (is_parameter(parameter, "pingcmd") &&
            (strncmp(command, "ping ", strlen("ping ")) != 0 || strpbrk(command, "Im;&|")))
            return "nothing is offered, as its pingcmd may test another way out than the default "
                   "route; if that route may be shared, add " DEFAULT_ROUTE " to `announce`";
    }
    return NULL;
}

static void import_dynamic_gateway(struct import *import, const struct statement *section)
{
    struct group group = choose_group(section);
    const char *obstacle = foreign_condition(import, section);

    FOR_EACH (parameter, group.lines)
        if (!obstacle && is_parameter(parameter, "ping"))
            import_append(import, parameter, "gateway.probe_targets",
                          statement_value(parameter, 1));
    if (!obstacle && group.has_pings && !import->config->uplink.target_count)
        obstacle = "nothing is offered, as none of its hosts can be pinged";
    if (obstacle) {
        import_leave_out(import, section, "%s", obstacle);
        return;
    }

    FOR_EACH (parameter, group.lines)
        if (is_parameter(parameter, "hna"))
            offer_network(import, parameter);
    if (!group.has_networks)
        import_append(import, section, "announce", DEFAULT_ROUTE);
    if (group.has_default)
        import->config->uplink.check = true;

    FOR_EACH (parameter, inside(section)) {
        if (is_parameter(parameter, "interval") || is_parameter(parameter, "pinginterval"))
            import_set(import, parameter, "gateway.probe_interval", statement_value(parameter, 1));
        else if (!is_parameter(parameter, "ping") && !is_parameter(parameter, "hna"))
            import_leave_out(import, parameter, "qolsrd watches the routes and pings by itself");
        else if (import_fate(import, parameter) == FATE_OPEN)
            import_leave_out(import, parameter,
                             "qolsrd has one group of networks and hosts to ping");
    }
}

void import_plugin(struct import *import, const struct statement *section)
{
    const char *path = statement_value(section, 0), *slash = strrchr(path, '/');
    const char *file = slash ? slash + 1 : path;

    if (strstr(file, "nameservice")) {
        import_nameservice(import, section);
    } else if (strstr(file, "dyn_gw")) {
        import_dynamic_gateway(import, section);
    } else if (strstr(file, "filtergw")) {
        import_leave_out(import, section,
                         "gateways cannot be told apart, so `deny` refuses every default route");
        import_append(import, section, "deny",
                      import->config->ip_version == IP_VERSION_6 ? "::/0" : DEFAULT_ROUTE);
    } else if (strstr(file, "txtinfo") || strstr(file, "jsoninfo")) {
        import_leave_out(import, section,
                         "`qolsr web` answers for it, with --txtinfo or --jsoninfo");
    } else if (strstr(file, "info") || strstr(file, "netjson") || strstr(file, "dot_draw")) {
        import_leave_out(import, section, "`qolsr` shows the same tables, with --json too");
    } else if (strstr(file, "secure")) {
        import_leave_out(import, section,
                         "nodes that demand olsrd's signatures will ignore this one, and it will "
                         "believe unsigned messages");
    } else {
        import_leave_out(import, section,
                         "qolsr has no such plugin, but forwards any plugin's messages");
    }
    import_done(import, section);
}
