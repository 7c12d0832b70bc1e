/* Prometheus's text format, in its base units: bytes, seconds and ratios. */
#include "formats.h"

#define BYTES_PER_KBIT 125

struct gauge {
    const char *key; /* a row without a value there gives no sample */
    const char *name;
    double factor;
    const char *help;
};

struct label {
    const char *name, *key;
};

static const struct family {
    const char *view;
    const struct label *labels;
    const struct gauge *gauges;
} families[] = {
    {"status", (const struct label[]){{0}},
     (const struct gauge[]){
         {"uptime_s", "uptime_seconds", 1, "Time since the start"},
         {"unchanged_s", "unchanged_seconds", 1,
          "Time since anything changed that routes depend on"},
         {"neighbors", "neighbors", 1, "Two-way neighbours"},
         {"routes", "routes", 1, "Destinations with a route"},
         {"fallback_routes", "fallback_routes", 1, "Destinations without a real-time path"},
         {"gateway", "gateway", 1, "Whether this node offers its uplink"},
         {"warnings", "warnings", 1, "Faults that qolsr status shows"},
         {0},
     }},
    {"interfaces", (const struct label[]){{"interface", "name"}, {0}},
     (const struct gauge[]){
         {"up", "interface_up", 1, "Whether the daemon runs on the interface"},
         {"links", "interface_links", 1, "Two-way links"},
         {"idle", "interface_idle_ratio", 1, "Idle share of the airtime"},
         {"routing_idle", "interface_routing_idle_ratio", 1,
          "The same with real-time traffic as idle"},
         {"rx", "interface_receive_ratio", 1, "Share of the airtime spent receiving"},
         {"tx", "interface_transmit_ratio", 1, "Share of the airtime spent sending"},
         {0},
     }},
    {"links",
     (const struct label[]){
         {"interface", "interface"}, {"remote", "remote"}, {"name", "name"}, {0}},
     (const struct gauge[]){
         {"symmetric", "link_symmetric", 1, "Whether the link works in both directions"},
         {"lq", "link_lq_ratio", 1, "Share of the neighbour's packets that arrive here"},
         {"nlq", "link_nlq_ratio", 1, "Share of our packets that arrive there"},
         {"etx", "link_etx", 1, "Expected transmissions per packet"},
         {"delay_ms", "link_delay_seconds", 0.001, "One-way delay"},
         {"available_kbps", "link_available_bytes_per_second", BYTES_PER_KBIT, "Free bandwidth"},
         {"advertised_kbps", "link_advertised_bytes_per_second", BYTES_PER_KBIT,
          "Bandwidth on which routes are chosen"},
         {"rate_kbps", "link_rate_bytes_per_second", BYTES_PER_KBIT, "The radio's rate"},
         {"signal_dbm", "link_signal_dbm", 1, "Signal strength"},
         {"retries_per_frame", "link_retry_ratio", 1, "Retransmissions per frame"},
         {0},
     }},
    {"gateways", (const struct label[]){{"gateway", "address"}, {"name", "name"}, {0}},
     (const struct gauge[]){
         {"hops", "gateway_hops", 1, "Length of the path to the gateway"},
         {"chosen_for", "gateway_chosen_classes", 1, "Traffic classes that use the gateway"},
         {"uplink_kbps", "gateway_uplink_bytes_per_second", BYTES_PER_KBIT,
          "Its uplink's bandwidth"},
         {"bottleneck_kbps", "gateway_bottleneck_bytes_per_second", BYTES_PER_KBIT,
          "Bandwidth to the Internet through it"},
         {0},
     }},
    {"flows", (const struct label[]){{"id", "id"}, {"destination", "destination"}, {0}},
     (const struct gauge[]){
         {"admitted", "flow_pinned", 1, "Whether this node's flow has a path"},
         {"rate_kbps", "flow_rate_bytes_per_second", BYTES_PER_KBIT, "Its rate"},
         {"delay_ms", "flow_delay_seconds", 0.001, "Its path's delay"},
         {"loss", "flow_loss_ratio", 1, "Share of its packets that the far end misses"},
         {0},
     }},
    {"flows", (const struct label[]){{"source", "source"}, {"destination", "destination"}, {0}},
     (const struct gauge[]){
         {"admitted", "automatic_flow_pinned", 1, "Whether the flow has a path of its own"},
         {"rate_kbps", "automatic_flow_rate_bytes_per_second", BYTES_PER_KBIT, "Its measured rate"},
         {"loss", "automatic_flow_loss_ratio", 1, "Share of its packets that the far end misses"},
         {"delay_ms", "automatic_flow_delay_seconds", 0.001, "Its one-way delay"},
         {"moves", "automatic_flow_moves", 1, "How often it has changed its path"},
         {0},
     }},
    {"flows",
     (const struct label[]){{"source", "source"},
                            {"destination", "destination"},
                            {"path", "path"},
                            {"queue", "queue"},
                            {"moved_because", "moved_because"},
                            {0}},
     (const struct gauge[]){
         {"automatic", "automatic_flow_info", 1, "Its path and queue, and why it last moved"},
         {0},
     }},
};

static void write_labels(FILE *out, const struct label *labels, const json_t *row)
{
    const json_t *address;
    size_t i;

    for (const struct label *label = labels; label->name; label++) {
        fprintf(out, "%c%s=\"", label == labels ? '{' : ',', label->name);
        if (json_is_number(json_object_get(row, label->key)))
            fprintf(out, "%.0f", number_at(row, label->key));
        json_array_foreach (json_object_get(row, label->key), i, address)
            fprintf(out, "%s%s", i ? " " : "", text_of(address));
        for (const char *c = text_at(row, label->key); *c; c++)
            fprintf(out, "%s%c", strchr("\\\"\n", *c) ? "\\" : "", *c == '\n' ? 'n' : *c);
        fputs(label[1].name ? "\"" : "\"}", out);
    }
}

static double value_of(const json_t *value)
{
    return json_is_array(value)  ? (double)json_array_size(value)
           : json_is_true(value) ? 1
                                 : json_number_value(value);
}

/* Flows are known by their id or, if they are automatic, by their ends. Relayed ones are left out.
 */
static bool belongs(const struct family *family, const json_t *row)
{
    const char *key = family->labels->key;

    if (key && strcmp(key, "source") == 0)
        return flag_at(row, "automatic") && !text_is(row, "state", "relayed");
    return !key || !json_is_null(json_object_get(row, key));
}

/* `content` is one row or a list. */
static void write_gauge(FILE *out, const struct family *family, const struct gauge *gauge,
                        const json_t *content)
{
    bool introduced = false;

    for (size_t i = 0; i < (json_is_array(content) ? json_array_size(content) : 1); i++) {
        const json_t *row = json_is_array(content) ? json_array_get(content, i) : content;
        const json_t *value = json_object_get(row, gauge->key);

        if (!value || json_is_null(value) || !belongs(family, row))
            continue;
        if (!introduced)
            fprintf(out, "# HELP qolsr_%s %s.\n# TYPE qolsr_%s gauge\n", gauge->name, gauge->help,
                    gauge->name);
        introduced = true;
        fprintf(out, "qolsr_%s", gauge->name);
        write_labels(out, family->labels, row);
        fprintf(out, " %.15g\n", value_of(value) * gauge->factor);
    }
}

/* Prometheus wants the unit last. */
static const char *counter_name(const char *key)
{
    return !strcmp(key, "bytes_sent")       ? "sent_bytes"
           : !strcmp(key, "bytes_received") ? "received_bytes"
                                            : key;
}

static void write_status(FILE *out, const json_t *status)
{
    static const struct label labels[] = {
        {"version", "version"},
        {"name", "name"},
        {"address", "address"},
        {"wire", "wire"},
        {"realtime_metric", "realtime_metric"},
        {"best_effort_metric", "best_effort_metric"},
        {0},
    };
    const char *key;
    json_t *value;

    fputs("# HELP qolsr_info This node.\n# TYPE qolsr_info gauge\nqolsr_info", out);
    write_labels(out, labels, status);
    fputs(" 1\n", out);
    json_object_foreach (json_object_get(status, "counters"), key, value) {
        const char *name = counter_name(key);

        fprintf(out, "# HELP qolsr_%s_total The counter %s of qolsr status.\n", name, key);
        fprintf(out, "# TYPE qolsr_%s_total counter\n", name);
        fprintf(out, "qolsr_%s_total %.0f\n", name, json_number_value(value));
    }
}

static void write_authentication(FILE *out, const json_t *figures)
{
    static const char *const verdicts[] = {"accepted", "unproven", "replayed", "unsigned",
                                           "wrong_key"};

    if (!figures)
        return;
    fputs("# HELP qolsr_authentication_packets_total Packets received, by verdict.\n"
          "# TYPE qolsr_authentication_packets_total counter\n",
          out);
    for (size_t i = 0; i < ARRAY_SIZE(verdicts); i++)
        fprintf(out, "qolsr_authentication_packets_total{verdict=\"%s\"} %.0f\n", verdicts[i],
                number_at(figures, verdicts[i]));
}

enum format_result write_prometheus(struct views *views, const char *argument, FILE *out)
{
    (void)argument;
    for (size_t i = 0; i < ARRAY_SIZE(families); i++)
        if (!views_get(views, families[i].view))
            return FORMAT_FAILED;
    write_status(out, views_get(views, "status"));
    write_authentication(out, json_object_get(views_get(views, "status"), "authentication"));
    for (size_t i = 0; i < ARRAY_SIZE(families); i++)
        for (const struct gauge *gauge = families[i].gauges; gauge->key; gauge++)
            write_gauge(out, &families[i], gauge, views_get(views, families[i].view));
    return FORMAT_OK;
}
