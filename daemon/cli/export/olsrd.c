/* The tables of olsrd's plugins jsoninfo and txtinfo. The text is made from the JSON. */
#include <time.h>

#include "formats.h"

#define BROKEN_COST 4096.0 /* olsrd's, of a link that delivers nothing */

/* A table being built. */
struct sheet {
    json_t *document; /* NULL once memory was short */
    json_t *rows;
};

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

static void add_neighbor(struct sheet *sheet, const json_t *view, const json_t *neighbor)
{
    json_t *two_hop = json_object_get(neighbor, "two_hop");

    (void)view;
    add_row(sheet, json_pack("{ss sb sO sb sb sO sO sI}", "ipAddress", text_at(neighbor, "address"),
                             "symmetric", flag_at(neighbor, "symmetric"), "willingness",
                             json_object_get(neighbor, "willingness"), "isMultiPointRelay",
                             flag_at(neighbor, "mpr"), "multiPointRelaySelector",
                             flag_at(neighbor, "mpr_selector"), "linkcount",
                             json_object_get(neighbor, "links"), "twoHopNeighbors", two_hop,
                             "twoHopNeighborCount", (json_int_t)json_array_size(two_hop)));
}

static void add_link(struct sheet *sheet, const json_t *view, const json_t *link)
{
    (void)view;
    add_row(sheet,
            json_pack("{ss ss ss ss ss sf sf sf sf}", "localIP", text_at(link, "local"), "remoteIP",
                      text_at(link, "remote"), "olsrInterface", text_at(link, "interface"),
                      "ifName", text_at(link, "interface"), "currentLinkStatus",
                      flag_at(link, "symmetric") ? "SYMMETRIC" : "ASYMMETRIC", "hysteresis", 0.0,
                      "linkCost", cost_at(link, "etx"), "linkQuality", number_at(link, "lq"),
                      "neighborLinkQuality", number_at(link, "nlq")));
}

static void add_route(struct sheet *sheet, const json_t *view, const json_t *route)
{
    (void)view;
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

static void add_hna(struct sheet *sheet, const json_t *graph, const json_t *node)
{
    json_t *prefix;
    size_t i;

    (void)graph;
    json_array_foreach (json_object_get(json_object_get(node, "properties"), "prefixes"), i, prefix)
        add_row(sheet, destination_row(text_of(prefix), text_at(node, "id")));
}

static void add_mid(struct sheet *sheet, const json_t *graph, const json_t *node)
{
    json_t *addresses = json_object_get(node, "local_addresses"), *address;
    size_t i;

    if (!json_array_size(addresses) || text_is(graph, "router_id", text_at(node, "id")))
        return;

    json_t *aliases = json_array();

    add_row(sheet,
            json_pack("{s{ss} so}", "main", "ipAddress", text_at(node, "id"), "aliases", aliases));
    json_array_foreach (addresses, i, address)
        append_item(&sheet->document, aliases, json_pack("{sO}", "ipAddress", address));
}

static void add_edges(struct sheet *sheet, const json_t *graph, const json_t *link)
{
    static const char *const ends[] = {"source", "target"}, *const shares[] = {"source_tq",
                                                                               "target_tq"};
    const json_t *properties = json_object_get(link, "properties");

    (void)graph;
    for (size_t from = 0; from < 2; from++)
        add_row(sheet, json_pack("{ss ss sf sf sf}", "lastHopIP", text_at(link, ends[from]),
                                 "destinationIP", text_at(link, ends[1 - from]), "tcEdgeCost",
                                 cost_at(link, "cost"), "linkQuality",
                                 number_at(properties, shares[1 - from]), "neighborLinkQuality",
                                 number_at(properties, shares[from])));
}

/* In olsrd's order. `columns` are keys, or "/" for the destination with its length. */
static const struct table {
    const char *key;
    const char *view, *part; /* where the items are */
    void (*add)(struct sheet *sheet, const json_t *view, const json_t *item);
    const char *heading;
    const char *columns[7];
} tables[] = {
    {"neighbors",
     "neighbors",
     NULL,
     add_neighbor,
     "Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t2-hop count",
     {"ipAddress", "symmetric", "isMultiPointRelay", "multiPointRelaySelector", "willingness",
      "twoHopNeighborCount"}},
    {"links",
     "links",
     NULL,
     add_link,
     "Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost",
     {"localIP", "remoteIP", "hysteresis", "linkQuality", "neighborLinkQuality", "linkCost"}},
    {"routes",
     "routes",
     NULL,
     add_route,
     "Routes\nDestination\tGateway IP\tMetric\tETX\tInterface",
     {"/", "gateway", "metric", "etx", "networkInterface", ""}},
    {"hna", "topology", "nodes", add_hna, "HNA\nDestination\tGateway", {"/", "gateway"}},
    {"mid", "topology", "nodes", add_mid, "MID\nIP address\t(Alias)+", {"main", "", "aliases"}},
    {"topology",
     "topology",
     "links",
     add_edges,
     "Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost",
     {"destinationIP", "lastHopIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost"}},
    {"2hop",
     "neighbors",
     NULL,
     add_neighbor,
     "Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t(2-hop address)+",
     {"ipAddress", "symmetric", "isMultiPointRelay", "multiPointRelaySelector", "willingness",
      "twoHopNeighbors"}},
};

/* One bit for each table that "/links/rou" names: txtinfo goes by the first three letters. */
static unsigned choose_tables(const char *request)
{
    const unsigned all = (1U << ARRAY_SIZE(tables)) - 1;
    unsigned chosen = 0;

    if (!request || !request[strspn(request, "/")])
        return all;
    for (; *(request += strspn(request, "/")); request += strcspn(request, "/")) {
        if (strncmp(request, "all", 3) == 0 || strncmp(request, "run", 3) == 0)
            return all;
        if (strncmp(request, "neighbours", strlen("neighbours")) ==
            0) /* as opposed to "neighbors" */
            chosen |= choose_tables("/links");
        for (unsigned i = 0; i < ARRAY_SIZE(tables); i++)
            chosen |= strncmp(request, tables[i].key, 3) == 0 ? 1U << i : 0;
    }
    return chosen;
}

static enum format_result gather(struct views *views, const char *request, json_t **document)
{
    unsigned chosen = choose_tables(request);

    if (!chosen) {
        error_set(
            &views->error,
            "the tables are /neighbors, /links, /routes, /hna, /mid, /topology, /2hop and /all");
        return FORMAT_UNKNOWN;
    }
    for (unsigned i = 0; i < ARRAY_SIZE(tables); i++)
        if (chosen >> i & 1 && !views_get(views, tables[i].view))
            return FORMAT_FAILED;

    const json_t *status = views_get(views, "status");

    if (!status)
        return FORMAT_FAILED;

    struct sheet sheet = {.document = json_pack("{sI sI}", "systemTime", (json_int_t)time(NULL),
                                                "timeSinceStartup",
                                                (json_int_t)number_at(status, "uptime_s") * 1000)};
    bool whole = sheet.document;

    for (const struct table *table = tables; whole && table < tables + ARRAY_SIZE(tables);
         table++) {
        if (!(chosen >> (table - tables) & 1))
            continue;

        json_t *view = views_get(views, table->view), *item;
        size_t i;

        sheet.rows = json_array();
        whole = json_object_set_new(sheet.document, table->key, sheet.rows) == 0;
        json_array_foreach (table->part ? json_object_get(view, table->part) : view, i, item)
            if (whole)
                table->add(&sheet, view, item);
    }
    *document = sheet.document;
    if (whole && sheet.document)
        return FORMAT_OK;
    json_decref(sheet.document);
    error_set(&views->error, "out of memory");
    return FORMAT_FAILED;
}

enum format_result write_jsoninfo(struct views *views, const char *argument, FILE *out)
{
    json_t *document;
    enum format_result result = gather(views, argument, &document);

    return result == FORMAT_OK ? write_json(views, document, out) : result;
}

static void write_cell(FILE *out, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++) {
        fputs(i ? "\t" : "", out);
        write_cell(out, json_array_get(value, i));
    }
    if (json_is_boolean(value))
        fputs(json_is_true(value) ? "YES" : "NO", out);
    else if (json_is_real(value) && json_real_value(value) == BROKEN_COST)
        fputs("INFINITE", out);
    else if (json_is_number(value))
        fprintf(out, "%.*f", json_is_real(value) ? 3 : 0, json_number_value(value));
    else
        fputs(json_is_object(value) ? text_at(value, "ipAddress") : text_of(value), out);
}

static void write_row(FILE *out, const struct table *table, const json_t *row)
{
    for (const char *const *key = table->columns; *key; key++) {
        if (**key == '/')
            fprintf(out, "%s/%.0f", text_at(row, "destination"), number_at(row, "genmask"));
        else
            write_cell(out, json_object_get(row, *key));
        fputc(key[1] ? '\t' : '\n', out);
    }
}

enum format_result write_txtinfo(struct views *views, const char *argument, FILE *out)
{
    json_t *document, *row;
    enum format_result result = gather(views, argument, &document);
    size_t i;

    if (result != FORMAT_OK)
        return result;
    for (const struct table *table = tables; table < tables + ARRAY_SIZE(tables); table++) {
        if (!json_object_get(document, table->key))
            continue;
        fprintf(out, "Table: %s\n", table->heading);
        json_array_foreach (json_object_get(document, table->key), i, row)
            write_row(out, table, row);
        fputc('\n', out);
    }
    json_decref(document);
    return FORMAT_OK;
}
