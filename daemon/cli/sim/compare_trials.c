/* Finds the routes of each metric, and follows a packet between every two nodes. */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "compare.h"

/* Of nodes, in all the meshes that run side by side. A pair takes about 600 bytes. */
#define MAX_PAIRS_AT_ONCE 2000000

#define PROGRESS_STEPS 300

/* G.711 at 50 packets a second. */
#define CALL_KBPS  80
#define CALL_BYTES 200

static const enum metric trial_metrics[METRIC_COUNT] = {METRIC_HOPS, METRIC_ETX, METRIC_WIDEST,
                                                        METRIC_CAPACITY};

static bool uses_bandwidth(enum metric metric)
{
    return metric == METRIC_WIDEST || metric == METRIC_CAPACITY;
}

static bool keep_path(struct study *study, size_t index, struct sim_routes *routes, uint32_t to,
                      const struct sim_path *path)
{
    struct trial *trial = &study->trials[index];
    struct sim_quality quality = sim_measure(routes, path);
    uint32_t from = path->nodes[0];
    bool apart = from == to || !sim_connected(routes, from, to);

    *study_pair(study, index, from, to) = (struct pair_result){
        .bottleneck_kbps = (float)quality.bottleneck_kbps,
        .capacity_kbps = (float)quality.capacity_kbps,
        .etx = (float)quality.etx,
        .path = (uint32_t)trial->paths.count,
        .next_hop = (uint16_t)(path->hops ? path->nodes[1] : 0),
        .hops = (uint8_t)path->hops,
        .outcome = (uint8_t)(apart ? PAIR_APART : path->outcome),
    };
    for (uint32_t hop = 1; index == DEFAULT_TRIAL && hop <= path->hops; hop++)
        if (!ARRAY_PUSH(trial->paths, (uint16_t)path->nodes[hop]))
            return false;
    return true;
}

/* For the pairs that have no path yet. */
static bool follow_tables(struct study *study, size_t trial, struct sim_routes *routes,
                          enum traffic_class traffic)
{
    struct sim_path path;

    for (uint32_t to = 0; to < study->topology->nodes.count; to++) {
        for (uint32_t from = 0; from < study->topology->nodes.count; from++) {
            if (study_pair(study, trial, from, to)->hops)
                continue;
            sim_walk(routes, traffic, from, to, &path);
            if (!keep_path(study, trial, routes, to, &path))
                return false;
        }
    }
    return true;
}

struct calls {
    struct study *study;
    struct sim_routes *routes;
    bool complete;
};

static void keep_call(void *context, const struct sim_path *path)
{
    struct calls *calls = context;

    calls->complete &=
        keep_path(calls->study, DEFAULT_TRIAL, calls->routes, path->nodes[path->hops], path);
}

/* A call for which no path of its own is found follows the real-time table. */
static bool follow_calls(struct study *study, const struct sim *sim, struct sim_routes *routes,
                         const struct olsr_settings *settings)
{
    struct calls calls = {study, routes, true};

    return (!settings->automatic_flows ||
            sim_ideal_flows(sim, settings, CALL_KBPS, CALL_BYTES, keep_call, &calls)) &&
           calls.complete && follow_tables(study, DEFAULT_TRIAL, routes, CLASS_REALTIME);
}

/* The trials, which threads take in turn. Engines have no state in common, so need no locks. */
struct agenda {
    struct study *study;
    const struct sim_options *options;
    atomic_uint next_trial;
    atomic_uint steps; /* PROGRESS_STEPS for each trial that is done */
    atomic_bool failed;
    pthread_t main_thread;
    struct progress *progress;
};

static void step(struct agenda *agenda, unsigned steps)
{
    unsigned done = agenda->steps += steps;

    if (pthread_equal(pthread_self(), agenda->main_thread))
        progress_show(agenda->progress, 0.9 * done / (METRIC_COUNT * PROGRESS_STEPS));
}

static struct sim_routes *find_routes(struct agenda *agenda, struct sim *sim,
                                      const struct olsr_settings *settings)
{
    time_ms duration_ms = agenda->study->duration_ms;

    for (time_ms i = 1; duration_ms && i <= PROGRESS_STEPS; i++) {
        if (!sim_run_until(sim, duration_ms * i / PROGRESS_STEPS))
            return NULL;
        step(agenda, 1);
    }
    return duration_ms ? sim_routes(sim) : sim_ideal_routes(sim, settings);
}

static bool run_trial(struct agenda *agenda, size_t index)
{
    struct study *study = agenda->study;
    struct sim_options options = *agenda->options;
    enum metric metric = options.settings.metrics[CLASS_REALTIME] = trial_metrics[index];
    bool is_default = metric == olsr_default_settings().metrics[CLASS_REALTIME];

    /* Best effort knows no thresholds, so it is what a daemon with that metric alone would do. */
    enum traffic_class traffic = uses_bandwidth(metric) ? CLASS_REALTIME : CLASS_BEST_EFFORT;

    options.settings.metrics[traffic] = metric;

    struct sim *sim = sim_create(study->topology, &options);
    struct sim_routes *routes = sim ? find_routes(agenda, sim, &options.settings) : NULL;
    bool ok = routes && follow_tables(study, index, routes, traffic) &&
              (!is_default || follow_calls(study, sim, routes, &options.settings));

    if (ok)
        study->trials[index].stats = sim_stats_json(study->duration_ms ? sim : NULL);
    if (ok && is_default)
        study->trials[DEFAULT_TRIAL].stats = json_incref(study->trials[index].stats);
    step(agenda, study->duration_ms ? 0 : PROGRESS_STEPS);
    sim_routes_free(routes);
    sim_destroy(sim);
    return ok;
}

static void *work(void *context)
{
    struct agenda *agenda = context;

    /* From the last, since the bandwidth metrics take longest. */
    for (unsigned turn; (turn = agenda->next_trial++) < METRIC_COUNT;)
        if (!run_trial(agenda, METRIC_COUNT - 1 - turn))
            agenda->failed = true;
    return NULL;
}

static size_t thread_count(const struct study *study)
{
    size_t nodes = study->topology->nodes.count, count = METRIC_COUNT;
    long cores = sysconf(_SC_NPROCESSORS_ONLN);

    while (count > 1 && ((long)count > cores ||
                         (study->duration_ms && count * nodes * nodes > MAX_PAIRS_AT_ONCE)))
        count /= 2;
    return count;
}

bool study_run(struct study *study, const struct sim_options *options, struct progress *progress)
{
    struct agenda agenda = {study, options, .main_thread = pthread_self(), .progress = progress};
    size_t nodes = study->topology->nodes.count, started = 0;
    pthread_t threads[METRIC_COUNT];

    for (size_t i = 0; i < TRIAL_COUNT; i++) {
        study->trials[i].name = i == DEFAULT_TRIAL ? "default" : metric_name(trial_metrics[i]);
        study->trials[i].pairs = calloc(nodes * nodes, sizeof(struct pair_result));
        if (!study->trials[i].pairs)
            return false;
    }
    while (started + 1 < thread_count(study) &&
           pthread_create(&threads[started], NULL, work, &agenda) == 0)
        started++;
    work(&agenda);
    while (started)
        pthread_join(threads[--started], NULL);
    return !agenda.failed;
}

void study_free(struct study *study)
{
    for (size_t trial = 0; trial < TRIAL_COUNT; trial++) {
        free(study->trials[trial].pairs);
        ARRAY_FREE(study->trials[trial].paths);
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
        path->nodes[hop + 1] = trial == DEFAULT_TRIAL
                                   ? study->trials[trial].paths.items[pair->path + hop]
                                   : study_pair(study, trial, path->nodes[hop], to)->next_hop;
}
