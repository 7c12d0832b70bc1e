/* Runs the mesh once for each metric, and follows a packet between every two nodes. */
#include "compare.h"

static const enum metric trial_metrics[METRIC_COUNT] = {METRIC_HOPS, METRIC_ETX, METRIC_WIDEST,
                                                        METRIC_CAPACITY};

static bool uses_bandwidth(enum metric metric)
{
    return metric == METRIC_WIDEST || metric == METRIC_CAPACITY;
}

static void follow_pairs(struct study *study, size_t trial, struct sim_routes *routes)
{
    /* Best effort knows no thresholds, so it is what a daemon with that metric alone would do. */
    enum traffic_class traffic =
        uses_bandwidth(trial_metrics[trial]) ? CLASS_REALTIME : CLASS_BEST_EFFORT;
    struct sim_path path;

    for (uint32_t to = 0; to < study->topology->nodes.count; to++) {
        for (uint32_t from = 0; from < study->topology->nodes.count; from++) {
            sim_walk(routes, traffic, from, to, &path);

            struct sim_quality quality = sim_measure(routes, &path);
            bool apart = from == to || !sim_connected(routes, from, to);

            *study_pair(study, trial, from, to) = (struct pair_result){
                .bottleneck_kbps = (float)quality.bottleneck_kbps,
                .capacity_kbps = (float)quality.capacity_kbps,
                .etx = (float)quality.etx,
                .next_hop = (uint16_t)(path.hops ? path.nodes[1] : 0),
                .hops = (uint8_t)path.hops,
                .outcome = (uint8_t)(apart ? PAIR_APART : path.outcome),
            };
        }
    }
}

static bool run_trial(struct study *study, size_t index, struct sim_options options,
                      struct sim_progress *progress)
{
    size_t count = study->topology->nodes.count;
    struct trial *trial = &study->trials[index];

    trial->metric = options.settings.metrics[CLASS_REALTIME] = trial_metrics[index];
    if (!uses_bandwidth(trial->metric))
        options.settings.metrics[CLASS_BEST_EFFORT] = trial->metric;
    trial->pairs = calloc(count * count, sizeof(*trial->pairs));
    progress->from = (double)index / METRIC_COUNT;
    progress->to = (double)(index + 1) / METRIC_COUNT;

    struct sim *sim = trial->pairs ? sim_create(study->topology, &options) : NULL;
    struct sim_routes *routes =
        sim && sim_run_showing(sim, progress->end, progress) ? sim_routes(sim) : NULL;

    if (routes) {
        follow_pairs(study, index, routes);
        trial->stats = sim_stats_json(sim);
    }
    sim_routes_free(routes);
    sim_destroy(sim);
    return trial->stats;
}

bool study_run(struct study *study, const struct sim_arguments *arguments, struct error *error)
{
    struct sim_progress progress = {
        .shown.what = "Comparing",
        .end = arguments->duration_ms ? arguments->duration_ms : SIM_DEFAULT_DURATION_MS,
    };
    bool ok = true;

    for (size_t trial = 0; ok && trial < METRIC_COUNT; trial++)
        ok = run_trial(study, trial, sim_options_of(arguments), &progress);
    study->summary = ok ? study_summarise(study, progress.end) : NULL;
    progress_show(&progress.shown, 1);
    return study->summary || error_set(error, "out of memory");
}

void study_free(struct study *study)
{
    for (size_t trial = 0; trial < METRIC_COUNT; trial++) {
        free(study->trials[trial].pairs);
        json_decref(study->trials[trial].stats);
    }
    json_decref(study->summary);
}

void study_path(const struct study *study, size_t trial, uint32_t from, uint32_t to,
                struct sim_path *path)
{
    const struct pair_result *pair = study_pair(study, trial, from, to);

    path->outcome = pair->outcome == PAIR_APART ? SIM_NO_ROUTE : pair->outcome;
    path->hops = pair->hops;
    path->nodes[0] = from;
    for (uint32_t hop = 0; hop < path->hops; hop++)
        path->nodes[hop + 1] = study_pair(study, trial, path->nodes[hop], to)->next_hop;
}
