/* The simulator itself: its clock, its medium, and the figures that it gives. */
#include <math.h>

#include "daemon/sim/queue.h"
#include "qolsr/sim.h"
#include "tests/support/test.h"

struct run {
    struct topology topology;
    struct sim *sim;
    uint64_t digest, payload_bytes, packets;
};

static void digest_packet(void *context, const struct sim_packet *packet)
{
    struct run *run = context;

    run->packets++;
    run->payload_bytes += packet->size;
    run->digest += (uint64_t)packet->at;
    for (size_t i = 0; i < packet->size; i++)
        run->digest = run->digest * 31 + packet->data[i];
}

static void start(struct run *run, const char *source, uint64_t seed)
{
    const struct topology_options wishes = {.low_kbps = 12000, .high_kbps = 12000};
    const struct sim_options options = {
        .seed = seed, .settings = olsr_default_settings(), .tap = digest_packet, .context = run};
    struct error error;

    *run = (struct run){0};
    REQUIRE(topology_load(&run->topology, source, &wishes, &error));
    run->sim = sim_create(&run->topology, &options);
    REQUIRE(run->sim);
}

static void finish(struct run *run)
{
    sim_destroy(run->sim);
    topology_free(&run->topology);
}

static struct sim_quality follow(struct run *run, uint32_t from, uint32_t to, struct sim_path *path)
{
    struct sim_routes *routes = sim_routes(run->sim);

    REQUIRE(routes);
    sim_walk(routes, CLASS_REALTIME, from, to, path);

    struct sim_quality quality = sim_measure(routes, path);

    sim_routes_free(routes);
    return quality;
}

static enum sim_outcome outcome(struct run *run, uint32_t from, uint32_t to)
{
    struct sim_path path;

    follow(run, from, to, &path);
    return path.outcome;
}

static struct olsr_counters counters(const struct run *run, uint32_t node)
{
    return olsr_status(sim_engine(run->sim, node, 0)).counters;
}

TEST(events_come_by_time_and_then_in_order)
{
    struct event_queue queue = {0};
    struct event event, last = {.at = -1};
    uint64_t state = 1;
    size_t popped = 0;

    for (time_ms now = 0; now < 600; now++) {
        for (int i = 0; now < 500 && i < 4; i++)
            REQUIRE(queue_push(&queue, (struct event){.at = now + random_below(&state, 50)}));
        for (; queue_pop(&queue, now, &event); last = event, popped++)
            CHECK(event.at == now && (event.at > last.at || event.order > last.order));
    }
    CHECK_EQ(popped, 2000);
    ARRAY_FREE(queue.heap);
}

static uint64_t digest_of(uint64_t seed, time_ms step_ms)
{
    struct run run;

    start(&run, "grid:3x3", seed);
    sim_set_loss(run.sim, 0, 1, 0.3);
    sim_set_medium(run.sim, &(struct sim_medium){5, 50, 0.1, 0.1, 300});
    for (time_ms at = step_ms; at <= 21000; at += step_ms) {
        REQUIRE(sim_run_until(run.sim, at));
        sim_routes_free(sim_routes(run.sim));
    }
    finish(&run);
    return run.digest;
}

TEST(a_run_depends_on_its_seed_and_not_on_being_watched)
{
    CHECK(digest_of(1, 21000) == digest_of(1, 70));
    CHECK(digest_of(1, 21000) != digest_of(2, 21000));
}

TEST(loss_and_duplication_have_their_rates_and_direction)
{
    struct run run;

    start(&run, "line:2", 1);
    sim_set_loss(run.sim, 0, 1, 0.25);
    sim_set_medium(run.sim, &(struct sim_medium){.duplicated = 0.5});
    CHECK(!sim_set_loss(run.sim, 0, 0, 1));
    REQUIRE(sim_run_until(run.sim, 4000000));
    CHECK_NEAR((double)counters(&run, 1).packets_received / (double)counters(&run, 0).packets_sent,
               0.75 * 1.5, 0.06);
    CHECK_NEAR((double)counters(&run, 0).packets_received / (double)counters(&run, 1).packets_sent,
               1.5, 0.06);
    finish(&run);
}

TEST(control_traffic_counts_each_broadcast_once_with_its_headers)
{
    struct run run;

    start(&run, "grid:2x2", 1);
    REQUIRE(sim_run_until(run.sim, 10000));

    uint64_t first_half = run.payload_bytes + 28 * run.packets;

    REQUIRE(sim_run_until(run.sim, 20000));

    uint64_t all = run.payload_bytes + 28 * run.packets;

    CHECK_NEAR(sim_stats(run.sim).bytes_per_node_s, (double)all / 4 / 20, 1e-9);
    CHECK_NEAR(sim_stats(run.sim).steady_bytes_per_node_s, (double)(all - first_half) / 4 / 10,
               1e-9);
    finish(&run);
}

static bool all_routes_stand(struct run *run)
{
    struct sim_routes *routes = sim_routes(run->sim);
    uint32_t count = (uint32_t)run->topology.nodes.count, found = 0;

    REQUIRE(routes);
    for (uint32_t pair = 0; pair < count * count; pair++)
        found += sim_next_hop(routes, CLASS_BEST_EFFORT, pair / count, pair % count) != NO_NODE;
    sim_routes_free(routes);
    return found == count * (count - 1);
}

TEST(convergence_is_the_first_tick_with_all_routes)
{
    for (uint64_t seed = 0; seed < 5; seed++) {
        struct run run;

        start(&run, "grid:4x4", seed);
        while (!all_routes_stand(&run) && sim_now(run.sim) < 60000) {
            CHECK(sim_stats(run.sim).converged_at == TIME_NEVER);
            REQUIRE(sim_run_until(run.sim, sim_now(run.sim) + 100));
        }
        CHECK_EQ(sim_stats(run.sim).converged_at, sim_now(run.sim));
        CHECK(sim_stats(run.sim).settled_at == TIME_NEVER);
        REQUIRE(sim_run_until(run.sim, 90000));
        CHECK(sim_stats(run.sim).settled_at < 60000);
        finish(&run);
    }
}

TEST(a_stopped_relay_is_a_dead_hop_until_its_routes_expire)
{
    struct run run;

    start(&run, "line:3", 1);
    CHECK_EQ(outcome(&run, 0, 2), SIM_NO_ROUTE);
    REQUIRE(sim_run_until(run.sim, 20000));
    CHECK_EQ(outcome(&run, 0, 2), SIM_DELIVERED);
    sim_stop(run.sim, 1, false);
    CHECK_EQ(outcome(&run, 0, 2), SIM_DEAD_HOP);
    REQUIRE(sim_run_until(run.sim, 50000));
    CHECK_EQ(outcome(&run, 0, 2), SIM_NO_ROUTE);
    sim_start(run.sim, 1);
    REQUIRE(sim_run_until(run.sim, 70000));
    CHECK_EQ(outcome(&run, 0, 2), SIM_DELIVERED);
    sim_stop(run.sim, 1, true);
    REQUIRE(sim_run_until(run.sim, 70500));
    CHECK_EQ(outcome(&run, 0, 2), SIM_NO_ROUTE);
    finish(&run);
}

/* 0 takes the wide way round to 4, through 1, which counts hops and hands the packet back. */
TEST(metrics_that_disagree_show_as_a_loop)
{
    struct olsr_settings settings = olsr_default_settings();
    struct run run;

    start(&run, "line:5", 1);
    REQUIRE(sim_add_link(run.sim, 0, 4, 1000));
    CHECK(!sim_add_link(run.sim, 4, 0, 1000));
    settings.metrics[CLASS_REALTIME] = METRIC_HOPS;
    sim_configure(run.sim, 1, &settings);
    REQUIRE(sim_run_until(run.sim, 30000));
    CHECK_EQ(outcome(&run, 0, 4), SIM_LOOP);
    finish(&run);
}

TEST(hops_in_earshot_share_airtime)
{
    static const double share_by_hops[] = {0, 1, 2, 3, 3, 3};
    struct sim_path path;
    struct run run;

    start(&run, "line:6", 1);
    REQUIRE(sim_run_until(run.sim, 30000));
    for (uint32_t hops = 1; hops <= 5; hops++) {
        struct sim_quality quality = follow(&run, 0, hops, &path);

        CHECK_EQ(path.hops, hops);
        CHECK_EQ(quality.bottleneck_kbps, 12000);
        CHECK_NEAR(quality.capacity_kbps, 12000 / share_by_hops[hops], 1e-6);
    }
    sim_set_busy(run.sim, 1, 0.5);
    sim_set_bandwidth(run.sim, 1, 2, 6000);
    sim_set_loss(run.sim, 1, 0, 0.5);

    struct sim_quality quality = follow(&run, 0, 2, &path);

    CHECK_EQ(quality.bottleneck_kbps, 3000);
    CHECK_NEAR(quality.capacity_kbps, 0.5 / (1 / 12000.0 + 1 / 6000.0), 1e-6);
    CHECK_NEAR(quality.etx, 3, 1e-9);
    finish(&run);
}

/* Node 3 sets out at 30 s from -100 m at 10 m/s, so leaves node 0's 250 m at 65 s. */
TEST(links_follow_movement_and_keep_their_loss)
{
    struct run run;

    start(&run, "configs/topologies/walk.ns2", 1);
    sim_set_loss(run.sim, 2, 3, 0.01);
    CHECK(!sim_link(run.sim, 3, 1)->in_range);
    REQUIRE(sim_run_until(run.sim, 64900));
    CHECK(sim_link(run.sim, 3, 0)->in_range);
    REQUIRE(sim_run_until(run.sim, 65100));
    CHECK(!sim_link(run.sim, 3, 0)->in_range);
    REQUIRE(sim_run_until(run.sim, 120000));
    CHECK(sim_link(run.sim, 3, 2)->in_range && !sim_link(run.sim, 3, 1)->in_range);
    CHECK_EQ(sim_link(run.sim, 2, 3)->delivery, 0.99);
    CHECK_EQ(outcome(&run, 0, 3), SIM_DELIVERED);
    finish(&run);
}

TEST(each_of_the_most_nodes_has_its_own_address)
{
    struct run run;

    start(&run, "line:5000", 1);
    for (uint32_t node = 1; node < TOPOLOGY_MAX_NODES; node++) {
        struct addr before = sim_address(run.sim, node - 1, 0), own = sim_address(run.sim, node, 0);

        REQUIRE(addr_compare(&before, &own) < 0 && addr_is_routable(&own));
    }
    finish(&run);
}
