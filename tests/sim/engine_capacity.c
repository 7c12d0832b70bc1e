/* Links whose capacity nobody states: packet trains, guesses and full queues. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define PORT_KBPS 1000000

static const struct probe_sample port = {.source = PROBE_PROCFS,
                                         .duplex = true,
                                         .capacity_kbps = PORT_KBPS,
                                         .capacity_origin = CAPACITY_PORT},
                                 tunnel = {.source = PROBE_PROCFS,
                                           .capacity_kbps = 10000,
                                           .capacity_origin = CAPACITY_ASSUMED};

/* Runs with a sample each second on the first interface of every node. */
static void run(struct rig *rig, const struct probe_sample *sample, unsigned seconds)
{
    while (seconds--) {
        for (unsigned id = 0; id < rig->count; id++)
            olsr_sample(rig->nodes[id].engine, 0, sample, rig->now);
        rig_run(rig, 1000);
    }
}

static struct rig_bottleneck bucket(uint32_t kbps, uint32_t bytes, uint32_t queue_ms)
{
    return (struct rig_bottleneck){.kbps = kbps, .bucket_bytes = bytes, .queue_ms = queue_ms};
}

static struct rig *pair(struct rig_bottleneck bottleneck, uint64_t seed)
{
    struct rig *rig = rig_create(2, seed % 2 ? FAMILY_IPV6 : FAMILY_IPV4, seed);

    rig_link(rig, 0, 1, 0);
    rig_wire(rig, 0, 1)->port = bucket(PORT_KBPS, 0, 1000);
    rig_wire(rig, 0, 1)->bottleneck = bottleneck;
    return rig;
}

static bool is_rated(const struct rig *rig, uint32_t kbps)
{
    struct olsr_link_view link = rig_link_view(rig, 0, 1);

    return CHECK_THAT(link.source == PROBE_ACTIVE && link.advertised_kbps >= kbps * 0.8 &&
                          link.advertised_kbps <= kbps * 1.2,
                      "%u kbit/s is rated %u, by %s", kbps, link.advertised_kbps,
                      probe_source_name(link.source));
}

static void set_metered(struct rig *rig, unsigned id, bool metered)
{
    struct olsr_iface_info info = {"m0", rig->nodes[id].addresses[0], rig->mtu, .ethernet = true};

    info.settings.metered = metered;
    REQUIRE(olsr_iface_up(rig->nodes[id].engine, 0, &info, rig->now));
}

/* The longest train holds too few of any larger aggregates to time them. */
#define MAX_BATCH_BITS (8 * 1500 * 8)

TEST(any_bottleneck_is_rated_soon_and_within_the_budget)
{
    uint64_t random = 1;

    for (uint64_t seed = 0; seed < 60; seed++) {
        struct rig_bottleneck neck = {.kbps = 300 + random_below(&random, 300)};

        neck.kbps <<= random_below(&random, 10);
        neck.queue_ms = 100 + random_below(&random, 900);
        if (seed % 3)
            neck.bucket_bytes = 1600U << random_below(&random, 6);
        else
            neck.batch_us = random_below(&random, MIN(2000, MAX_BATCH_BITS * 1000 / neck.kbps));

        struct rig *rig = pair(neck, seed);
        struct probe_sample own = seed % 4 < 2 ? port : tunnel, *sample = &own;

        if (neck.kbps < 50000 && seed % 8 < 4)
            rig_wire(rig, 0, 1)->port.kbps = own.capacity_kbps = 100000;

        rig->nodes[0].settings.dialect = rig->nodes[1].settings.dialect =
            seed % 5 ? DIALECT_QOLSR : DIALECT_OLSRD;
        rig_wire(rig, 0, 1)->delay_ms = random_below(&random, 40);
        rig_start_all(rig);
        run(rig, sample, 20);
        CHECK_THAT(is_rated(rig, neck.kbps), "seed %u", (unsigned)seed);

        uint64_t before = rig_wire(rig, 0, 1)->bytes;

        run(rig, sample, 900);
        CHECK_NEAR((double)(rig_wire(rig, 0, 1)->bytes - before) / 900 / 125 / neck.kbps, 0, 0.005);
        CHECK_THAT(is_rated(rig, neck.kbps), "seed %u, later", (unsigned)seed);
        CHECK_EQ(rig->nodes[0].links_lost, 0);
        rig_destroy(rig);
    }
}

TEST(a_change_is_followed_either_way)
{
    const uint32_t steps_kbps[] = {2000, 20000, 5000, 1000, 50000, 600, 10000, 0, 8000, 0, 100000};

    for (uint64_t seed = 0; seed < 6; seed++) {
        struct rig *rig = pair(bucket(1000, 5000, 1000), seed);

        rig_start_all(rig);
        run(rig, &tunnel, 35);
        for (size_t i = 0; i < ARRAY_SIZE(steps_kbps); i++) {
            rig_wire(rig, 0, 1)->bottleneck.kbps = steps_kbps[i];
            run(rig, &tunnel, 68);
            is_rated(rig, steps_kbps[i] ? steps_kbps[i] : 1000000);
            run(rig, &tunnel, random_below(&rig->random, 30));
        }
        rig_destroy(rig);
    }
}

TEST(an_idle_port_without_a_limit_is_measured_again_only_under_traffic)
{
    struct rig *rig = pair((struct rig_bottleneck){0}, 0);
    struct probe_sample sample = port;

    rig_start_all(rig);
    run(rig, &port, 10);
    is_rated(rig, PORT_KBPS);

    uint64_t before = rig_bytes_sent(rig);

    run(rig, &port, 600);
    CHECK_NEAR((double)(rig_bytes_sent(rig) - before) / 2 / 600, 0, 30);
    rig_wire(rig, 0, 1)->bottleneck = bucket(5000, 16000, 1000);
    for (unsigned second = 0; second < 45; second++, sample.tx_packets++)
        run(rig, &sample, 1);
    is_rated(rig, 5000);
    rig_destroy(rig);
}

TEST(either_end_can_turn_trains_off_and_on)
{
    for (unsigned id = 0; id < 2; id++) {
        struct rig *rig = pair(bucket(2000, 5000, 1000), id);

        rig_start_all(rig);
        set_metered(rig, id, true);
        run(rig, &port, 200);
        CHECK_NEAR((double)rig_bytes_sent(rig) / 2 / 200, 0, 40);
        CHECK_EQ(rig_link_view(rig, 0, 1).source, PROBE_GUESS);
        CHECK_EQ(rig_link_view(rig, 1, 0).advertised_kbps, 10000);
        set_metered(rig, id, false);
        run(rig, &port, 10);
        is_rated(rig, 2000);
        rig_destroy(rig);
    }
}

TEST(a_guess_never_outranks_a_measurement)
{
    for (uint32_t kbps = 300; kbps < 100000; kbps = kbps * 3 / 2) {
        struct rig *rig = rig_create(3, FAMILY_IPV4, kbps);

        rig_link(rig, 0, 1, 0);
        rig_connect(rig, 0, 1, 2, 1, kbps);
        rig_connect(rig, 2, 1, 1, 1, kbps);
        rig_start_all(rig);
        set_metered(rig, 1, true);
        for (unsigned id = 0; id < 3; id++)
            olsr_sample(rig->nodes[id].engine, 1, &(struct probe_sample){.source = PROBE_STATIC},
                        rig->now);
        run(rig, &port, 10);
        CHECK_THAT(rig_walk(rig, 0, CLASS_REALTIME, 1).via == 2, "beside %u kbit/s", kbps);
        CHECK_EQ(rig_walk(rig, 0, CLASS_BEST_EFFORT, 1).via, 1);
        rig_destroy(rig);
    }
}

TEST(a_policer_or_too_large_an_mtu_leaves_a_guess)
{
    struct rig *policed = pair(bucket(1000, 10000, 0), 0);
    struct rig *narrow = pair((struct rig_bottleneck){0}, 0);

    rig_wire(narrow, 0, 1)->max_bytes = 1400;
    rig_start_all(policed);
    rig_start_all(narrow);
    run(policed, &port, 15);
    run(narrow, &tunnel, 15);
    CHECK_EQ(rig_link_view(policed, 0, 1).source, PROBE_GUESS);
    CHECK_EQ(rig_link_view(narrow, 0, 1).source, PROBE_GUESS);
    CHECK_CONTAINS(narrow->nodes[0].last_warning, "MTU");
    rig_destroy(policed);
    rig_destroy(narrow);
}

TEST(load_and_a_standing_queue_narrow_a_link_but_calls_do_not)
{
    struct rig *rig = pair(bucket(2000, 4000, 2000), 0);
    struct probe_sample sample = port;

    rig_start_all(rig);
    run(rig, &sample, 20);
    sample.tx_kbps = 1000;
    run(rig, &sample, 10);
    is_rated(rig, 1000);

    /* Someone else fills the queue. */
    sample.tx_kbps = 0;
    rig_wire(rig, 0, 1)->delay_ms = 300;
    run(rig, &sample, 20);
    is_rated(rig, 100);
    sample.tx_kbps = sample.realtime_tx_kbps = 1900;
    run(rig, &sample, 10);
    is_rated(rig, 2000);
    rig_wire(rig, 0, 1)->delay_ms = 0;
    run(rig, &port, 20);
    is_rated(rig, 2000);
    rig_destroy(rig);
}

TEST(best_effort_takes_the_wider_of_parallel_links)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        struct rig *rig = rig_create(3, FAMILY_IPV4, variant);
        unsigned wide = variant % 2;

        for (unsigned k = 0; k < 2; k++)
            rig_connect(rig, 0, k, 1, k, k == wide ? 1000000 : 1000);
        rig_connect(rig, 1, 2, 2, 0, 10000);
        for (unsigned id = 0; id < 3; id++)
            rig->nodes[id].settings.dialect = variant < 2 ? DIALECT_QOLSR : DIALECT_OLSRD;
        rig_start_all(rig);
        rig_run(rig, 20000);
        for (unsigned id = 1; id < 3; id++)
            CHECK_EQ(rig_route(rig, 0, CLASS_BEST_EFFORT, &rig->nodes[id].addresses[0])->iface,
                     wide);
        rig_destroy(rig);
    }
}
