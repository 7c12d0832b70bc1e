/* Finds the routes of each metric, and follows a packet between every two nodes. */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "compare.h"

/* Of nodes, in all the meshes that run side by side. A pair takes about 600 bytes. */
#define MAX_PAIRS_AT_ONCE 2000000

#define MAX_THREADS    8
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

static struct pair_result result_of(const struct sim_path *path, const struct sim_quality *quality)
{
    return (struct pair_result){
        .bottleneck_kbps = (float)quality->bottleneck_kbps,
        .capacity_kbps = (float)quality->capacity_kbps,
        .etx = (float)quality->etx,
        .next_hop = (uint16_t)(path->hops ? path->nodes[1] : 0),
        .hops = (uint8_t)path->hops,
        .outcome = (uint8_t)path->outcome,
    };
}

static void follow_tables(struct study *study, size_t trial, struct sim_routes *routes,
                          enum traffic_class traffic)
{
    struct sim_path path;

    for (uint32_t to = 0; to < study->topology->nodes.count; to++) {
        for (uint32_t from = 0; from < study->topology->nodes.count; from++) {
            struct pair_result *pair = study_pair(study, trial, from, to);

            sim_walk(routes, traffic, from, to, &path);

            struct sim_quality quality = sim_measure(routes, &path);

            *pair = result_of(&path, &quality);
            if (from == to || !sim_connected(routes, from, to))
                pair->outcome = PAIR_APART;
        }
    }
}

/* Tasks that threads take in turn. Engines have no state in common, so need no locks. */
struct agenda {
    struct study *study;
    const struct sim_options *options;
    const struct sim *sim; /* for planning calls */

    bool (*run)(struct agenda *agenda, uint32_t task);
    uint32_t task_count;
    atomic_uint next_task;
    atomic_bool failed;

    atomic_uint steps; /* of PROGRESS_STEPS for each trial */
    pthread_t main_thread;
    struct progress *progress;
};

static void step(struct agenda *agenda, unsigned steps)
{
    unsigned done = atomic_fetch_add(&agenda->steps, steps) + steps;

    if (pthread_equal(pthread_self(), agenda->main_thread))
        progress_show(agenda->progress, 0.9 * done / (TRIAL_COUNT * PROGRESS_STEPS));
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

/* From the last, since the bandwidth metrics take longest. */
static bool run_trial(struct agenda *agenda, uint32_t task)
{
    struct study *study = agenda->study;
    size_t index = METRIC_COUNT - 1 - task;
    struct sim_options options = *agenda->options;
    enum metric metric = options.settings.metrics[CLASS_REALTIME] = trial_metrics[index];

    /* Best effort knows no thresholds, so it is what a daemon with that metric alone would do. */
    enum traffic_class traffic = uses_bandwidth(metric) ? CLASS_REALTIME : CLASS_BEST_EFFORT;

    options.settings.metrics[traffic] = metric;

    struct sim *sim = sim_create(study->topology, &options);
    struct sim_routes *routes = sim ? find_routes(agenda, sim, &options.settings) : NULL;

    if (routes) {
        follow_tables(study, index, routes, traffic);
        study->trials[index].stats = sim_stats_json(study->duration_ms ? sim : NULL);
    }
    step(agenda, study->duration_ms ? 0 : PROGRESS_STEPS);
    sim_routes_free(routes);
    sim_destroy(sim);
    return study->trials[index].stats;
}

static void keep_call(void *context, const struct sim_path *path, const struct sim_quality *quality)
{
    struct agenda *agenda = context;
    struct study *study = agenda->study;
    uint32_t from = path->nodes[0];
    struct pair_result *pair = study_pair(study, DEFAULT_TRIAL, from, path->nodes[path->hops]);

    *pair = result_of(path, quality);
    pair->own_path = (uint32_t)study->call_paths[from].count + 1;
    for (uint32_t hop = 1; hop <= path->hops; hop++)
        if (!ARRAY_PUSH(study->call_paths[from], (uint16_t)path->nodes[hop]))
            agenda->failed = true;
}

static bool plan_calls(struct agenda *agenda, uint32_t from)
{
    const struct sim_flow call = {from, .rate_kbps = CALL_KBPS, .packet_bytes = CALL_BYTES};
    struct olsr_settings settings = agenda->options->settings;

    settings.metrics[CLASS_REALTIME] = trial_metrics[agenda->study->table_trial];
    step(agenda, (from + 1) * PROGRESS_STEPS / agenda->task_count -
                     from * PROGRESS_STEPS / agenda->task_count);
    return !settings.automatic_flows ||
           sim_ideal_flows(agenda->sim, &settings, &call, keep_call, agenda);
}

static void *work(void *context)
{
    struct agenda *agenda = context;

    for (unsigned task;
         !agenda->failed && (task = atomic_fetch_add(&agenda->next_task, 1)) < agenda->task_count;)
        if (!agenda->run(agenda, task))
            agenda->failed = true;
    return NULL;
}

static bool run_tasks(struct agenda *agenda, bool (*run)(struct agenda *, uint32_t), size_t count,
                      size_t most_threads)
{
    size_t cores = (size_t)MAX(sysconf(_SC_NPROCESSORS_ONLN), 1), started = 0;
    pthread_t threads[MAX_THREADS];

    agenda->run = run;
    agenda->task_count = (uint32_t)count;
    agenda->next_task = 0;
    while (started + 1 < MIN(MIN(cores, count), MIN(most_threads, MAX_THREADS)) &&
           pthread_create(&threads[started], NULL, work, agenda) == 0)
        started++;
    work(agenda);
    while (started)
        pthread_join(threads[--started], NULL);
    return !agenda->failed;
}

/* A call follows the default tables, unless it finds a path of its own. */
static bool run_default_trial(struct agenda *agenda)
{
    struct study *study = agenda->study;
    struct trial *trial = &study->trials[DEFAULT_TRIAL];
    size_t nodes = study->topology->nodes.count;
    struct sim *sim = sim_create(study->topology, agenda->options);

    while (trial_metrics[study->table_trial] != olsr_default_settings().metrics[CLASS_REALTIME])
        study->table_trial++;
    memcpy(trial->pairs, study->trials[study->table_trial].pairs,
           nodes * nodes * sizeof(*trial->pairs));
    trial->stats = json_incref(study->trials[study->table_trial].stats);
    study->call_paths = calloc(nodes, sizeof(*study->call_paths));
    agenda->sim = sim;

    bool ok = sim && study->call_paths && run_tasks(agenda, plan_calls, nodes, MAX_THREADS);

    sim_destroy(sim);
    return ok;
}

bool study_run(struct study *study, const struct sim_options *options, struct progress *progress)
{
    struct agenda agenda = {study, options, .main_thread = pthread_self(), .progress = progress};
    size_t pairs = study->topology->nodes.count * study->topology->nodes.count;

    for (size_t i = 0; i < TRIAL_COUNT; i++) {
        study->trials[i].name = i == DEFAULT_TRIAL ? "default" : metric_name(trial_metrics[i]);
        study->trials[i].pairs = calloc(pairs, sizeof(struct pair_result));
        if (!study->trials[i].pairs)
            return false;
    }
    return run_tasks(&agenda, run_trial, METRIC_COUNT,
                     study->duration_ms ? MAX_PAIRS_AT_ONCE / pairs : MAX_THREADS) &&
           run_default_trial(&agenda);
}

void study_free(struct study *study)
{
    for (size_t trial = 0; trial < TRIAL_COUNT; trial++) {
        free(study->trials[trial].pairs);
        json_decref(study->trials[trial].stats);
    }
    for (size_t from = 0; study->call_paths && from < study->topology->nodes.count; from++)
        ARRAY_FREE(study->call_paths[from]);
    free(study->call_paths);
    json_decref(study->summary);
}

void study_path(const struct study *study, size_t trial, uint32_t from, uint32_t to,
                struct sim_path *path)
{
    const struct pair_result *pair = study_pair(study, trial, from, to);

    path->outcome = pair->outcome == PAIR_APART ? SIM_NO_ROUTE : pair->outcome;
    path->hops = pair->hops;
    path->nodes[0] = from;
    trial = trial == DEFAULT_TRIAL ? study->table_trial : trial;
    for (uint32_t hop = 0; hop < path->hops; hop++)
        path->nodes[hop + 1] = pair->own_path
                                   ? study->call_paths[from].items[pair->own_path - 1 + hop]
                                   : study_pair(study, trial, path->nodes[hop], to)->next_hop;
}
