/* A comparison of the metrics on one topology, and the forms that it is put out in. */
#ifndef QOLSR_CLI_COMPARE_H
#define QOLSR_CLI_COMPARE_H

#include "common.h"

#define COMPARE_MAX_NODES 2000

/* Up to here the four runs of a lossy mesh take under half a minute of CPU. */
#define COMPARE_MAX_SIMULATED_NODES 300

/* One for each metric, and "default": the path of a real-time flow. */
#define TRIAL_COUNT   (METRIC_COUNT + 1)
#define DEFAULT_TRIAL METRIC_COUNT

/* What became of a packet from one node to another. The figures are those of a delivered one. */
struct pair_result {
    float bottleneck_kbps, capacity_kbps, etx;
    uint32_t
        own_path; /* of a call that has one: where its nodes after the source are kept, plus 1 */
    uint16_t next_hop; /* the source's, if `hops` is not 0 */
    uint8_t hops;
    uint8_t outcome; /* enum sim_outcome, or PAIR_APART */
};

/* No chain of links joins the two, or they are the same node. */
#define PAIR_APART SIM_OUTCOMES

/* The paths between all nodes by one metric. */
struct trial {
    const char *name;
    struct pair_result *pairs;
    json_t *stats;
};

/* All zeroes but for the first five fields is a new one. */
struct study {
    const char *title;
    const struct topology *topology;
    uint32_t from, to;   /* the pair that the user asked for, or NO_NODE */
    time_ms duration_ms; /* of each run; 0 to compute the routes without running engines */

    struct trial trials[TRIAL_COUNT]; /* hop count, the baseline, comes first */
    ARRAY(uint16_t) * call_paths;     /* for each source */
    size_t table_trial; /* the one whose tables a call follows without a path of its own */
    json_t *summary;
};

/* Runs the trials, while the progress goes up to 90 %. False if memory is short. */
bool study_run(struct study *study, const struct sim_options *options, struct progress *progress);
void study_free(struct study *study);

static inline struct pair_result *study_pair(const struct study *study, size_t trial, uint32_t from,
                                             uint32_t to)
{
    return &study->trials[trial].pairs[to * study->topology->nodes.count + from];
}

void study_path(const struct study *study, size_t trial, uint32_t from, uint32_t to,
                struct sim_path *path);

/* The document of `compare --json`. NULL if memory is short. */
json_t *study_summarise(const struct study *study);

/* The summary as rows of text: a label, then a cell for each trial. */
json_t *study_table(const struct study *study);

/* For plots: per trial, percentiles of path capacity and of its ratio to hop count's. */
json_t *study_distributions(const struct study *study);

/* They write to an open file, and return false if memory is short. */
bool report_csv(const struct study *study, FILE *file);
bool report_html(const struct study *study, FILE *file);

#endif
