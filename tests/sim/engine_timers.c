/* Adaptive timers must be quick and quiet without being fragile. All times are virtual. */
#include "tests/support/test.h"
#include "tests/support/upsets.h"

static struct rig *ring(uint64_t seed)
{
    struct rig *rig = rig_create(6, FAMILY_IPV4, seed);

    rig_line(rig);
    rig_link(rig, 5, 0, 10000);
    rig_start_all(rig);
    rig_run(rig, 60000 + (time_ms)random_below(&rig->random, 4000));
    return rig;
}

static double bytes_per_node_s(struct rig *rig, time_ms duration_ms)
{
    uint64_t before = rig_bytes_sent(rig);

    rig_run(rig, duration_ms);
    return (double)(rig_bytes_sent(rig) - before) / (double)rig->count * 1000 / (double)duration_ms;
}

TEST(a_grid_comes_up_in_two_seconds_and_then_falls_quiet)
{
    struct rig *rig = lossy_grid(7, 1, true, 0);

    rig_start_all(rig);
    CHECK_NEAR(rig_wait(rig, rig_all_reach, 10000), 1000, 1000);
    rig_run(rig, 60000);

    uint64_t changes = olsr_status(rig->nodes[0].engine).counters.route_changes;

    CHECK_NEAR(bytes_per_node_s(rig, 2400000), 35, 10); /* longer than a TC is valid */
    CHECK_EQ(olsr_status(rig->nodes[0].engine).counters.route_changes, changes);
    rig_destroy(rig);
}

/* In how many tenths of a second, out of a minute, some node of a resting ring sends. */
static unsigned busy_tenths(bool duplex)
{
    struct rig *rig = ring(1);
    unsigned tenths = 0;

    for (unsigned id = 0; id < rig->count; id++)
        olsr_sample(rig->nodes[id].engine, 0,
                    &(struct probe_sample){.capacity_kbps = 10000, .duplex = duplex}, rig->now);
    rig_run(rig, 60000);
    for (unsigned i = 0; i < 600; i++)
        tenths += bytes_per_node_s(rig, 100) > 0;
    rig_destroy(rig);
    return tenths;
}

TEST(hellos_fall_into_step_only_where_they_cannot_collide)
{
    /* Each of the six sends 14 or 15. */
    CHECK_NEAR(busy_tenths(false), 80, 10);
    CHECK_NEAR(busy_tenths(true), 15, 3);
}

/* A call between nodes 0 and 2, which runs through 1 while it can. */
static bool call_works(struct rig *rig)
{
    const unsigned hops[][2] = {{0, 1}, {1, 2}, {2, 1}, {1, 0}};

    for (size_t i = 0; i < ARRAY_SIZE(hops); i++)
        olsr_link_in_use(rig->nodes[hops[i][0]].engine, 0, &rig->nodes[hops[i][1]].addresses[0],
                         rig->now);
    return rig_walk(rig, 0, CLASS_REALTIME, 2).end == 2 &&
           rig_walk(rig, 2, CLASS_REALTIME, 0).end == 0;
}

TEST(a_silent_cut_under_a_call_heals_within_a_quarter_of_a_second)
{
    for (uint64_t seed = 0; seed < 30; seed++) {
        struct rig *rig = ring(seed);

        CHECK(call_works(rig));
        rig_run(rig, 1000);
        rig_wire(rig, 1, 2)->loss_percent = 100;
        rig_wire(rig, 2, 1)->loss_percent = seed % 2 ? 100 : 0;

        /* After a one-way cut the other direction moves later, so the last failure counts. */
        unsigned broken_ms = 0;

        for (unsigned ms = 10; ms <= 10000; ms += 10) {
            rig_run(rig, 10);
            broken_ms = call_works(rig) ? broken_ms : ms;
        }
        CHECK_NEAR(broken_ms, 175, 75);
        rig_set_loss(rig, 1, 2, 0);
        rig_run(rig, 5000); /* two calm HELLOs */
        CHECK(rig_link_view(rig, 1, 2).symmetric);
        rig_destroy(rig);
    }
}

static bool corners_connect(struct rig *rig)
{
    return rig_walk(rig, 0, CLASS_REALTIME, 8).end == 8 &&
           rig_walk(rig, 8, CLASS_REALTIME, 0).end == 0;
}

/* In a grid, the way around is not advertised until both ends of the link know of the break. */
TEST(the_end_that_notices_a_break_tells_the_other)
{
    for (uint64_t seed = 0; seed < 30; seed++) {
        struct rig *rig = lossy_grid(3, seed, true, 0);

        rig_start_all(rig);
        rig_run(rig, 60000);

        unsigned via = rig_walk(rig, 8, CLASS_REALTIME, 0).via;

        olsr_link_in_use(rig->nodes[via].engine, 0, &rig->nodes[8].addresses[0], rig->now);
        rig_run(rig, 100);
        rig_set_loss(rig, via, 8, 100);
        CHECK_NEAR(rig_wait(rig, corners_connect, 8000), 175, 75);
        rig_destroy(rig);
    }
}

TEST(a_silent_cut_elsewhere_heals_within_the_validity)
{
    for (uint64_t seed = 0; seed < 30; seed++) {
        struct rig *rig = ring(seed);

        rig_set_loss(rig, 1, 2, 100);
        CHECK_NEAR(rig_wait(rig, rig_all_reach, 10000), 4200, 2400);
        rig_destroy(rig);
    }
}

TEST(routes_are_right_as_quickly_as_with_fixed_timers)
{
    const unsigned losses[] = {0, 10, 30};

    for (enum upset upset = 0; upset < UPSETS; upset++) {
        for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
            time_ms adaptive_ms = 0, fixed_ms = 0;

            /* One run takes from 20 ms to 8 s, by whether the last change happens to be lost. */
            unsigned runs = upset == UPSET_BANDWIDTHS && losses[i] ? 16 : 3;

            for (uint64_t seed = 0; seed < runs; seed++) {
                adaptive_ms += recovery_ms(upset, seed, true, losses[i]) / runs;
                fixed_ms += recovery_ms(upset, seed, false, losses[i]) / runs;
            }
            CHECK_THAT(adaptive_ms <= fixed_ms + 200 && adaptive_ms < 30000,
                       "upset %d at %u %% loss: %d ms against %d ms", upset, losses[i],
                       (int)adaptive_ms, (int)fixed_ms);
        }
    }
}

TEST(a_restarted_node_is_believed_at_once_and_causes_no_storm)
{
    for (uint64_t seed = 0; seed < 60; seed++) {
        struct rig *rig = lossy_grid(3, seed, true, 0);

        for (unsigned id = 0; id < 9; id++)
            rig->nodes[id].settings.dialect = seed % 3 ? DIALECT_QOLSR : DIALECT_OLSRD;
        rig_start_all(rig);
        rig_run(rig, 30000);
        rig_kill(rig, 4);
        FOR_EACH (wire, rig->wires)
            if (wire->from == 4 || wire->to == 4)
                wire->kbps = seed % 2 ? 20000 : 1000;
        for (unsigned id = 1; id < 9; id += 2)
            rig_set_kbps(rig, id, 4, rig_wire(rig, id, 4)->kbps);
        rig_start(rig, 4);
        CHECK_THAT(rig_wait(rig, rig_matches_oracle, seed % 3 ? 2500 : 11000) >= 0, "seed %u",
                   (unsigned)seed);
        CHECK(bytes_per_node_s(rig, 20000) < 250);
        for (unsigned id = 0; id < 9; id++)
            CHECK_TEXT(rig->nodes[id].last_warning, "");
        rig_destroy(rig);
    }
}

static bool last_knows_all(struct rig *rig)
{
    return rig->nodes[rig->count - 1].routes.count == 2 * (rig->count - 1);
}

TEST(a_tc_in_many_parts_crosses_lossy_links)
{
    for (uint64_t seed = 0; seed < 2; seed++) {
        struct rig *rig = rig_create(103, FAMILY_IPV6, seed);

        rig->mtu = 576;
        rig->untracked_below = 102;
        for (unsigned id = 1; id <= 100; id++) {
            rig->nodes[id].addresses[0].bytes[1] = (uint8_t)id;
            rig_link(rig, 0, id, 1000 + id);
        }
        for (unsigned id = 100; id < 102; id++) {
            rig_link(rig, id, id + 1, 1000);
            rig_set_loss(rig, id, id + 1, 40);
        }
        rig_start_all(rig);
        CHECK(rig_wait(rig, last_knows_all, 60000) >= 0);
        rig_destroy(rig);
    }
}
