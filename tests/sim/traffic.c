/* The simulator's flows and channels. */
#include "qolsr/sim.h"
#include "tests/support/test.h"

struct run {
    struct topology topology;
    struct sim *sim;
};

/* A chain of 12 Mbit/s links that has converged; with `channels`, each on a channel of its own. */
static void start(struct run *run, const char *source, bool channels)
{
    const struct topology_options wishes = {.low_kbps = 12000, .high_kbps = 12000};
    const struct sim_options options = {
        .seed = 1, .settings = olsr_default_settings(), .carry_flows = true};
    struct error error;

    *run = (struct run){0};
    REQUIRE(topology_load(&run->topology, source, &wishes, &error));
    FOR_EACH (link, run->topology.links)
        link->frequency_mhz = channels ? 5180 + 20 * link->ends[0] : 0;
    run->sim = sim_create(&run->topology, &options);
    REQUIRE(run->sim && sim_run_until(run->sim, 20000));
}

static void finish(struct run *run)
{
    sim_destroy(run->sim);
    topology_free(&run->topology);
}

/* Of a flow's packets in the next `duration_ms`, in per cent. */
static uint64_t delivery(struct run *run, int flow, time_ms duration_ms)
{
    struct sim_flow_stats *stats = sim_flow_stats(run->sim, flow);

    *stats = (struct sim_flow_stats){0};
    REQUIRE(sim_run_until(run->sim, sim_now(run->sim) + duration_ms) && stats->sent);
    return (100 * stats->delivered + stats->sent / 2) / stats->sent;
}

TEST(a_flow_follows_the_routes_and_wifi_retries_hide_loss)
{
    struct run run;

    start(&run, "line:3", false);

    int flow =
        sim_flow_start(run.sim, &(struct sim_flow){0, 2, .rate_kbps = 80, .packet_bytes = 200});
    const struct sim_flow_stats *stats = sim_flow_stats(run.sim, flow);

    CHECK(delivery(&run, flow, 10000) == 100);
    CHECK(stats->sent == 501 && stats->hops == 2 && stats->path[1] == 1);
    CHECK(stats->longest_gap_ms == 20 && stats->path_changes == 0);
    sim_set_loss(run.sim, 1, 2, 0.1);
    CHECK(delivery(&run, flow, 5000) == 100);
    sim_set_loss(run.sim, 1, 2, 1);
    CHECK(delivery(&run, flow, 5000) == 0);
    finish(&run);
}

TEST(hops_share_airtime_only_on_one_channel)
{
    for (int channels = 0; channels < 2; channels++) {
        struct run run;

        start(&run, "line:3", channels);

        int flow = sim_flow_start(
            run.sim, &(struct sim_flow){0, 2, .rate_kbps = 9000, .packet_bytes = 1500});

        delivery(&run, flow, 3000);

        uint64_t percent = delivery(&run, flow, 3000);

        CHECK(channels ? percent == 100 : percent > 40 && percent < 70);
        finish(&run);
    }
}
