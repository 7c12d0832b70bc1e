/* What `qolsr sim` and `qolsr compare` share. */
#ifndef QOLSR_CLI_SIM_COMMON_H
#define QOLSR_CLI_SIM_COMMON_H

#include <getopt.h>

#include "daemon/cli/cli.h"
#include "daemon/cli/fields.h"
#include "qolsr/config.h"
#include "qolsr/sim.h"

#define SIM_DEFAULT_DURATION_MS 60000

/* The options of both commands. Large: it holds a whole configuration. */
struct sim_arguments {
    const char *source;  /* the topology, or NULL */
    time_ms duration_ms; /* 0 unless given */
    struct topology_options topology;
    struct config config;
};

/* A command's own option: a flag sets `*flag`, and one that takes a value sets `*value`. */
struct sim_option {
    const char *name;
    bool *flag;
    const char **value;
};

/*
 * Reads a command line, given at most 8 further options and then an empty one. False if the command
 * is over, after an error or --help, with the exit status in `*status`.
 */
bool sim_read_arguments(int argc, char **argv, const char *usage, const struct sim_option *own,
                        struct sim_arguments *arguments, int *status);

/* Says on stderr if a known "KEY" or "KEY=VALUE" is one that only a daemon carries out. */
void sim_warn_of_key(const char *assignment);

/* They point into `arguments`. */
struct sim_options sim_options_of(const struct sim_arguments *arguments);

/* Reads "2.5", "2.5s" or "250ms", up to TOPOLOGY_MAX_SECONDS. */
bool sim_parse_time(const char *text, time_ms *time, struct error *error);

/* A node by id or name; NO_NODE with an error that suggests the nearest. */
uint32_t sim_find_node(const struct topology *topology, const char *word, struct error *error);

/* Runs, while the progress shows the time from 0 to `end`. */
struct sim_progress {
    struct progress shown;
    time_ms end;
};
bool sim_run_showing(struct sim *sim, time_ms until, struct sim_progress *progress);

/* A number with that many decimals, or null if it is not finite. */
json_t *sim_json_number(double value, int decimals);

/* {converged_s, settled_s, control_bytes_per_node_s, ...}; all null without a simulation. */
json_t *sim_stats_json(const struct sim *sim);

/* {connected, delivered, no_route, loop, dead_hop}, from a count for each outcome. */
json_t *sim_outcomes_json(const size_t counts[SIM_OUTCOMES]);

/* {outcome, path, hops, bottleneck_kbps, capacity_kbps, etx}; figures need a delivered path. */
json_t *sim_path_json(const struct topology *topology, const struct sim_path *path,
                      const struct sim_quality *quality);

/* Prints a table with a row for each member of an object of such paths. */
void sim_print_paths(const struct topology *topology, const char *heading, json_t *paths);

/* Prints a list of sentences as wrapped items under a heading. */
void sim_print_notes(const char *heading, const json_t *notes);

/* Whether a path, which may be NULL, is "-". */
static inline bool is_standard_stream(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

/* Opens a file to write, "-" being standard output; the second tells whether all was written. */
FILE *sim_open_output(const char *path, struct error *error);
bool sim_close_output(FILE *file, const char *path, struct error *error);

/* Refuses an output that would overwrite an input. Either may be NULL. */
bool sim_check_output(const char *output, const char *input, struct error *error);

#endif
