/* Which paths real engines choose. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

enum {
    A,
    D,
    E,
    F
};

/* A-{D,E}-F, with capacities at the nodes as `static` gives them. */
static void set_capacity(struct rig *rig, unsigned id, uint32_t kbps)
{
    olsr_sample(rig->nodes[id].engine, 0,
                &(struct probe_sample){.source = PROBE_STATIC, .capacity_kbps = kbps}, rig->now);
}

static struct rig *diamond(enum dialect dialect)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);
    const uint32_t capacities[] = {100000, 10000, 15000, 100000};

    rig_link(rig, A, D, 0);
    rig_link(rig, A, E, 0);
    rig_link(rig, D, F, 0);
    rig_link(rig, E, F, 0);
    for (unsigned id = 0; id < 4; id++) {
        rig->nodes[id].settings.dialect = dialect;
        rig_start(rig, id);
        set_capacity(rig, id, capacities[id]);
    }
    rig_run(rig, 30000);
    return rig;
}

static bool crosses_d(struct rig *rig)
{
    struct rig_trip trip = rig_walk(rig, A, CLASS_REALTIME, F);

    CHECK_EQ(trip.end, F); /* at every moment of the change */
    return trip.via == D;
}

TEST(the_wider_relay_is_chosen_and_a_change_followed_at_once)
{
    struct rig *rig = diamond(DIALECT_QOLSR);

    CHECK_EQ(rig_walk(rig, A, CLASS_REALTIME, F).via, E);
    CHECK(rig_link_view(rig, F, E).qmpr);
    CHECK(!rig_link_view(rig, F, D).qmpr);
    CHECK_EQ(rig_link_view(rig, A, E).available_kbps[FRAME_LARGE], 15000);
    CHECK_NEAR(rig_link_view(rig, A, E).advertised_kbps, 15000, 750);

    set_capacity(rig, D, 20000);
    CHECK_NEAR(rig_wait(rig, crosses_d, 3000), 250, 250);
    rig_run(rig, 1000);
    CHECK(rig_link_view(rig, F, D).qmpr);
    rig_destroy(rig);
}

TEST(bandwidth_travels_in_olsrds_spare_bytes)
{
    for (enum dialect dialect = DIALECT_OLSRD; dialect <= DIALECT_OLSRD_FFETH; dialect++) {
        struct rig *rig = diamond(dialect);

        CHECK_EQ(rig_walk(rig, A, CLASS_REALTIME, F).via, E);
        set_capacity(rig, D, 20000);
        CHECK(rig_wait(rig, crosses_d, 1000) >= 0);
        rig_destroy(rig);
    }
}

TEST(a_change_within_the_threshold_is_not_advertised)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    uint32_t advertised_kbps = rig_link_view(rig, A, E).advertised_kbps;

    for (unsigned i = 0; i < 30; i++) {
        set_capacity(rig, E, i % 2 ? 13600 : 16400);
        rig_run(rig, 2500);
        CHECK_EQ(rig_link_view(rig, A, E).advertised_kbps, advertised_kbps);
    }
    set_capacity(rig, E, 13400);
    rig_run(rig, 5000);
    CHECK(rig_link_view(rig, A, E).advertised_kbps < advertised_kbps);
    rig_destroy(rig);
}

TEST(restless_bandwidth_is_advertised_at_a_limited_rate)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    uint64_t before = olsr_status(rig->nodes[E].engine).counters.messages_originated;

    for (unsigned i = 0; i < 3000; i++) {
        set_capacity(rig, E, 12000 + random_below(&rig->random, 50000));
        rig_run(rig, 20);
    }

    /* In a minute: a TC a second, two triggered HELLOs, and a few repeats. */
    CHECK_NEAR(olsr_status(rig->nodes[E].engine).counters.messages_originated - before, 180, 70);
    rig_destroy(rig);
}

static void load(struct rig *rig, unsigned id, struct probe_sample sample)
{
    olsr_sample(rig->nodes[id].engine, 0, &sample, rig->now);
    rig_run(rig, 5000);
}

TEST(a_flow_flees_cross_traffic_but_not_its_own_load)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    struct probe_sample sample = {.source = PROBE_PROCFS, .capacity_kbps = 15000};

    sample.busy_permille = sample.realtime_permille = 1200;
    load(rig, E, sample);
    CHECK_EQ(rig_walk(rig, A, CLASS_REALTIME, F).via, E);
    CHECK_EQ(rig_link_view(rig, A, E).available_kbps[FRAME_LARGE], 0);

    sample.busy_permille += 500;
    load(rig, E, sample);
    CHECK_EQ(rig_walk(rig, A, CLASS_REALTIME, F).via, D);
    rig_destroy(rig);
}

TEST(neighbours_real_time_airtime_is_added_back)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    struct probe_sample sample = {.source = PROBE_NL80211, .scope = SCOPE_CHANNEL};

    sample.busy_permille = 600;
    sample.realtime_permille = 300;
    sample.capacity_kbps = 100000;
    load(rig, A, sample);
    sample.capacity_kbps = 15000;
    load(rig, E, sample);
    CHECK_EQ(rig_link_view(rig, E, F).available_kbps[FRAME_LARGE], 6000);
    CHECK_NEAR(rig_link_view(rig, E, F).advertised_kbps, 15000, 750);
    rig_destroy(rig);
}

TEST(a_node_that_cannot_listen_counts_use_within_two_hops)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);
    const uint32_t use_kbps[] = {1000, 2000, 3000, 4000};

    rig_link(rig, 0, 1, 0);
    rig_link(rig, 1, 2, 0);
    rig_link(rig, 2, 3, 0);
    rig_start_all(rig);
    for (unsigned id = 0; id < 4; id++)
        load(rig, id,
             (struct probe_sample){.source = PROBE_PROCFS,
                                   .scope = SCOPE_STATION,
                                   .capacity_kbps = 20000,
                                   .use_kbps = use_kbps[id],
                                   .overhead_percent = 200});
    rig_run(rig, 10000);

    /* Node 1 has all four within two hops: (20,000 - 10,000) / 2. */
    CHECK_EQ(rig_link_view(rig, 0, 1).available_kbps[FRAME_LARGE], 5000);
    rig_destroy(rig);
}

TEST(an_unmeasured_link_gets_the_default)
{
    struct rig *rig = rig_create(2, FAMILY_IPV4, 1);

    rig_link(rig, 0, 1, 0);
    rig_start_all(rig);
    REQUIRE(rig_wait(rig, rig_all_reach, 1000) >= 0);
    CHECK_EQ(rig_link_view(rig, 0, 1).advertised_kbps, 10000);
    CHECK_EQ(rig_link_view(rig, 0, 1).source, PROBE_NONE);
    rig_destroy(rig);
}

TEST(real_time_follows_best_effort_when_thresholds_leave_no_path)
{
    for (uint64_t seed = 0; seed < 30; seed++) {
        struct rig *rig = rig_create(12, FAMILY_IPV4, seed);

        rig_random_mesh(rig, 8);
        for (unsigned id = 0; id < 12; id++)
            rig->nodes[id].settings.min_bandwidth_kbps = 9000;
        rig_start_all(rig);
        rig_run(rig, 15000);
        CHECK(rig_all_reach(rig));

        uint32_t *width = rig_widest_paths(rig);

        for (unsigned to = 1; to < 12; to++) {
            if (width[to] >= 9000)
                CHECK_EQ(rig_walk(rig, 0, CLASS_REALTIME, to).bottleneck_kbps, width[to]);
            else
                CHECK_EQ(rig_walk(rig, 0, CLASS_REALTIME, to).via,
                         rig_walk(rig, 0, CLASS_BEST_EFFORT, to).via);
        }
        free(width);
        rig_destroy(rig);
    }
}

TEST(etx_follows_measured_loss_and_best_effort_avoids_it)
{
    struct rig *rig = rig_create(3, FAMILY_IPV4, 1);
    double lq = 0, nlq = 0;

    rig_line(rig);
    rig_link(rig, 0, 2, 10000);
    rig_wire(rig, 2, 0)->loss_percent = 50;
    rig_wire(rig, 0, 2)->loss_percent = 40;
    rig_start_all(rig);
    rig_run(rig, 60000);

    unsigned detours = 0;

    for (unsigned i = 0; i < 200; i++) {
        rig_run(rig, 10000);

        struct olsr_link_view link = rig_link_view(rig, 0, 2);

        lq += link.lq / 255.0 / 200;
        nlq += link.nlq / 255.0 / 200;
        if (link.symmetric)
            CHECK_NEAR(link.etx, ETX_ONE * 255.0 * 255 / link.lq / link.nlq, 1);
        detours += rig_walk(rig, 0, CLASS_BEST_EFFORT, 2).via == 1;
    }
    CHECK_NEAR(lq, 0.5, 0.08);
    CHECK_NEAR(nlq, 0.6, 0.08);
    CHECK(detours > 180);
    rig_destroy(rig);
}

TEST(parallel_links_are_chosen_per_class)
{
    for (enum dialect dialect = DIALECT_QOLSR; dialect <= DIALECT_OLSRD; dialect++) {
        struct rig *rig = rig_create(3, FAMILY_IPV4, 1);

        rig_connect(rig, 0, 0, 1, 0, 50000);
        rig_connect(rig, 0, 1, 1, 1, 2000);
        rig_connect(rig, 1, 2, 2, 0, 50000);
        rig_set_loss(rig, 0, 1, 20);
        for (unsigned id = 0; id < 3; id++)
            rig->nodes[id].settings.dialect = dialect;
        rig_start_all(rig);
        rig_run(rig, 60000);

        CHECK_EQ(rig_walk(rig, 2, CLASS_REALTIME, 0).bottleneck_kbps, 50000);
        CHECK_EQ(rig_walk(rig, 2, CLASS_BEST_EFFORT, 0).bottleneck_kbps, 2000);
        CHECK_EQ(rig_walk_to(rig, 2, CLASS_REALTIME, &rig->nodes[0].addresses[1]).end, 0);

        olsr_iface_down(rig->nodes[1].engine, 0, rig->now);
        rig_run(rig, 100);
        CHECK_EQ(rig_walk(rig, 2, CLASS_REALTIME, 0).bottleneck_kbps, 2000);
        rig_destroy(rig);
    }
}

TEST(meshes_with_several_interfaces_match_the_oracle)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct rig *rig = rig_create(10, seed % 2 ? FAMILY_IPV6 : FAMILY_IPV4, seed);

        rig_random_mesh(rig, 5);
        for (unsigned i = 0; i < 6; i++)
            rig_connect(rig, i, 1 + i % 2, i + 1 + random_below(&rig->random, 9 - i),
                        1 + random_below(&rig->random, 2),
                        1000 * (1 + random_below(&rig->random, 25)));
        rig_start_all(rig);
        rig_run(rig, 15000);
        CHECK_THAT(rig_matches_oracle(rig), "seed %u", (unsigned)seed);
        rig_destroy(rig);
    }
}

TEST(an_unwilling_node_relays_nothing)
{
    struct rig *rig = diamond(DIALECT_QOLSR);

    rig->nodes[E].settings.willingness = WILL_NEVER;
    rig_reconfigure(rig, E);
    rig_run(rig, 10000);
    CHECK_EQ(rig_walk(rig, A, CLASS_REALTIME, F).via, D);
    CHECK(!rig_link_view(rig, F, E).mpr);
    CHECK(rig_all_reach(rig));
    rig_destroy(rig);
}

TEST(reconfiguring_keeps_every_route)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    uint64_t changes = olsr_status(rig->nodes[A].engine).counters.route_changes;

    rig->nodes[A].settings.hello_interval_ms = 500;
    rig->nodes[A].settings.tc_interval_ms = 1000;
    rig_reconfigure(rig, A);
    rig_run(rig, 30000);
    CHECK_EQ(olsr_status(rig->nodes[A].engine).counters.route_changes, changes);
    rig_destroy(rig);
}

static void count_warning(void *context, const char *text)
{
    *(unsigned *)context += text[0] != '\0';
}

TEST(a_mismatch_of_metrics_names_the_setting)
{
    struct rig *rig = diamond(DIALECT_QOLSR);

    CHECK_TEXT(rig->nodes[A].last_warning, "");
    rig->nodes[D].settings.metrics[CLASS_REALTIME] = METRIC_CAPACITY;
    rig_reconfigure(rig, D);
    rig_run(rig, 1000);
    CHECK_CONTAINS(rig->nodes[A].last_warning,
                   "routing.realtime is \"capacity\" there and \"widest\" here");

    /* It stands for as long as it is true, and no longer. */
    for (unsigned wanted = 2; wanted--;) {
        unsigned warnings = 0;

        rig_run(rig, 5000);
        olsr_each_warning(rig->nodes[A].engine, rig->now, count_warning, &warnings);
        CHECK_EQ(warnings, wanted);
        rig->nodes[D].settings.metrics[CLASS_REALTIME] = METRIC_WIDEST;
        rig_reconfigure(rig, D);
    }
    rig_destroy(rig);
}

TEST(events_give_their_reasons)
{
    struct rig *rig = diamond(DIALECT_QOLSR);
    struct rig_node *a = &rig->nodes[A];

    load(rig, E, (struct probe_sample){.capacity_kbps = 15000, .busy_permille = 500});
    CHECK_TEXT(a->reasons[OLSR_LINK_BANDWIDTH],
               "15000 kbit/s when idle; other traffic takes 0 % here, 50 % there");
    CHECK_CONTAINS(a->reasons[OLSR_ROUTE_CHANGED], "change");

    rig_set_loss(rig, A, D, 100);
    rig_run(rig, 7000);
    CHECK_TEXT(a->reasons[OLSR_LINK_DOWN], "it fell silent");
    olsr_leave(rig->nodes[E].engine, rig->now);
    rig_kill(rig, E);
    rig_run(rig, 100);
    CHECK_TEXT(a->reasons[OLSR_LINK_DOWN], "it no longer hears us, or is leaving");
    CHECK_CONTAINS(a->reasons[OLSR_ROUTE_REMOVED], "the link to n2 went down");
    rig_destroy(rig);
}
