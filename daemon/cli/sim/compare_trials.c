/* Runs the mesh once for each metric, and follows a packet between every two nodes. */
#include <pthread.h>
#include <unistd.h>

#include "compare.h"

/* Of nodes, in all the meshes that run side by side. A pair takes about 600 bytes. */
#define MAX_PAIRS_AT_ONCE 2000000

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

/* A thread's share of the trials. Engines have no state in common, so they need no locks. */
struct worker {
    struct study *study;
    struct sim_options options;
    time_ms duration_ms;
    size_t first, count;
    struct sim_progress *progress; /* NULL for all but one */
    pthread_t thread;
    bool threaded;
};

/* Leaves the trial without `stats` if memory is short. */
static void run_trial(const struct worker *worker, size_t index)
{
    struct study *study = worker->study;
    struct sim_options options = worker->options;
    size_t count = study->topology->nodes.count;
    struct trial *trial = &study->trials[index];

    trial->metric = options.settings.metrics[CLASS_REALTIME] = trial_metrics[index];
    if (!uses_bandwidth(trial->metric))
        options.settings.metrics[CLASS_BEST_EFFORT] = trial->metric;
    trial->pairs = calloc(count * count, sizeof(*trial->pairs));

    struct sim *sim = trial->pairs ? sim_create(study->topology, &options) : NULL;
    bool ran =
        sim && (worker->progress ? sim_run_showing(sim, worker->duration_ms, worker->progress)
                                 : sim_run_until(sim, worker->duration_ms));
    struct sim_routes *routes = ran ? sim_routes(sim) : NULL;

    if (routes) {
        follow_pairs(study, index, routes);
        trial->stats = sim_stats_json(sim);
    }
    sim_routes_free(routes);
    sim_destroy(sim);
}

static void *work(void *context)
{
    const struct worker *worker = context;

    for (size_t done = 0; done < worker->count; done++) {
        if (worker->progress) {
            worker->progress->from = (double)done / (double)worker->count;
            worker->progress->to = (double)(done + 1) / (double)worker->count;
        }
        run_trial(worker, worker->first + done);
    }
    return NULL;
}

/* Divides the number of trials. */
static size_t worker_count(const struct topology *topology)
{
    size_t pairs = topology->nodes.count * topology->nodes.count, count = METRIC_COUNT;
    long cores = sysconf(_SC_NPROCESSORS_ONLN);

    while (count > 1 && ((long)count > cores || count * pairs > MAX_PAIRS_AT_ONCE))
        count /= 2;
    return count;
}

bool study_run(struct study *study, const struct sim_arguments *arguments, struct error *error)
{
    time_ms duration_ms = arguments->duration_ms ? arguments->duration_ms : SIM_DEFAULT_DURATION_MS;
    struct sim_progress progress = {.shown.what = "Comparing", .end = duration_ms};
    size_t count = worker_count(study->topology), share = METRIC_COUNT / count;
    struct worker workers[METRIC_COUNT];
    bool complete = true;

    for (size_t i = 0; i < count; i++) {
        workers[i] = (struct worker){study, sim_options_of(arguments),       duration_ms, i * share,
                                     share, .progress = i ? NULL : &progress};
        workers[i].threaded = i && pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0;
    }
    for (size_t i = 0; i < count; i++) {
        if (workers[i].threaded)
            pthread_join(workers[i].thread, NULL);
        else
            work(&workers[i]);
    }
    for (size_t trial = 0; trial < METRIC_COUNT; trial++)
        complete = complete && study->trials[trial].stats;
    study->summary = complete ? study_summarise(study, duration_ms) : NULL;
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
