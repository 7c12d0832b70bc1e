/* States from which a mesh must find its way back, although it seldom floods. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

static bool count_summaries(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    struct wire_packet reader;
    struct wire_frame frame;
    enum dialect dialect;

    (void)from;
    wire_packet_open(&reader, FAMILY_IPV4, packet, size);
    while (wire_packet_next(&reader, &frame))
        *(unsigned *)rig->tap_context +=
            wire_classify(frame.header.type, &dialect) == MESSAGE_SUMMARY;
    return true;
}

static unsigned summaries_in_ten_minutes(struct rig *rig)
{
    unsigned count = 0;

    rig->tap = count_summaries;
    rig->tap_context = &count;
    rig_run(rig, 600000);
    rig->tap = NULL;
    rig->tap_context = NULL;
    return count;
}

TEST(copies_of_copies_last_until_the_next_refresh)
{
    struct rig *rig = rig_create(24, FAMILY_IPV4, 1);

    rig_line(rig);
    rig_set_loss(rig, 3, 4, 100);
    rig_start_all(rig);
    rig_run(rig, 30000);
    rig_set_loss(rig, 3, 4, 0);
    CHECK(rig_wait(rig, rig_all_reach, 20000) >= 0);
    rig_run(rig, 20000);

    uint64_t changes = olsr_status(rig->nodes[23].engine).counters.route_changes;

    rig_run(rig, 700000);
    CHECK_EQ(olsr_status(rig->nodes[23].engine).counters.route_changes, changes);
    rig_destroy(rig);
}

TEST(nodes_with_fixed_timers_can_join_a_quiet_mesh)
{
    struct rig *rig = rig_create(7, FAMILY_IPV4, 1);

    rig_line(rig);
    for (unsigned id = 0; id < 7; id++) {
        rig->nodes[id].settings.adaptive_timers = id < 5;
        rig_run(rig, id == 5 ? 30000 : 0);
        rig_start(rig, id);
    }
    CHECK(rig_wait(rig, rig_all_reach, 8000) >= 0);
    rig_destroy(rig);
}

TEST(an_unwilling_node_divides_a_mesh_quietly)
{
    const enum dialect dialects[] = {DIALECT_QOLSR, DIALECT_RFC3626};

    for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
        struct rig *rig = rig_create(7, FAMILY_IPV4, 1);

        rig_line(rig);
        for (unsigned id = 0; id < 7; id++)
            rig->nodes[id].settings.dialect = dialects[i];
        rig->nodes[3].settings.willingness = WILL_NEVER;
        rig_start_all(rig);
        rig_run(rig, 120000);
        CHECK(summaries_in_ten_minutes(rig) < 100);
        CHECK_EQ(rig_walk(rig, 0, CLASS_BEST_EFFORT, 3).end, 3);
        CHECK_EQ(rig_walk(rig, 2, CLASS_BEST_EFFORT, 4).hops, 0);
        rig_destroy(rig);
    }
}

TEST(a_restless_past_does_not_delay_news_of_a_cut)
{
    struct rig *rig = rig_create(8, FAMILY_IPV4, 1);

    rig_line(rig);
    rig_link(rig, 7, 0, 10000);
    for (unsigned id = 0; id < 8; id++)
        rig->nodes[id].settings.trigger_interval_ms = 10000;
    rig_start_all(rig);
    for (unsigned step = 0; step < 3000; step++) {
        rig_set_kbps(rig, 2, 3, 1000 + random_below(&rig->random, 90000));
        rig_set_loss(rig, 2, 3, step / 100 % 2 ? 30 : 0);
        rig_run(rig, 200);
    }
    rig_set_loss(rig, 2, 3, 0);
    rig_run(rig, 60000);
    rig_set_loss(rig, 2, 3, 100);
    CHECK(rig_wait(rig, rig_all_reach, 8000) >= 0);
    rig_destroy(rig);
}

TEST(a_node_that_returns_under_its_other_address_leaves_no_ghost)
{
    struct prefix lan = test_prefix("192.168.5.0/24");

    for (uint64_t seed = 0; seed < 10; seed++) {
        struct rig *rig = rig_create(6, FAMILY_IPV4, seed);

        rig_line(rig);
        rig_connect(rig, 0, 1, 5, 0, 10000);
        rig->nodes[0].settings.announce = &lan;
        rig->nodes[0].settings.announce_count = 1;
        rig_start_all(rig);
        rig_run(rig, 30000);

        rig->nodes[0].settings.announce_count = 0;
        if (seed % 2) {
            rig_kill(rig, 0);
            rig_start(rig, 0);
        }
        olsr_set_address(rig->nodes[0].engine, &rig->nodes[0].addresses[1], rig->now);
        rig_reconfigure(rig, 0);
        rig_run(rig, 15000);
        for (unsigned id = 0; id < 6; id++)
            CHECK(!rig_route(rig, id, CLASS_BEST_EFFORT, &lan.addr));

        rig_set_loss(rig, 0, 5, 100);
        CHECK(rig_wait(rig, rig_all_reach, 8000) >= 0);
        CHECK(summaries_in_ten_minutes(rig) < 10);
        rig_destroy(rig);
    }
}
