#include "qolsr/admission.h"
#include "tests/support/test.h"

static void connect(struct qos_airspace *space, uint32_t a, uint32_t b, uint32_t kbps,
                    uint32_t delay_us, enum sharing sharing)
{
    space->vertex_count = MAX(space->vertex_count, MAX(a, b) + 1);
    REQUIRE(ARRAY_PUSH(space->links,
                       (struct qos_link){a, b, {kbps, ETX_ONE}, delay_us, .sharing = sharing}));
    REQUIRE(ARRAY_PUSH(space->links,
                       (struct qos_link){b, a, {kbps, ETX_ONE}, delay_us, .sharing = sharing}));
}

static struct qos_answer admit(const struct qos_airspace *space, uint32_t from, uint32_t to,
                               uint32_t kbps, uint32_t max_delay_us)
{
    return qos_admit(space, &(struct qos_flow){kbps, kbps, 0, .vertices = {from}}, to,
                     max_delay_us);
}

static void clear(struct qos_airspace *space)
{
    ARRAY_FREE(space->links);
    ARRAY_FREE(space->flows);
    *space = (struct qos_airspace){0};
}

TEST(a_flows_own_hops_take_time_from_each_other)
{
    /* Of 90 % of 12 Mbit/s, over 1 to 6 hops. From three on, radios collide as well. */
    const uint32_t fits_kbps[][6] = {
        [SHARING_PORT] = {10800, 5400, 5400, 5400, 5400, 5400},
        [SHARING_RADIO] = {10800, 5400, 2400, 1920, 1630, 1630},
        [SHARING_DUPLEX] = {10800, 10800, 10800, 10800, 10800, 10800},
    };

    for (enum sharing sharing = 0; sharing <= SHARING_DUPLEX; sharing++) {
        struct qos_airspace space = {0};

        for (uint32_t hops = 1; hops <= 6; hops++) {
            connect(&space, hops - 1, hops, 12000, 100, sharing);
            CHECK_NEAR(admit(&space, 0, hops, 99999, UINT32_MAX).fits_kbps,
                       fits_kbps[sharing][hops - 1], 1);
        }
        clear(&space);
    }
}

TEST(measured_traffic_counts_unless_it_is_the_flows_own)
{
    struct qos_airspace space = {0};

    connect(&space, 0, 1, 10000, 100, SHARING_RADIO);
    space.links.items[0].taken_permille = 600;
    CHECK_NEAR(admit(&space, 0, 1, 1, UINT32_MAX).fits_kbps, 3000, 1);
    space.replaced = (struct qos_flow){5000, 5000, 1, .vertices = {0, 1}};
    CHECK_NEAR(admit(&space, 0, 1, 1, UINT32_MAX).fits_kbps, 8000, 1);
    CHECK_NEAR(admit(&space, 0, 1, 1, UINT32_MAX).bears_kbps, 9000, 1);
    clear(&space);
}

TEST(a_flow_does_not_crowd_out_one_that_it_disturbs)
{
    struct qos_airspace space = {0};

    /* 6 - 7 - 0 - 1 - 2 - 3 - 4, where the flow from 0 to 1 leaves half of the time. */
    for (uint32_t i = 0; i < 4; i++)
        connect(&space, i, i + 1, 10000, 100, SHARING_RADIO);
    connect(&space, 0, 7, 10000, 100, SHARING_RADIO);
    connect(&space, 7, 6, 10000, 100, SHARING_RADIO);
    REQUIRE(ARRAY_PUSH(space.flows, (struct qos_flow){4000, 4000, 1, .vertices = {0, 1}}));
    CHECK_NEAR(admit(&space, 7, 6, 1, UINT32_MAX).fits_kbps, 5000, 1);
    CHECK_NEAR(admit(&space, 2, 3, 1, UINT32_MAX).fits_kbps, 5000 / 2.5, 1);
    CHECK_NEAR(admit(&space, 3, 4, 1, UINT32_MAX).fits_kbps, 5000 / (2.5 * 0.45), 1);

    /* A second neighbour in common makes it likelier that node 3 is near node 1. */
    connect(&space, 1, 5, 10000, 100, SHARING_RADIO);
    connect(&space, 5, 3, 10000, 100, SHARING_RADIO);
    CHECK_NEAR(admit(&space, 3, 4, 1, UINT32_MAX).fits_kbps, 5000 / (2.5 * 0.75), 1);
    clear(&space);
}

TEST(a_flow_that_grows_keeps_its_path_while_that_will_do)
{
    struct qos_airspace space = {0};
    struct qos_flow flow = {1000, 1000, 2, .vertices = {0, 2, 1}};

    for (uint32_t relay = 2; relay <= 3; relay++) {
        connect(&space, 0, relay, relay == 2 ? 2000 : 9000, 100, SHARING_DUPLEX);
        connect(&space, relay, 1, 9000, 100, SHARING_DUPLEX);
    }
    CHECK_EQ(qos_admit(&space, &flow, 1, UINT32_MAX).flow.vertices[1], 2);
    flow.rate_kbps = flow.radio_kbps = 3000;
    CHECK_EQ(qos_admit(&space, &flow, 1, UINT32_MAX).flow.vertices[1], 3);
    clear(&space);
}

TEST(the_delay_bound_picks_the_middle_way)
{
    struct qos_airspace space = {0};
    const uint32_t kbps[] = {50000, 20000, 2000}, delay_us[] = {30000, 5000, 1000};

    for (uint32_t i = 0; i < 3; i++) {
        connect(&space, 0, 2 + i, kbps[i], delay_us[i], SHARING_DUPLEX);
        connect(&space, 2 + i, 1, kbps[i], delay_us[i], SHARING_DUPLEX);
    }
    CHECK_EQ(admit(&space, 0, 1, 100, UINT32_MAX).flow.vertices[1], 2);
    CHECK_EQ(admit(&space, 0, 1, 100, 20000).flow.vertices[1], 3);
    CHECK_EQ(admit(&space, 0, 1, 100, 3000).flow.vertices[1], 4);
    CHECK_EQ(admit(&space, 0, 1, 5000, 3000).verdict, VERDICT_TOO_NARROW);

    struct qos_answer answer = admit(&space, 0, 1, 100, 1000);

    CHECK_EQ(answer.verdict, VERDICT_TOO_SLOW);
    CHECK_EQ(answer.delay_us, 2000);
    clear(&space);
}

/* The oracle assesses every simple path. */
static uint32_t best_fit(const struct qos_airspace *space, struct qos_flow flow, unsigned visited,
                         uint32_t to, uint32_t max_delay_us)
{
    uint32_t at = flow.vertices[flow.hops], best_kbps = 0;

    if (at == to) {
        struct qos_answer answer = qos_assess(space, &flow, max_delay_us);

        return answer.verdict == VERDICT_TOO_SLOW ? 0 : answer.fits_kbps;
    }
    flow.hops++;
    FOR_EACH (link, space->links) {
        if (link->from != at || visited & 1U << link->to)
            continue;
        flow.vertices[flow.hops] = link->to;

        uint32_t kbps = best_fit(space, flow, visited | 1U << link->to, to, max_delay_us);

        best_kbps = MAX(best_kbps, kbps);
    }
    return best_kbps;
}

TEST(the_rate_named_in_a_refusal_fits_and_is_near_the_best)
{
    uint64_t random = 1, offered_kbps = 0, possible_kbps = 0;

    for (unsigned round = 0; round < 400; round++) {
        struct qos_airspace space = {.vertex_count = 8};
        uint32_t max_delay_us = round % 2 ? UINT32_MAX : 12000;

        for (uint32_t a = 0; a < 8; a++)
            for (uint32_t b = a + 1; b < 8; b++)
                if (b == a + 1 || !random_below(&random, 4)) {
                    uint32_t kbps = 1000 + random_below(&random, 20000);

                    connect(&space, a, b, kbps, 100 + random_below(&random, 6000),
                            (enum sharing)(round % 3));
                }

        struct qos_answer first = admit(&space, 1, 6, 500, UINT32_MAX);

        REQUIRE(ARRAY_PUSH(space.flows, first.flow));

        struct qos_answer refusal = admit(&space, 0, 7, 1000000, max_delay_us);
        uint32_t best_kbps =
            best_fit(&space, (struct qos_flow){1, 1, 0, .vertices = {0}}, 1, 7, max_delay_us);

        possible_kbps += best_kbps;
        if (refusal.verdict == VERDICT_TOO_NARROW && refusal.fits_kbps) {
            struct qos_answer answer = admit(&space, 0, 7, refusal.fits_kbps, max_delay_us);

            CHECK(answer.verdict == VERDICT_FITS && answer.delay_us <= max_delay_us);
            CHECK(refusal.fits_kbps <= best_kbps);
            offered_kbps += refusal.fits_kbps;
        }
        clear(&space);
    }
    CHECK_NEAR((double)offered_kbps / (double)possible_kbps, 1, 0.03);
}

TEST(late_answers_and_short_pauses_cost_best_effort_little)
{
    struct qos_shaper shaper = {0};
    struct qos_shaper_input input = {
        .capacity_kbps = 4000, .target_us = 5000, .realtime_nearby = true};

    for (unsigned step = 0; step < 600; step++) {
        input.sent_kbps = step % 50 == 49 ? 0 : step ? shaper.rate_kbps : 4000;
        input.queue_us = step % 20 >= 18 ? 30000 : 0;
        qos_shaper_step(&shaper, &input);
        CHECK(shaper.rate_kbps > 3000);
    }
}

TEST(the_shaper_settles_below_what_the_link_has_left)
{
    struct qos_shaper shaper = {0};
    struct qos_shaper_input input = {
        .capacity_kbps = 20000, .target_us = 5000, .realtime_nearby = true};
    int64_t backlog_kbit = 0, sent_kbps = 0;

    /* A fluid queue that drains at 6 Mbit/s, and a sender that takes all it may. */
    for (unsigned step = 0; step < 600; step++) {
        qos_shaper_step(&shaper, &input);
        input.sent_kbps = shaper.rate_kbps;
        backlog_kbit =
            MAX(backlog_kbit + ((int64_t)input.sent_kbps - 6000) * SHAPER_STEP_MS / 1000, 0);
        input.queue_us = (uint32_t)(backlog_kbit * 1000000 / 6000);
        sent_kbps += input.sent_kbps;
        CHECK(input.queue_us < 30000 && !qos_shaper_overloaded(&shaper));
    }
    CHECK_NEAR((double)sent_kbps / 600, 5000, 700);

    input.queue_us = 50000;
    for (unsigned step = 0; step < 30; step++) {
        qos_shaper_step(&shaper, &input);
        input.sent_kbps = shaper.rate_kbps;
    }
    CHECK(qos_shaper_overloaded(&shaper));

    input.realtime_nearby = false;
    for (unsigned step = 0; step < 10; step++)
        qos_shaper_step(&shaper, &input);
    CHECK(shaper.rate_kbps == 20000 && !qos_shaper_overloaded(&shaper));
}
