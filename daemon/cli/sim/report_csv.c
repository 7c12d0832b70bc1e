/* A comparison as CSV (RFC 4180): a row for each pair and metric. */
#include "compare.h"

/* A spreadsheet would run a cell that starts like a formula, unless an apostrophe precedes it. */
static void open_text(const char *text, FILE *file)
{
    text += strspn(text, " ");
    fputs(*text && strchr("=+-@\t\r\n", *text) ? "\"'" : "\"", file);
}

static void put_quoted(const char *text, FILE *file)
{
    for (; *text; text++) {
        if (*text == '"')
            putc('"', file);
        putc(*text, file);
    }
}

/* One cell, of the nodes' ids or labels with " > " between them. */
static void put_nodes(const struct topology *topology, const uint32_t *nodes, size_t count,
                      bool labels, FILE *file)
{
    for (size_t i = 0; i < count; i++) {
        const char *text =
            labels ? topology_label(topology, nodes[i]) : topology->nodes.items[nodes[i]].id;

        if (i == 0)
            open_text(text, file);
        else
            fputs(" > ", file);
        put_quoted(text, file);
    }
    putc('"', file);
}

static void put_row(const struct study *study, size_t trial, uint32_t from, uint32_t to, FILE *file)
{
    const struct pair_result *pair = study_pair(study, trial, from, to);
    struct sim_path path;

    for (int column = 0; column < 4; column++) {
        put_nodes(study->topology, column % 2 ? &to : &from, 1, column >= 2, file);
        putc(',', file);
    }
    study_path(study, trial, from, to, &path);
    fprintf(file, "%s,%s,", study->trials[trial].name,
            pair->outcome == PAIR_APART ? "not_connected" : sim_outcome_name(path.outcome));
    if (pair->outcome == SIM_DELIVERED)
        fprintf(file, "%.0f,%.0f,%u,%.2f,", pair->bottleneck_kbps, pair->capacity_kbps, path.hops,
                pair->etx);
    else
        fputs(",,,,", file);
    put_nodes(study->topology, path.nodes, path.hops + 1, false, file);
    fputs("\r\n", file);
}

bool report_csv(const struct study *study, FILE *file)
{
    size_t count = study->topology->nodes.count;

    fputs("source,destination,source_name,destination_name,metric,outcome,bottleneck_kbps,"
          "capacity_kbps,hops,etx,path\r\n",
          file);
    for (uint32_t from = 0; from < count; from++) {
        for (uint32_t to = 0; to < count; to++) {
            bool wanted =
                study->from == NO_NODE ? from != to : from == study->from && to == study->to;

            for (size_t trial = 0; wanted && trial < TRIAL_COUNT; trial++)
                put_row(study, trial, from, to, file);
        }
    }
    return true;
}
