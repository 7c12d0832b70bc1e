/* What a node that listens to a radio advertises, and what it takes for noise. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define GOODPUT_KBPS 10000

static void hear(struct rig *rig, unsigned id, uint32_t busy_permille, uint32_t realtime_permille)
{
    olsr_sample(rig->nodes[id].engine, 0,
                &(struct probe_sample){.source = PROBE_RADIOTAP,
                                       .scope = SCOPE_CHANNEL,
                                       .busy_permille = busy_permille,
                                       .realtime_permille = realtime_permille},
                rig->now);
    rig_run(rig, 6000);
}

static struct rig *radio_chain(unsigned count)
{
    struct rig *rig = rig_create(count, FAMILY_IPV4, 1);

    for (unsigned id = 1; id < count; id++)
        rig_link(rig, id - 1, id, GOODPUT_KBPS);
    rig_start_all(rig);
    for (unsigned id = 0; id < count; id++)
        hear(rig, id, 0, 0);
    return rig;
}

static uint32_t advertised_kbps(const struct rig *rig)
{
    return rig_link_view(rig, 0, 1).advertised_kbps;
}

static void hear_for(struct rig *rig, unsigned id, uint32_t busy_permille, time_ms duration_ms)
{
    hear(rig, id, busy_permille, 0);
    rig_run(rig, duration_ms);
}

TEST(a_busy_channel_may_waver_without_news)
{
    struct rig *rig = radio_chain(2);

    hear_for(rig, 0, 750, 30000);
    CHECK_NEAR(advertised_kbps(rig), 2500, 150);
    hear_for(rig, 0, 800, 600000);
    CHECK_NEAR(advertised_kbps(rig), 2500, 150);
    hear_for(rig, 0, 600, 180000);
    CHECK_NEAR(advertised_kbps(rig), 4000, 250);
    rig_destroy(rig);
}

TEST(near_a_call_a_lasting_change_gets_through_and_a_passing_one_does_not)
{
    struct rig *rig = radio_chain(3);

    hear(rig, 2, 100, 100);
    hear(rig, 1, 100, 0);
    for (unsigned second = 0; second < 60; second++) {
        olsr_sample(rig->nodes[0].engine, 0,
                    &(struct probe_sample){.source = PROBE_RADIOTAP,
                                           .scope = SCOPE_CHANNEL,
                                           .busy_permille = second % 5 < 2 ? 900 : 0},
                    rig->now);
        rig_run(rig, 1000);
        CHECK_EQ(advertised_kbps(rig), GOODPUT_KBPS);
    }
    hear_for(rig, 0, 500, 30000);
    CHECK_NEAR(advertised_kbps(rig), 5000, 250);
    rig_destroy(rig);
}

TEST(lost_broadcasts_narrow_a_link_that_has_carried_nothing)
{
    struct rig *rig = radio_chain(2);
    double sum_kbps = 0, rounds_up = 0;

    rig_wire(rig, 0, 1)->loss_percent = 60;
    rig_run(rig, 30000);
    for (unsigned round = 0; round < 200; round++) {
        hear(rig, 1, 0, 0);
        rounds_up += advertised_kbps(rig) > 0;
        sum_kbps += advertised_kbps(rig);
    }

    /* The goodput times (0.4 / 0.75) squared, from a count of few packets. */
    CHECK(rounds_up > 100);
    CHECK_NEAR(sum_kbps / rounds_up, 2850, 1000);
    rig_wire(rig, 0, 1)->loss_percent = 0;
    rig_run(rig, 300000);
    CHECK_NEAR(advertised_kbps(rig), GOODPUT_KBPS, 1000);
    rig_destroy(rig);
}
