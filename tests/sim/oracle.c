/*
 * Hop-by-hop forwarding through real engines, against an oracle that shares no code with qos/:
 * it relaxes every link until nothing improves.
 */
#include <math.h>

#include "qolsr/sim.h"
#include "tests/support/test.h"

#define MAX_NODES 24
#define SETTLE_MS 25000

struct mesh {
    struct topology topology;
    uint32_t count;
    double kbps[MAX_NODES][MAX_NODES]; /* available, as nodes should advertise it; 0: no link */
};

static double in_class(double kbps, uint32_t step_percent)
{
    if (!step_percent)
        return kbps;

    double step = 1 + step_percent / 100.0;
    double below = 10000 * pow(step, floor(log(kbps / 10000) / log(step)));

    return kbps - below <= below * step - kbps ? below : below * step;
}

/* Half of the meshes have few distinct figures, as ties are where next hops can disagree. */
static uint32_t draw_kbps(uint64_t *state, bool coarse)
{
    return coarse ? 2000 * (1 + random_below(state, 4)) : 200 * (1 + random_below(state, 249));
}

static void add_link(struct mesh *mesh, uint32_t a, uint32_t b, uint64_t *state, bool coarse,
                     uint32_t step_percent)
{
    struct topology_link link = {.ends = {a, b}, .delivery = {1, 1}};
    const struct topology_node *nodes = mesh->topology.nodes.items;
    struct error error;

    link.type = random_below(state, 8) ? LINK_TYPE_WIFI : LINK_TYPE_OTHER;
    for (int i = 0; i < 2; i++) {
        double idle = link.type == LINK_TYPE_WIFI ? 1 - fmax(nodes[a].busy, nodes[b].busy) : 1;

        link.bandwidth_kbps[i] = draw_kbps(state, coarse);
        mesh->kbps[link.ends[i]][link.ends[!i]] =
            in_class(link.bandwidth_kbps[i] * idle, step_percent);
    }
    REQUIRE(topology_add_link(&mesh->topology, &link, &error));
}

/* Nodes in a unit square, linked by distance or by chance. Some meshes are in several parts. */
static void make_mesh(struct mesh *mesh, uint64_t seed, uint32_t step_percent)
{
    uint64_t state = seed;
    bool coarse = random_below(&state, 2), by_distance = random_below(&state, 2);
    struct error error;

    *mesh = (struct mesh){.count = 4 + random_below(&state, seed % 16 ? 9 : MAX_NODES - 3)};

    double linked = (2.5 + random_below(&state, 3)) / mesh->count;

    for (uint32_t a = 0; a < mesh->count; a++) {
        char id[16];

        snprintf(id, sizeof(id), "%u", a);
        REQUIRE(topology_add_node(&mesh->topology, id, &error) == a);

        struct topology_node *nodes = mesh->topology.nodes.items;

        nodes[a].place.x = random_below(&state, 1000) / 1e3;
        nodes[a].place.y = random_below(&state, 1000) / 1e3;
        nodes[a].busy = random_below(&state, 4) ? 0 : 0.25 * (1 + random_below(&state, 3));
        for (uint32_t b = 0; b < a; b++) {
            double apart =
                hypot(nodes[a].place.x - nodes[b].place.x, nodes[a].place.y - nodes[b].place.y);

            if ((by_distance ? 2 * apart * apart : random_below(&state, 1000) / 1e3) < linked)
                add_link(mesh, a, b, &state, coarse, step_percent);
        }
    }
}

/* A path's worth after one more hop; less is better. */
static double extend(enum metric metric, double worth, double kbps)
{
    if (metric == METRIC_WIDEST)
        return fmax(worth, 1 / kbps);
    return worth + (metric == METRIC_CAPACITY ? 1 / kbps : 1);
}

static double best_worth(const struct mesh *mesh, enum metric metric, double min_kbps,
                         uint32_t from, uint32_t to)
{
    double best[MAX_NODES];

    for (uint32_t node = 0; node < MAX_NODES; node++)
        best[node] = node == from ? 0 : INFINITY;
    for (bool improved = true; improved;) {
        improved = false;
        FOR_EACH (link, mesh->topology.links) {
            for (int i = 0; i < 2; i++) {
                uint32_t a = link->ends[i], b = link->ends[!i];
                double worth = extend(metric, best[a], mesh->kbps[a][b]);

                if (mesh->kbps[a][b] >= min_kbps && worth < best[b]) {
                    best[b] = worth;
                    improved = true;
                }
            }
        }
    }
    return best[to];
}

struct trial {
    enum metric metrics[CLASS_COUNT];
    uint32_t step_percent, min_kbps;
    enum dialect dialect;
    enum family family;
    struct sim_medium medium;
};

static bool check_pair(const struct mesh *mesh, const struct trial *trial,
                       enum traffic_class traffic, const struct sim_path *path, uint32_t to)
{
    enum metric metric = trial->metrics[traffic];
    uint32_t from = path->nodes[0];
    double best =
        best_worth(mesh, metric, traffic == CLASS_REALTIME ? trial->min_kbps : 0, from, to);
    double worth = 0;

    if (isinf(best_worth(mesh, METRIC_HOPS, 0, from, to)))
        return path->outcome == SIM_NO_ROUTE && path->hops == 0;
    for (uint32_t hop = 0; hop < path->hops; hop++)
        worth = extend(metric, worth, mesh->kbps[path->nodes[hop]][path->nodes[hop + 1]]);

    /* Sums of 1 / bandwidth are of integers in the engine, and classes have four digits. */
    double tolerance = metric != METRIC_CAPACITY ? 1e-9 : trial->step_percent ? 5e-3 : 1e-4;

    return path->outcome == SIM_DELIVERED && (isinf(best) || fabs(worth / best - 1) < tolerance);
}

/* Returns how many pairs were delivered over more than one hop. */
static size_t check_mesh(uint64_t seed, const struct trial *trial)
{
    struct sim_options options = {.seed = seed,
                                  .settings = olsr_default_settings(),
                                  .families = {trial->family},
                                  .medium = trial->medium};
    struct mesh mesh;
    struct sim_path path;
    size_t relayed = 0;
    bool right = true;

    memcpy(options.settings.metrics, trial->metrics, sizeof(trial->metrics));
    options.settings.bandwidth_change_percent = trial->step_percent;
    options.settings.min_bandwidth_kbps = trial->min_kbps;
    options.settings.dialect = trial->dialect;
    make_mesh(&mesh, seed, trial->step_percent);

    struct sim *sim = sim_create(&mesh.topology, &options);

    REQUIRE(sim && sim_run_until(sim, SETTLE_MS));

    struct sim_routes *routes = sim_routes(sim);

    REQUIRE(routes);
    for (uint32_t pair = 0; right && pair < mesh.count * mesh.count; pair++) {
        uint32_t from = pair / mesh.count, to = pair % mesh.count;

        for (enum traffic_class traffic = 0; from != to && traffic < CLASS_COUNT; traffic++) {
            sim_walk(routes, traffic, from, to, &path);
            right &= CHECK_THAT(check_pair(&mesh, trial, traffic, &path, to),
                                "seed %u, %s, %u to %u: %s after %u hops", (unsigned)seed,
                                metric_name(trial->metrics[traffic]), from, to,
                                sim_outcome_name(path.outcome), path.hops);
            relayed += traffic == CLASS_REALTIME && path.hops > 1;
        }
    }
    sim_routes_free(routes);
    sim_destroy(sim);
    topology_free(&mesh.topology);
    return relayed;
}

static void check_meshes(uint32_t first_seed, uint32_t count, struct trial trial)
{
    size_t relayed = 0;

    for (uint32_t seed = first_seed; seed < first_seed + count; seed++)
        relayed += check_mesh(seed, &trial);
    CHECK_THAT(relayed > (size_t)10 * count, "only %zu pairs needed a relay", relayed);
}

TEST(widest_and_etx_are_exact_on_1000_meshes)
{
    check_meshes(0, 1000, (struct trial){.metrics = {METRIC_WIDEST, METRIC_ETX}});
}

TEST(capacity_and_hops_are_exact)
{
    check_meshes(1000, 300, (struct trial){.metrics = {METRIC_CAPACITY, METRIC_HOPS}});
}

TEST(with_classes_paths_are_the_best_for_the_rounded_figures)
{
    check_meshes(2000, 300,
                 (struct trial){.metrics = {METRIC_WIDEST, METRIC_CAPACITY}, .step_percent = 10});
}

TEST(either_class_takes_any_metric)
{
    for (enum metric a = 0; a < METRIC_COUNT; a++)
        for (enum metric b = 0; b < METRIC_COUNT; b++)
            check_meshes(3000 + 64 * a + 16 * b, 16, (struct trial){.metrics = {a, b}});
}

TEST(a_threshold_that_leaves_no_path_falls_back_without_a_loop)
{
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++)
        check_meshes(4000 + 50 * metric, 50,
                     (struct trial){.metrics = {metric, METRIC_ETX}, .min_kbps = 5000});
}

TEST(ipv6_and_the_dialects_of_olsrd_find_the_same_paths)
{
    check_meshes(5000, 32,
                 (struct trial){.metrics = {METRIC_WIDEST, METRIC_ETX}, .family = FAMILY_IPV6});
    check_meshes(5100, 32,
                 (struct trial){.metrics = {METRIC_HOPS, METRIC_HOPS}, .dialect = DIALECT_RFC3626});
    check_meshes(5200, 32,
                 (struct trial){.metrics = {METRIC_ETX, METRIC_ETX}, .dialect = DIALECT_OLSRD});
}

TEST(delay_and_duplicates_change_no_path)
{
    check_meshes(6000, 50,
                 (struct trial){.metrics = {METRIC_WIDEST, METRIC_HOPS},
                                .medium = {.delay_ms = 20, .jitter_ms = 100, .duplicated = 0.2}});
}
