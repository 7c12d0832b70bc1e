/* What adaptive timers cost and gain against fixed ones, on the virtual clock. */
#include "qolsr/sim.h"
#include "tests/support/test.h"
#include "tests/support/upsets.h"

#define SEEDS 10

TEST(recovery_is_no_slower_than_with_fixed_timers)
{
    static const char *const names[] = {"moving bandwidths", "partition heals", "node joins"};
    const unsigned losses[] = {0, 10, 30};

    for (enum upset upset = 0; upset < UPSETS; upset++) {
        for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
            double mean_s[2] = {0};

            for (uint64_t run = 0; run < UINT64_C(2) * SEEDS; run++)
                mean_s[run % 2] +=
                    (double)recovery_ms(upset, run / 2, run % 2, losses[i]) / SEEDS / 1000;
            printf("  %s, %u %% loss: %.1f s, fixed timers %.1f s\n", names[upset], losses[i],
                   mean_s[1], mean_s[0]);
            CHECK(mean_s[1] <= mean_s[0] + 0.2);
        }
    }
}

/* Each second, `changing_percent` of the nodes find another share of the air busy. */
static double bytes_per_node_s(struct sim *sim, unsigned seconds, unsigned changing_percent)
{
    uint32_t count = (uint32_t)sim_topology(sim)->nodes.count;
    uint64_t before = sim_stats(sim).bytes, random = 1;

    for (unsigned second = 0; second < seconds; second++) {
        for (uint32_t node = 0; node < count; node++)
            if (random_below(&random, 100) < changing_percent)
                sim_set_busy(sim, node, random_below(&random, 80) / 100.0);
        REQUIRE(sim_run_until(sim, sim_now(sim) + 1000));
    }
    return (double)(sim_stats(sim).bytes - before) / count / seconds;
}

TEST(overhead_is_below_that_of_fixed_timers)
{
    static const char *const layouts[] = {"grid:7x7", "grid:20x20", "grid:40x25"};

    for (size_t i = 0; i < ARRAY_SIZE(layouts); i++) {
        struct topology topology = {0};
        struct error error;
        double rest[2], change[2];

        REQUIRE(topology_load(&topology, layouts[i], &(struct topology_options){0}, &error));
        for (unsigned adaptive = 0; adaptive < 2; adaptive++) {
            struct sim_options options = {.seed = 1, .settings = olsr_default_settings()};

            options.settings.adaptive_timers = adaptive;

            struct sim *sim = sim_create(&topology, &options);

            REQUIRE(sim && sim_run_until(sim, 20000));

            /* At rest, over a whole cycle of refreshes. */
            rest[adaptive] = bytes_per_node_s(sim, adaptive ? 600 : 10, 0);
            change[adaptive] = bytes_per_node_s(sim, 20, 2);
            sim_destroy(sim);
        }
        printf("  %zu nodes, bytes per node and second: at rest %.0f (fixed timers %.0f), under "
               "change %.0f (%.0f)\n",
               topology.nodes.count, rest[1], rest[0], change[1], change[0]);
        CHECK(rest[1] < rest[0] && change[1] < change[0]);
        topology_free(&topology);
    }
}
