/* False alarms on a lossy wire under a call, and the time that a real cut takes to find. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define RUNS 20 /* of half an hour each */

static void call(struct rig *rig, unsigned seconds)
{
    while (seconds--) {
        for (unsigned id = 0; id < 2; id++)
            olsr_link_in_use(rig->nodes[id].engine, 0, &rig->nodes[!id].addresses[0], rig->now);
        rig_run(rig, 1000);
    }
}

TEST(a_lossy_link_is_not_declared_dead)
{
    const unsigned losses[] = {0, 10, 30, 50};

    for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
        double alarms = 0, bytes = 0, found_ms = 0;

        for (uint64_t seed = 100; seed < 100 + RUNS; seed++) {
            struct rig *rig = rig_create(2, FAMILY_IPV4, seed);

            rig_line(rig);
            rig_start_all(rig);
            call(rig, 30);
            rig_set_loss(rig, 0, 1, losses[i]);
            call(rig, 1800);
            alarms += MAX(rig->nodes[0].links_lost, rig->nodes[1].links_lost);
            bytes += (double)rig_wire(rig, 0, 1)->bytes / 1830;

            rig->nodes[0].links_lost = 0;
            rig_set_loss(rig, 0, 1, 100);
            for (unsigned ms = 0; ms < 10000 && !rig->nodes[0].links_lost; ms++) {
                rig_run(rig, 1);
                found_ms++;
            }
            rig_destroy(rig);
        }
        printf("  %u %% loss each way: %.2f false alarms an hour; a cut is found in %.0f ms; "
               "%.0f bytes a second each way\n",
               losses[i], 2 * alarms / RUNS, found_ms / RUNS, bytes / RUNS);
        CHECK(losses[i] > 30 || 2 * alarms / RUNS < 0.1);
    }
}
