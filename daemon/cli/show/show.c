/* The views' documents as tables. */
#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "qolsr/text.h"

#define CELL_SIZE 20480 /* a path of 255 hops with the longest names */

struct cell {
    char text[CELL_SIZE];
};

#define ADD(cell, ...) text_append((cell)->text, CELL_SIZE, __VA_ARGS__)

/* Words for a value that is not null. `row` is the object that holds it. */
typedef void cell_format(struct cell *cell, const json_t *value, const json_t *row);

/* How a plain number is written. */
struct unit {
    double scale;
    int decimals;
    const char *suffix;
};

static const struct unit decimal = {1, 2, ""}, percent = {100, 0, " %"},
                         fine_percent = {100, 1, " %"}, milliseconds = {1, 1, " ms"},
                         dbm = {1, 0, " dBm"}, bytes = {1, 0, " B"};

struct column {
    const char *heading; /* as table_new() takes it */
    const char *key;
    cell_format *format;
    const struct unit *unit; /* instead of a format */
    bool optional;           /* left out when no row has a value */
};

static void plain(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    if (json_is_string(value))
        ADD(cell, "%s", json_string_value(value));
    else if (json_is_boolean(value))
        ADD(cell, "%s", json_is_true(value) ? "yes" : "no");
    else
        ADD(cell, "%.15g", json_number_value(value));
}

static void list(struct cell *cell, const json_t *value, const json_t *row)
{
    for (size_t i = 0; i < json_array_size(value); i++) {
        ADD(cell, "%s", i ? ", " : "");
        plain(cell, json_array_get(value, i), row);
    }
}

static void count(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    ADD(cell, "%zu", json_array_size(value));
}

static void bandwidth(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    ADD(cell, "%s", cli_known_bandwidth(json_number_value(value)).text);
}

static void duration(struct cell *cell, const json_t *value, const json_t *row)
{
    long seconds = (long)json_number_value(value);

    (void)row;
    if (seconds >= 86400)
        ADD(cell, "%ld d %ld h", seconds / 86400, seconds / 3600 % 24);
    else if (seconds >= 3600)
        ADD(cell, "%ld h %ld min", seconds / 3600, seconds / 60 % 60);
    else if (seconds >= 60)
        ADD(cell, "%ld min %ld s", seconds / 60, seconds % 60);
    else
        ADD(cell, "%ld s", seconds);
}

/* The headings of those keys that are true. */
static void add_flags(struct cell *cell, const json_t *row, const char *first_key,
                      const char *first, const char *second_key, const char *second)
{
    if (flag_at(row, first_key))
        ADD(cell, "%s", first);
    if (flag_at(row, second_key))
        ADD(cell, "%s%s", cell->text[0] ? "+" : "", second);
}

static void relay(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)value;
    add_flags(cell, row, "mpr", "MPR", "qmpr", "QMPR");
}

static void selector(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)value;
    add_flags(cell, row, "mpr_selector", "MPR", "qmpr_selector", "QMPR");
}

static void symmetry(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    ADD(cell, "%s", json_is_true(value) ? "two-way" : "one-way");
}

static void up_or_down(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    ADD(cell, "%s", json_is_true(value) ? "up" : "down");
}

static void name_of_node(struct cell *cell, const json_t *value, const json_t *row)
{
    plain(cell, value, row);
    if (flag_at(row, "self"))
        ADD(cell, " (this node)");
}

/* "a -> b -[10.0 Mbit/s]-> c": the first hop that is as narrow as the route is marked. */
static void path(struct cell *cell, const json_t *value, const json_t *row)
{
    const json_t *names = json_object_get(row, "path_names");
    const json_t *widths = json_object_get(row, "hop_kbps");
    double bottleneck = number_at(row, "bottleneck_kbps");

    for (size_t i = 0; i < json_array_size(value); i++) {
        const json_t *name = json_array_get(names, i);

        if (i && bottleneck > 0 && json_number_value(json_array_get(widths, i - 1)) == bottleneck) {
            ADD(cell, " -[%s]-> ", cli_bandwidth(bottleneck).text);
            bottleneck = 0;
        } else if (i) {
            ADD(cell, " -> ");
        }
        plain(cell, json_is_string(name) ? name : json_array_get(value, i), row);
    }
    if (bottleneck > 0 && strstr(text_at(row, "destination"), "/0"))
        ADD(cell, " -[%s]-> uplink", cli_bandwidth(bottleneck).text);
    if (flag_at(row, "fallback"))
        ADD(cell, " (follows best effort)");
}

static void shaping(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)row;
    if (flag_at(value, "active"))
        ADD(cell, "bulk %s, queue %.1f ms%s",
            cli_bandwidth(number_at(value, "best_effort_kbps")).text, number_at(value, "queue_ms"),
            flag_at(value, "overloaded") ? ", overloaded" : "");
    else
        ADD(cell, "off; see status");
}

static void flow_path(struct cell *cell, const json_t *value, const json_t *row)
{
    (void)value;
    cli_flow_path(row, cell->text, CELL_SIZE);
}

static void flow_id(struct cell *cell, const json_t *value, const json_t *row)
{
    if (json_is_true(value))
        ADD(cell, "auto");
    else if (number_at(row, "id") > 0)
        ADD(cell, "%.0f", number_at(row, "id"));
}

static const struct column status_fields[] = {
    {"Name", "name", .format = plain},
    {"Address", "addresses", .format = list},
    {"Version", "version", .format = plain},
    {"Running for", "uptime_s", .format = duration},
    {"Unchanged for", "unchanged_s", .format = duration},
    {"Wire", "wire", .format = plain},
    {"Real-time metric", "realtime_metric", .format = plain},
    {"Best-effort metric", "best_effort_metric", .format = plain},
    {"Neighbours", "neighbors", .format = plain},
    {"Routes", "routes", .format = plain},
    {"Gateway", "gateway", .format = plain},
    {0},
};

static const struct column interface_columns[] = {
    {"INTERFACE", "name", .format = plain},
    {"STATE", "up", .format = up_or_down},
    {"ADDRESS", "addresses", .format = list},
    {">LINKS", "links", .format = plain},
    {">IDLE", "idle", .unit = &percent},
    {">BUSY", "busy", .unit = &percent},
    {">RX", "rx", .unit = &percent},
    {">TX", "tx", .unit = &percent},
    {">MHZ", "frequency_mhz", .format = plain, .optional = true},
    {">CAPACITY", "capacity_kbps", .format = bandwidth, .optional = true},
    {"SHAPING", "shaping", .format = shaping, .optional = true},
    {"SOURCE", "source", .format = plain},
    {"REASON", "reason", .format = plain, .optional = true},
    {0},
};

static const struct column link_columns[] = {
    {"INTERFACE", "interface", .format = plain},
    {"REMOTE", "remote", .format = plain},
    {"NAME", "name", .format = plain, .optional = true},
    {"STATE", "symmetric", .format = symmetry},
    {">LQ", "lq", .unit = &decimal},
    {">NLQ", "nlq", .unit = &decimal},
    {">ETX", "etx", .unit = &decimal},
    {">DELAY", "delay_ms", .unit = &milliseconds, .optional = true},
    {">AVAILABLE", "available_kbps", .format = bandwidth},
    {">ADVERTISED", "advertised_kbps", .format = bandwidth},
    {"SOURCE", "source", .format = plain},
    {"RELAY", "mpr", .format = relay},
    {0},
};

static const struct column radio_columns[] = {
    {"INTERFACE", "interface", .format = plain},
    {"REMOTE", "remote", .format = plain},
    {">RATE", "rate_kbps", .format = bandwidth},
    {">SIGNAL", "signal_dbm", .unit = &dbm},
    {">RETRIES", "retries_per_frame", .unit = &percent},
    {">MEAN FRAME", "mean_frame_bytes", .unit = &bytes},
    {">AT 132 B", "available_small_kbps", .format = bandwidth},
    {">AT MEAN", "available_average_kbps", .format = bandwidth},
    {">AT 1500 B", "available_large_kbps", .format = bandwidth},
    {0},
};

static const struct column neighbor_columns[] = {
    {"ADDRESS", "address", .format = plain},
    {"NAME", "name", .format = plain, .optional = true},
    {"STATE", "symmetric", .format = symmetry},
    {">LINKS", "links", .format = plain},
    {">WILLINGNESS", "willingness", .format = plain},
    {"OUR RELAY", "mpr", .format = relay},
    {"SELECTED US", "mpr_selector", .format = selector},
    {">2-HOP", "two_hop", .format = count},
    {0},
};

static const struct column edge_columns[] = {
    {"FROM", "from", .format = plain},
    {"TO", "to", .format = plain},
    {">ETX", "cost", .unit = &decimal},
    {">BANDWIDTH", "bandwidth_kbps", .format = bandwidth},
    {">REVERSE", "reverse_bandwidth_kbps", .format = bandwidth},
    {">DELAY", "delay_ms", .unit = &milliseconds, .optional = true},
    {">REVERSE", "reverse_delay_ms", .unit = &milliseconds, .optional = true},
    {">DELIVERY", "source_tq", .unit = &percent},
    {">REVERSE", "target_tq", .unit = &percent},
    {0},
};

static const struct column route_columns[] = {
    {"DESTINATION", "destination", .format = plain},
    {"CLASS", "class", .format = plain},
    {"NEXT HOP", "next_hop", .format = plain},
    {"INTERFACE", "interface", .format = plain},
    {">HOPS", "hops", .format = plain},
    {">ETX", "etx", .unit = &decimal},
    {">BOTTLENECK", "bottleneck_kbps", .format = bandwidth},
    {"PATH", "path", .format = path},
    {0},
};

static const struct column name_columns[] = {
    {"NAME", "name", .format = name_of_node},
    {"ADDRESSES", "addresses", .format = list},
    {"LOST TO", "lost_to", .format = plain, .optional = true},
    {0},
};

static const struct column gateway_columns[] = {
    {"ADDRESS", "address", .format = name_of_node},
    {"NAME", "name", .format = plain, .optional = true},
    {">UPLINK", "uplink_kbps", .format = bandwidth},
    {">HOPS", "hops", .format = plain},
    {">ETX", "etx", .unit = &decimal},
    {">BOTTLENECK", "bottleneck_kbps", .format = bandwidth},
    {"CHOSEN FOR", "chosen_for", .format = list},
    {0},
};

static const struct column flow_columns[] = {
    {">ID", "automatic", .format = flow_id},
    {"SOURCE", "source", .format = plain},
    {"DESTINATION", "destination", .format = plain},
    {">RATE", "rate_kbps", .format = bandwidth},
    {">MAX DELAY", "max_delay_ms", .unit = &milliseconds, .optional = true},
    {"STATE", "state", .format = plain},
    {"QUEUE", "queue", .format = plain},
    {">LOSS", "loss", .unit = &fine_percent, .optional = true},
    {">DELAY", "delay_ms", .unit = &milliseconds, .optional = true},
    {">ROOM FOR", "fits_kbps", .format = bandwidth, .optional = true},
    {">MOVES", "moves", .format = plain},
    {"PATH", "path", .format = flow_path},
    {0},
};

static bool any_row_has(const json_t *rows, const char *key)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *value = json_object_get(json_array_get(rows, i), key);

        if (value && !json_is_null(value))
            return true;
    }
    return false;
}

static void add_cell(struct table *table, const struct column *column, const json_t *row)
{
    const json_t *value = json_object_get(row, column->key);
    struct cell cell;

    cell.text[0] = '\0';
    if (json_is_number(value) && column->unit)
        ADD(&cell, "%.*f%s", column->unit->decimals, column->unit->scale * json_number_value(value),
            column->unit->suffix);
    else if (value && !json_is_null(value) && column->format)
        column->format(&cell, value, row);
    table_cell(table, "%s", cell.text[0] ? cell.text : "-");
}

static void print_rows(const struct column *columns, const json_t *rows)
{
    char headings[256] = "";
    uint32_t shown = 0;

    for (unsigned i = 0; columns[i].key; i++) {
        if (!columns[i].optional || any_row_has(rows, columns[i].key)) {
            text_append(headings, sizeof(headings), "%s%s", shown ? "\t" : "", columns[i].heading);
            shown |= 1U << i;
        }
    }

    struct table *table = table_new(headings);

    for (size_t row = 0; row < json_array_size(rows); row++)
        for (unsigned i = 0; columns[i].key; i++)
            if (shown >> i & 1)
                add_cell(table, &columns[i], json_array_get(rows, row));
    table_print(table);
}

static void print_authentication(json_t *figures)
{
    struct table *table = table_new("AUTHENTICATION\t");
    const char *key;
    json_t *value;

    json_object_foreach (figures, key, value) {
        table_cell(table, "%s", key);
        add_cell(table, &(struct column){.key = key, .format = plain}, figures);
    }
    putchar('\n');
    table_print(table);
}

static void print_status(const json_t *status)
{
    const json_t *warnings = json_object_get(status, "warnings");
    const json_t *conflicts = json_object_get(status, "name_conflicts");
    struct table *table = table_new("STATUS\t");
    const char *key;
    json_t *value;
    size_t i;

    for (const struct column *field = status_fields; field->key; field++) {
        table_cell(table, "%s", field->heading);
        add_cell(table, field, status);
    }
    json_array_foreach (warnings, i, value) {
        table_cell(table, "Warning");
        table_cell(table, "%s", text_of(value));
    }
    json_array_foreach (conflicts, i, value) {
        table_cell(table, "Name conflict");
        table_cell(table, "%s also claims \"%s\", which stays with %s", text_at(value, "address"),
                   text_at(value, "name"), text_at(value, "lost_to"));
    }
    table_print(table);

    putchar('\n');
    table = table_new("COUNTER\t>TOTAL");
    json_object_foreach (json_object_get(status, "counters"), key, value) {
        table_cell(table, "%s", key);
        table_cell(table, "%.0f", json_number_value(value));
    }
    table_print(table);
    if (json_object_get(status, "authentication"))
        print_authentication(json_object_get(status, "authentication"));
}

/* `where` is the key of what the row is called by. */
static void print_distrust(const json_t *rows, const char *where)
{
    const char *gap = "\n";
    const json_t *row, *quirk;
    size_t i, j;

    json_array_foreach (rows, i, row) {
        json_array_foreach (json_object_get(row, "distrusted"), j, quirk) {
            fputs(gap, stdout);
            cli_print_line("%s: %s.", text_at(row, where), cli_distrust(quirk).text);
            gap = "";
        }
    }
}

static void print_interfaces(const json_t *interfaces)
{
    print_rows(interface_columns, interfaces);
    print_distrust(interfaces, "name");
}

static void print_flows(const json_t *flows)
{
    const char *gap = "\n";
    const json_t *flow;
    size_t i;

    print_rows(flow_columns, flows);
    json_array_foreach (flows, i, flow) {
        if (*text_at(flow, "moved_because")) {
            fputs(gap, stdout);
            cli_print_line("%s -> %s last moved because %s.", text_at(flow, "source"),
                           text_at(flow, "destination"), text_at(flow, "moved_because"));
            gap = "";
        }
    }
}

/* What only a radio knows would make one table too wide, so it gets its own. */
static void print_links(const json_t *links)
{
    print_rows(link_columns, links);
    if (any_row_has(links, "rate_kbps") || any_row_has(links, "signal_dbm") ||
        any_row_has(links, "mean_frame_bytes")) {
        putchar('\n');
        print_rows(radio_columns, links);
    }
    print_distrust(links, "remote");
}

static void print_topology(const json_t *graph)
{
    json_t *labels = json_object(), *rows = json_array(), *item;
    size_t i;

    json_array_foreach (json_object_get(graph, "nodes"), i, item) {
        const char *id = text_at(item, "id"), *name = text_at(item, "label");

        json_object_set_new(labels, id,
                            *name ? json_sprintf("%s (%s)", id, name) : json_string(id));
    }
    json_array_foreach (json_object_get(graph, "links"), i, item) {
        json_t *row = json_copy(json_object_get(item, "properties"));

        json_object_set(row, "from", json_object_get(labels, text_at(item, "source")));
        json_object_set(row, "to", json_object_get(labels, text_at(item, "target")));
        json_object_set(row, "cost", json_object_get(item, "cost"));
        json_array_append_new(rows, row);
    }
    print_rows(edge_columns, rows);
    json_decref(rows);
    json_decref(labels);
}

void cli_print_view(const struct cli *cli, const char *view, const json_t *document)
{
    static const struct {
        const char *view;
        const struct column *columns;
        void (*print)(const json_t *content); /* where columns do not say it all */
    } layouts[] = {
        {"status", NULL, print_status},     {"interfaces", NULL, print_interfaces},
        {"links", NULL, print_links},       {"neighbors", neighbor_columns, NULL},
        {"topology", NULL, print_topology}, {"routes", route_columns, NULL},
        {"names", name_columns, NULL},      {"gateways", gateway_columns, NULL},
        {"flows", NULL, print_flows},
    };

    for (size_t i = 0; !cli->json && i < ARRAY_SIZE(layouts); i++) {
        if (strcmp(view, layouts[i].view) != 0)
            continue;
        if (layouts[i].print)
            layouts[i].print(json_object_get(document, view));
        else
            print_rows(layouts[i].columns, json_object_get(document, view));
        return;
    }
    cli_print_json(document);
}
