/* The tables of olsrd's plugin jsoninfo, with olsrd's keys and types. */
#include <ifaddrs.h>
#include <netinet/in.h>
#include <time.h>
#include <unistd.h>

#include "olsrd.h"
#include "qolsr/text.h"
#include "qolsr/wire.h"

/* A table being built. */
struct sheet {
    json_t *document; /* NULL once memory was short */
    json_t *rows;
    struct views *views;
    const json_t *status, *settings;
    enum family family; /* FAMILY_NONE: both */
};

static bool is_wanted(const struct sheet *sheet, const char *address)
{
    return !sheet->family || (sheet->family == FAMILY_IPV6) == (strchr(address, ':') != NULL);
}

static json_int_t ms_at(const json_t *object, const char *key)
{
    return (json_int_t)(1000 * number_at(object, key) + 0.5);
}

static void add_row(struct sheet *sheet, json_t *row)
{
    append_item(&sheet->document, sheet->rows, row);
}

static double cost_at(const json_t *object, const char *key)
{
    return json_is_number(json_object_get(object, key)) ? number_at(object, key) : BROKEN_COST;
}

static json_t *destination_row(const char *prefix, const char *gateway)
{
    size_t length = strcspn(prefix, "/");

    return json_pack("{ss% sI ss}", "destination", prefix, length, "genmask",
                     (json_int_t)strtol(prefix + length + (prefix[length] != '\0'), NULL, 10),
                     "gateway", gateway);
}

static void add_neighbor(struct sheet *sheet, const json_t *neighbor)
{
    json_t *two_hop = json_object_get(neighbor, "two_hop");

    add_row(sheet, json_pack("{ss sb sO sb sb sO sO sI}", "ipAddress", text_at(neighbor, "address"),
                             "symmetric", flag_at(neighbor, "symmetric"), "willingness",
                             json_object_get(neighbor, "willingness"), "isMultiPointRelay",
                             flag_at(neighbor, "mpr"), "multiPointRelaySelector",
                             flag_at(neighbor, "mpr_selector"), "linkcount",
                             json_object_get(neighbor, "links"), "twoHopNeighbors", two_hop,
                             "twoHopNeighborCount", (json_int_t)json_array_size(two_hop)));
}

static void add_link(struct sheet *sheet, const json_t *link)
{
    const json_t *timers = json_object_get(link, "timers");
    bool symmetric = flag_at(link, "symmetric");

    /* olsrd gives one of the three times on its own clock, and the others as the time left. */
    json_int_t heard_until = ms_at(sheet->status, "uptime_s") + ms_at(timers, "heard_s");

    add_row(sheet,
            json_pack("{ss ss ss ss sI sI sI sI sI ss sf sf sf sf}", "localIP",
                      text_at(link, "local"), "remoteIP", text_at(link, "remote"), "olsrInterface",
                      text_at(link, "interface"), "ifName", text_at(link, "interface"),
                      "validityTime", ms_at(timers, "expires_s"), "symmetryTime",
                      ms_at(timers, "symmetric_s"), "asymmetryTime", heard_until, "vtime",
                      ms_at(timers, "hello_validity_s"), "lossHelloInterval",
                      ms_at(timers, "hello_interval_s"), "currentLinkStatus",
                      symmetric ? "SYMMETRIC" : "ASYMMETRIC", "hysteresis", 0.0, "linkCost",
                      symmetric ? cost_at(link, "etx") : BROKEN_COST, "linkQuality",
                      number_at(link, "lq"), "neighborLinkQuality", number_at(link, "nlq")));
}

static void add_route(struct sheet *sheet, const json_t *route)
{
    if (!text_is(route, "class", "best_effort"))
        return;

    json_t *row = destination_row(text_at(route, "destination"), text_at(route, "next_hop"));
    json_t *rest = json_pack("{sO sf sf ss}", "metric", json_object_get(route, "hops"), "etx",
                             cost_at(route, "etx"), "rtpMetricCost", cost_at(route, "etx"),
                             "networkInterface", text_at(route, "interface"));

    add_row(sheet, json_object_update(row, rest) == 0 ? json_incref(row) : NULL);
    json_decref(row);
    json_decref(rest);
}

static void add_hna(struct sheet *sheet, const json_t *node)
{
    json_t *prefix;
    size_t i;

    json_array_foreach (json_object_get(json_object_get(node, "properties"), "prefixes"), i, prefix)
        add_row(sheet, destination_row(text_of(prefix), text_at(node, "id")));
}

static void add_mid(struct sheet *sheet, const json_t *node)
{
    json_t *addresses = json_object_get(node, "local_addresses"), *address;
    bool own = false;
    size_t i;

    json_array_foreach (json_object_get(sheet->status, "addresses"), i, address)
        own |= text_is(node, "id", text_of(address));
    if (own || !json_array_size(addresses))
        return;

    json_t *aliases = json_array();

    add_row(sheet,
            json_pack("{s{ss} so}", "main", "ipAddress", text_at(node, "id"), "aliases", aliases));
    json_array_foreach (addresses, i, address)
        append_item(&sheet->document, aliases, json_pack("{sO}", "ipAddress", address));
}

static void add_edges(struct sheet *sheet, const json_t *link)
{
    static const char *const ends[] = {"source", "target"}, *const shares[] = {"source_tq",
                                                                               "target_tq"};
    const json_t *properties = json_object_get(link, "properties");

    for (size_t from = 0; from < 2; from++)
        add_row(sheet, json_pack("{ss ss sf sf sf}", "lastHopIP", text_at(link, ends[from]),
                                 "destinationIP", text_at(link, ends[1 - from]), "tcEdgeCost",
                                 cost_at(link, "cost"), "linkQuality",
                                 number_at(properties, shares[1 - from]), "neighborLinkQuality",
                                 number_at(properties, shares[from])));
}

/* LuCI divides `cost` by 1024 to show an ETX. */
static void add_gateway(struct sheet *sheet, const json_t *gateway)
{
    const char *address = text_at(gateway, "address");
    bool ipv6 = strchr(address, ':'), selected = false;
    json_int_t kbps = (json_int_t)number_at(gateway, "uplink_kbps");
    const json_t *traffic;
    size_t i;

    json_array_foreach (json_object_get(gateway, "chosen_for"), i, traffic)
        selected |= strcmp(text_of(traffic), "best_effort") == 0;
    if (!flag_at(gateway, "self"))
        append_item(&sheet->document, json_object_get(sheet->rows, ipv6 ? "ipv6" : "ipv4"),
                    json_pack("{sb sb ss ss si sI sI sf sb sb sf sO}", "selected", selected,
                              "selectable", true, "originator", address, "prefix",
                              ipv6 ? "::" : "0.0.0.0", "prefixLen", 0, "uplink", kbps, "downlink",
                              kbps, "cost", 1024 * number_at(gateway, "etx"), "IPv4", !ipv6, "IPv6",
                              ipv6, "pathcost", cost_at(gateway, "etx"), "hops",
                              json_object_get(gateway, "hops")));
}

static struct addr_text ipv4_text(const struct sockaddr *address)
{
    const struct sockaddr_in *ipv4 = (const void *)address;
    struct addr addr = {.family = FAMILY_IPV4};

    if (address && address->sa_family == AF_INET)
        addr = addr_from_bytes(FAMILY_IPV4, &ipv4->sin_addr);
    return addr_text(&addr);
}

/* The daemon's views have neither the netmask nor the kernel's broadcast address. */
static void describe_subnet(json_t *object, const char *address, const char *stated_broadcast)
{
    struct addr_text netmask = {"0.0.0.0"}, broadcast = {"0.0.0.0"};
    struct ifaddrs *entries = NULL;

    if (!strchr(address, ':') && getifaddrs(&entries) == 0) {
        for (const struct ifaddrs *entry = entries; entry; entry = entry->ifa_next) {
            if (strcmp(ipv4_text(entry->ifa_addr).text, address) == 0) {
                netmask = ipv4_text(entry->ifa_netmask);
                broadcast = ipv4_text(entry->ifa_broadaddr);
            }
        }
        freeifaddrs(entries);
        if (strcmp(broadcast.text, "0.0.0.0") == 0 || strcmp(broadcast.text, address) == 0)
            broadcast = (struct addr_text){"255.255.255.255"};
    }
    json_object_set_new(object, "ipv4Netmask", json_string(netmask.text));
    json_object_set_new(object, "ipv4Broadcast",
                        json_string(*stated_broadcast ? stated_broadcast : broadcast.text));
}

static bool is_wireless(const json_t *iface)
{
    char path[64];

    snprintf(path, sizeof(path), "/sys/class/net/%s/phy80211", text_at(iface, "name"));
    return number_at(iface, "frequency_mhz") > 0 || access(path, F_OK) == 0;
}

static void add_iface_address(struct sheet *sheet, const json_t *iface, const char *address)
{
    const char *name = text_at(iface, "name");
    bool ipv6 = strchr(address, ':');
    char key[64];
    json_t *state =
        json_pack("{sb ss ss ss ss ss sI sb sI}", "up", flag_at(iface, "up"), "name", name,
                  "ipAddress", address, "ipv4Address", ipv6 ? "0.0.0.0" : address, "ipv6Address",
                  ipv6 ? address : "::", "ipv6Multicast", ipv6 ? OLSR_IPV6_GROUP : "::", "mtu",
                  (json_int_t)number_at(iface, "mtu"), "wireless", is_wireless(iface),
                  "helloEmissionInterval", ms_at(sheet->settings, "hello_interval"));

    snprintf(key, sizeof(key), "interfaces.%s.broadcast", name);
    describe_subnet(state, address, text_at(sheet->settings, key));
    add_row(sheet, json_pack("{ss sb so}", "name", name, "configured", flag_at(iface, "up"),
                             "olsrInterface", state));
}

/* A row for each family. One that is down has no address, and is listed with the main one's. */
static void add_iface(struct sheet *sheet, const json_t *iface)
{
    const json_t *addresses = json_object_get(iface, "addresses"), *address;
    const char *none = text_is(sheet->settings, "ip_version", "6") ? "::" : "0.0.0.0";
    size_t i;

    json_array_foreach (addresses, i, address)
        if (is_wanted(sheet, text_of(address)))
            add_iface_address(sheet, iface, text_of(address));
    if (!json_array_size(addresses) && is_wanted(sheet, none))
        add_iface_address(sheet, iface, none);
}

static json_t *no_gateways(const struct sheet *sheet)
{
    (void)sheet;
    return json_pack("{s[] s[]}", "ipv4", "ipv6");
}

static json_t *describe_version(const struct sheet *sheet)
{
    const char *version = text_at(sheet->status, "version");

    return json_pack("{ss+ ss}", "version", "qolsr ", version, "releaseVersion", version);
}

static json_t *own_networks(const struct sheet *sheet, const char *main)
{
    json_t *list = json_array(), *prefix;
    size_t i;

    json_array_foreach (json_object_get(sheet->settings, "announce"), i, prefix)
        if (is_wanted(sheet, text_of(prefix)))
            json_array_append_new(list, destination_row(text_of(prefix), main));
    return list;
}

static json_t *describe_config(const struct sheet *sheet)
{
    const json_t *settings = sheet->settings, *address;
    const char *main = sheet->family == FAMILY_IPV6 ? "::" : "0.0.0.0";
    size_t i;

    json_array_foreach (json_object_get(sheet->status, "addresses"), i, address) {
        if (is_wanted(sheet, text_of(address))) {
            main = text_of(address);
            break;
        }
    }

    bool ipv6 = strchr(main, ':'), gateway = flag_at(sheet->status, "gateway");

    return json_pack(
        "{ss+ ss ss si si sI s{sI} s{sI} sI s{sb} s{si ss} s{sb} so sb sb sI s{s{sf} s{sf}} ss sI}",
        "olsrdVersion", "qolsr ", text_at(sheet->status, "version"), "olsrdBuildDate", "", "mainIp",
        main, "ipVersion", ipv6 ? 6 : 4, "olsrPort", OLSR_PORT, "rtProto",
        (json_int_t)number_at(settings, "routing.protocol"), "rtTable", "main",
        (json_int_t)number_at(settings, "routing.best_effort_table"), "willingness", "willingness",
        (json_int_t)number_at(settings, "willingness"), "mprCoverage",
        (json_int_t)number_at(settings, "mpr_coverage"), "hysteresis", "enabled",
        flag_at(settings, "link_hysteresis"), "linkQuality", "level",
        text_is(settings, "wire", "rfc3626") ? 0 : 2, "algorithm",
        text_is(settings, "wire", "olsrd-ffeth") ? "etx_ffeth" : "etx_ff", "smartGateway",
        "enabled", false, "hna", own_networks(sheet, main), "hasIpv4Gateway", gateway && !ipv6,
        "hasIpv6Gateway", gateway && ipv6, "brokenLinkCost", (json_int_t)BROKEN_COST,
        "interfaceDefaults", "hello", "emissionInterval", number_at(settings, "hello_interval"),
        "tc", "emissionInterval", number_at(settings, "tc_interval"), "os", "GNU/Linux",
        "startTime", (json_int_t)time(NULL) - (json_int_t)number_at(sheet->status, "uptime_s"));
}

/* In olsrd's order. */
static const struct table {
    const char *key;
    const char *view, *part; /* where the items are */
    const char *address;     /* the key of an item that tells its family */
    void (*add)(struct sheet *sheet, const json_t *item);
    json_t *(*start)(const struct sheet *sheet); /* if it is no list */
} tables[] = {
    {"neighbors", "neighbors", NULL, "address", add_neighbor, NULL},
    {"links", "links", NULL, "remote", add_link, NULL},
    {"routes", "routes", NULL, "destination", add_route, NULL},
    {"hna", "topology", "nodes", "id", add_hna, NULL},
    {"mid", "topology", "nodes", "id", add_mid, NULL},
    {"topology", "topology", "links", "source", add_edges, NULL},
    {"gateways", "gateways", NULL, "address", add_gateway, no_gateways},
    {"interfaces", "interfaces", NULL, NULL, add_iface, NULL},
    {"2hop", "neighbors", NULL, "address", add_neighbor, NULL},
    {"version", "status", .start = describe_version},
    {"config", "status", .start = describe_config},
};

static bool begins(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* One bit for each table that "/links/rou" names: txtinfo goes by the first three letters. */
static unsigned choose_tables(const char *request)
{
    const unsigned all = (1U << ARRAY_SIZE(tables)) - 1;
    unsigned chosen = 0, words = 0;

    for (; *(request += strspn(request, "/")); request += strcspn(request, "/")) {
        words += !begins(request, "ipv");
        if (begins(request, "all") || begins(request, "run"))
            return all;
        if (begins(request, "neighbours")) /* as opposed to "neighbors" */
            chosen |= choose_tables("/links");
        if (begins(request, "startup"))
            chosen |= choose_tables("/version/config");
        for (unsigned i = 0; i < ARRAY_SIZE(tables); i++)
            chosen |= strncmp(request, tables[i].key, 3) == 0 ? 1U << i : 0;
    }
    return words ? chosen : all;
}

/* False if the daemon does not answer. */
static bool add_table(struct sheet *sheet, const struct table *table)
{
    json_t *view = views_get(sheet->views, table->view), *item;
    size_t i;

    if (!view)
        return false;
    sheet->rows = table->start ? table->start(sheet) : json_array();
    if (json_object_set_new(sheet->document, table->key, sheet->rows) != 0) {
        json_decref(sheet->document);
        sheet->document = NULL;
    }
    json_array_foreach (table->part ? json_object_get(view, table->part) : view, i, item)
        if (sheet->document && (!table->address || is_wanted(sheet, text_at(item, table->address))))
            table->add(sheet, item);
    return true;
}

enum format_result olsrd_tables(struct views *views, const char *request, json_t **document)
{
    unsigned chosen = choose_tables(request = request ? request : "");
    bool ipv4 = strstr(request, "/ipv4"), ipv6 = strstr(request, "/ipv6");
    struct sheet sheet = {.views = views,
                          .family = ipv4 == ipv6 ? FAMILY_NONE
                                    : ipv4       ? FAMILY_IPV4
                                                 : FAMILY_IPV6};

    if (!chosen) {
        error_set(&views->error, "the tables are /all");
        for (unsigned i = 0; i < ARRAY_SIZE(tables); i++)
            text_append(views->error.text, sizeof(views->error.text), ", /%s", tables[i].key);
        return FORMAT_UNKNOWN;
    }
    sheet.status = views_get(views, "status");
    sheet.settings = sheet.status ? views_get(views, "get") : NULL;
    if (!sheet.settings)
        return FORMAT_FAILED;
    sheet.document = json_pack("{sI sI}", "systemTime", (json_int_t)time(NULL), "timeSinceStartup",
                               ms_at(sheet.status, "uptime_s"));
    for (unsigned i = 0; i < ARRAY_SIZE(tables); i++) {
        if (chosen >> i & 1 && !add_table(&sheet, &tables[i])) {
            json_decref(sheet.document);
            return FORMAT_FAILED;
        }
    }
    *document = sheet.document;
    return FORMAT_OK;
}

enum format_result write_jsoninfo(struct views *views, const char *argument, FILE *out)
{
    json_t *document;
    enum format_result result = olsrd_tables(views, argument, &document);

    return result == FORMAT_OK ? write_json(views, document, out) : result;
}
