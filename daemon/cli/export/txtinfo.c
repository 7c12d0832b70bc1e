/* The tables of olsrd's plugin txtinfo. */
#include "olsrd.h"

/* `columns` are jsoninfo's keys, or "/" for the destination with its length. */
static const struct table {
    const char *key, *heading;
    const char *columns[7];
} tables[] = {
    {"neighbors",
     "Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t2-hop count",
     {"ipAddress", "symmetric", "isMultiPointRelay", "multiPointRelaySelector", "willingness",
      "twoHopNeighborCount"}},
    {"links",
     "Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost",
     {"localIP", "remoteIP", "hysteresis", "linkQuality", "neighborLinkQuality", "linkCost"}},
    {"routes",
     "Routes\nDestination\tGateway IP\tMetric\tETX\tInterface",
     {"/", "gateway", "metric", "etx", "networkInterface", ""}},
    {"hna", "HNA\nDestination\tGateway", {"/", "gateway"}},
    {"mid", "MID\nIP address\t(Alias)+", {"main", "", "aliases"}},
    {"topology",
     "Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost",
     {"destinationIP", "lastHopIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost"}},
    {"2hop",
     "Neighbors\nIP address\tSYM\tMPR\tMPRS\tWill.\t(2-hop address)+",
     {"ipAddress", "symmetric", "isMultiPointRelay", "multiPointRelaySelector", "willingness",
      "twoHopNeighbors"}},
};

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
    enum format_result result = olsrd_tables(views, argument, &document);
    size_t i;

    if (result != FORMAT_OK)
        return result;
    if (!document) {
        error_set(&views->error, "out of memory");
        return FORMAT_FAILED;
    }
    result = FORMAT_UNKNOWN;
    for (const struct table *table = tables; table < tables + ARRAY_SIZE(tables); table++) {
        if (!json_object_get(document, table->key))
            continue;
        fprintf(out, "Table: %s\n", table->heading);
        json_array_foreach (json_object_get(document, table->key), i, row)
            write_row(out, table, row);
        fputc('\n', out);
        result = FORMAT_OK;
    }
    json_decref(document);
    if (result != FORMAT_OK)
        error_set(&views->error, "only jsoninfo has that table");
    return result;
}
