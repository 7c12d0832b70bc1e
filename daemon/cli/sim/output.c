/* Figures, paths, notes and files, as `qolsr sim` and `qolsr compare` put them out. */
#include <errno.h>
#include <math.h>
#include <sys/stat.h>

#include "common.h"
#include "qolsr/text.h"

#define PROGRESS_STEP_MS 100
#define NOTE_COLUMNS     96

bool sim_run_showing(struct sim *sim, time_ms until, struct sim_progress *progress)
{
    while (sim_now(sim) < until) {
        progress_show(&progress->shown, (double)sim_now(sim) / (double)progress->end);
        if (!sim_run_until(sim, MIN(until, sim_now(sim) + PROGRESS_STEP_MS)))
            return false;
    }
    return sim_run_until(sim, until);
}

json_t *sim_json_number(double value, int decimals)
{
    double scale = pow(10, decimals);

    if (!isfinite(value))
        return json_null();
    return decimals ? json_real(round(value * scale) / scale) : json_integer(llround(value));
}

static json_t *seconds_json(time_ms time)
{
    return time == TIME_NEVER ? json_null() : sim_json_number((double)time / 1000, 3);
}

json_t *sim_stats_json(const struct sim *sim)
{
    struct sim_stats stats =
        sim ? sim_stats(sim) : (struct sim_stats){TIME_NEVER, TIME_NEVER, 0, 0, NAN, NAN};

    return json_pack("{so so so so so so}", "converged_s", seconds_json(stats.converged_at),
                     "settled_s", seconds_json(stats.settled_at), "control_bytes_per_node_s",
                     sim_json_number(stats.bytes_per_node_s, 2), "steady_control_bytes_per_node_s",
                     sim_json_number(stats.steady_bytes_per_node_s, 2), "control_packets",
                     sim_json_number(sim ? (double)stats.packets : NAN, 0), "control_bytes",
                     sim_json_number(sim ? (double)stats.bytes : NAN, 0));
}

json_t *sim_outcomes_json(const size_t counts[SIM_OUTCOMES])
{
    json_t *object = json_pack("{si}", "connected", 0);
    json_int_t connected = 0;

    for (enum sim_outcome outcome = 0; outcome < SIM_OUTCOMES; outcome++) {
        json_object_set_new(object, sim_outcome_name(outcome),
                            json_integer((json_int_t)counts[outcome]));
        connected += (json_int_t)counts[outcome];
    }
    json_object_set_new(object, "connected", json_integer(connected));
    return object;
}

json_t *sim_path_json(const struct topology *topology, const struct sim_path *path,
                      const struct sim_quality *quality)
{
    const struct sim_quality none = {NAN, NAN, NAN};
    bool delivered = path->outcome == SIM_DELIVERED;
    json_t *ids = json_array();

    if (!delivered || !path->hops)
        quality = &none;
    for (uint32_t i = 0; i <= path->hops; i++)
        json_array_append_new(ids, json_string(topology->nodes.items[path->nodes[i]].id));
    return json_pack("{ss so so so so so}", "outcome", sim_outcome_name(path->outcome), "path", ids,
                     "hops", sim_json_number(delivered ? (double)path->hops : NAN, 0),
                     "bottleneck_kbps", sim_json_number(quality->bottleneck_kbps, 0),
                     "capacity_kbps", sim_json_number(quality->capacity_kbps, 0), "etx",
                     sim_json_number(quality->etx, 2));
}

static void add_path_row(struct table *table, const struct topology *topology, const json_t *path)
{
    const char *outcome = text_at(path, "outcome");
    const json_t *etx = json_object_get(path, "etx"), *id;
    char nodes[4096] = "";
    size_t i;

    json_array_foreach (json_object_get(path, "path"), i, id)
        text_append(nodes, sizeof(nodes), "%s%s", i ? " > " : "",
                    topology_label(topology, topology_find(topology, json_string_value(id))));
    if (strcmp(outcome, sim_outcome_name(SIM_DELIVERED)) != 0)
        text_append(nodes, sizeof(nodes), " (%s)", outcome);
    table_cell(table, "%s", cli_bandwidth(number_at(path, "bottleneck_kbps")).text);
    table_cell(table, "%s", cli_bandwidth(number_at(path, "capacity_kbps")).text);
    if (json_is_number(etx)) {
        table_cell(table, "%.0f", number_at(path, "hops"));
        table_cell(table, "%.2f", json_number_value(etx));
    } else {
        table_cell(table, "-");
        table_cell(table, "-");
    }
    table_cell(table, "%s", nodes);
}

void sim_print_paths(const struct topology *topology, const char *heading, json_t *paths)
{
    char headings[80];
    const char *name;
    const json_t *path;

    snprintf(headings, sizeof(headings), "%s\t>BOTTLENECK\t>CAPACITY\t>HOPS\t>ETX\tPATH", heading);

    struct table *table = table_new(headings);

    json_object_foreach (paths, name, path) {
        table_cell(table, "%s", name);
        add_path_row(table, topology, path);
    }
    table_print(table);
}

static void print_item(char *text)
{
    size_t column = 1;

    putchar('-');
    while (text) {
        const char *word = strsep(&text, " ");

        if (column + 1 + strlen(word) > NOTE_COLUMNS) {
            fputs("\n ", stdout);
            column = 1;
        }
        printf(" %s", word);
        column += 1 + strlen(word);
    }
    putchar('\n');
}

void sim_print_notes(const char *heading, const json_t *notes)
{
    const json_t *note;
    char text[2048];
    size_t i;

    if (json_array_size(notes))
        printf("\n%s\n", heading);
    json_array_foreach (notes, i, note)
        print_item(text_escape(json_string_value(note), text, sizeof(text)));
}

FILE *sim_open_output(const char *path, struct error *error)
{
    FILE *file = is_standard_stream(path) ? stdout : fopen(path, "we");

    if (!file)
        error_set(error, "%s: %s", path, strerror(errno));
    return file;
}

bool sim_close_output(FILE *file, const char *path, struct error *error)
{
    bool failed = ferror(file);

    failed |= (file == stdout ? fflush(file) : fclose(file)) != 0;
    return !failed || error_set(error, "%s: %s", path, strerror(errno));
}

bool sim_check_output(const char *output, const char *input, struct error *error)
{
    struct stat a, b;

    if (output && input && stat(output, &a) == 0 && stat(input, &b) == 0 && S_ISREG(a.st_mode) &&
        a.st_dev == b.st_dev && a.st_ino == b.st_ino)
        return error_set(error, "%s is an input, and would be overwritten", output);
    return true;
}
