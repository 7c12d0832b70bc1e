/* The path of a flow among radios that listen. */
#include "qolsr/admission.h"
#include "tests/support/test.h"

#define LOW  5180
#define HIGH 5220

#define FAR_DBM  (-79)
#define NEAR_DBM (-55)

static const struct qos_flow video = {1500, 1500, .packet_bytes = 1200};

static void connect(struct qos_airspace *space, uint32_t a, uint32_t b, uint32_t mhz, uint32_t kbps,
                    int32_t signal_dbm)
{
    struct qos_link link = {a,
                            b,
                            {kbps / 2, ETX_ONE},
                            .sharing = SHARING_RADIO,
                            .rate_kbps = kbps,
                            .channel_mhz = mhz,
                            .signal_dbm = signal_dbm};

    space->vertex_count = MAX(space->vertex_count, MAX(a, b) + 1);
    REQUIRE(ARRAY_PUSH(space->links, link));
    link.from = b;
    link.to = a;
    REQUIRE(ARRAY_PUSH(space->links, link));
}

static void set_busy(struct qos_airspace *space, uint32_t vertex, uint32_t mhz, uint32_t permille)
{
    FOR_EACH (link, space->links)
        if (link->from == vertex && link->channel_mhz == mhz)
            link->busy_permille = permille;
}

static void clear(struct qos_airspace *space)
{
    ARRAY_FREE(space->links);
    ARRAY_FREE(space->flows);
    *space = (struct qos_airspace){0};
}

TEST(a_calls_airtime_is_mostly_overhead)
{
    /* 50 frames of 238 bytes a second: 29 us of bytes and 190 us of the rest, at 65 Mbit/s. */
    CHECK_NEAR(qos_airtime(80, 200, 65000), 50 * 219.3e-6, 1e-5);
    CHECK(qos_airtime(80, 200, 65000) > 3 * qos_airtime(80, 1500, 65000));
}

TEST(hops_on_two_channels_do_not_share_the_air)
{
    struct qos_airspace space = {0};
    uint32_t fits_kbps[2];

    for (size_t radios = 0; radios < 2; radios++) {
        for (uint32_t hop = 0; hop < 2; hop++)
            connect(&space, hop, hop + 1, radios ? HIGH : LOW, 39000, FAR_DBM);

        struct qos_answer answer = qos_choose(&space, &video, 2);

        CHECK_EQ(answer.flow.channels_mhz[0] != answer.flow.channels_mhz[1], radios);
        fits_kbps[radios] = answer.fits_kbps;
    }
    CHECK_NEAR(fits_kbps[1], 2 * fits_kbps[0], 2);
    clear(&space);
}

TEST(a_flow_keeps_off_the_channel_of_another_network_and_of_other_flows)
{
    struct qos_airspace space = {0};

    connect(&space, 0, 1, LOW, 65000, FAR_DBM);
    connect(&space, 0, 1, HIGH, 39000, FAR_DBM);
    CHECK_EQ(qos_choose(&space, &video, 1).flow.channels_mhz[0], LOW);
    set_busy(&space, 1, LOW, 500);
    CHECK_EQ(qos_choose(&space, &video, 1).flow.channels_mhz[0], HIGH);
    set_busy(&space, 1, LOW, 0);
    REQUIRE(ARRAY_PUSH(space.flows, (struct qos_flow){8000, 8000, 1, {1, 0}, 1200, {LOW}}));
    CHECK_EQ(qos_choose(&space, &video, 1).flow.channels_mhz[0], HIGH);
    clear(&space);
}

TEST(a_network_that_only_the_receiver_hears_is_worse_than_one_that_both_do)
{
    struct qos_airspace space = {0};

    connect(&space, 0, 1, LOW, 39000, FAR_DBM);
    set_busy(&space, 1, LOW, 500);

    double hidden = qos_choose(&space, &video, 1).cost;

    set_busy(&space, 0, LOW, 500);
    CHECK(hidden > 5 * qos_choose(&space, &video, 1).cost);
    clear(&space);
}

TEST(retries_towards_a_radio_place_it_in_the_reach_of_a_network_that_it_does_not_hear)
{
    const uint32_t retries[] = {0, 100, 400};
    struct qos_airspace space = {0};
    double cost_before = 0;

    /* Only 2 hears the network. What 3 finds on its link to 1 tells of the link from 0. */
    connect(&space, 3, 1, LOW, 39000, FAR_DBM);
    connect(&space, 0, 1, LOW, 39000, FAR_DBM);
    connect(&space, 1, 2, LOW, 26000, -81);
    set_busy(&space, 2, LOW, 600);
    for (size_t i = 0; i < ARRAY_SIZE(retries); i++) {
        space.links.items[0].retry_permille = retries[i];

        double cost = qos_choose(&space, &video, 1).cost;

        CHECK(cost > 1.2 * cost_before);
        cost_before = cost;
    }
    clear(&space);
}

TEST(a_strong_link_is_the_way_into_another_networks_reach)
{
    struct qos_airspace space = {0};

    /* 0 and 1 do not hear it. 2 and 3 do, and 1 stands close to 2. */
    connect(&space, 0, 3, LOW, 39000, FAR_DBM);
    connect(&space, 0, 1, LOW, 65000, NEAR_DBM);
    connect(&space, 1, 2, LOW, 65000, NEAR_DBM);
    connect(&space, 2, 3, LOW, 39000, FAR_DBM);
    CHECK_EQ(qos_choose(&space, &video, 3).flow.hops, 1);
    set_busy(&space, 2, LOW, 600);
    set_busy(&space, 3, LOW, 600);
    CHECK_EQ(qos_choose(&space, &video, 3).flow.hops, 3);
    clear(&space);
}

/* The oracle assesses every simple path. */
static double least_cost(const struct qos_airspace *space, struct qos_flow flow, unsigned visited,
                         uint32_t to)
{
    uint32_t at = flow.vertices[flow.hops];
    double least = 1e9;

    if (at == to)
        return qos_assess(space, &flow, UINT32_MAX).cost;
    flow.hops++;
    FOR_EACH (link, space->links) {
        if (link->from != at || visited & 1U << link->to)
            continue;
        flow.vertices[flow.hops] = link->to;
        flow.channels_mhz[flow.hops - 1] = (uint16_t)link->channel_mhz;

        double cost = least_cost(space, flow, visited | 1U << link->to, to);

        least = MIN(least, cost);
    }
    return least;
}

TEST(the_search_all_but_always_finds_the_best_path)
{
    const unsigned rounds = 150;
    uint64_t random = 1;
    unsigned exact = 0;

    for (unsigned round = 0; round < rounds; round++) {
        struct qos_airspace space = {0};
        struct qos_flow other = video;

        for (uint32_t a = 0; a < 7; a++) {
            for (uint32_t b = a + 1; b < 7; b++) {
                uint32_t strength = random_below(&random, 20);

                if (b > a + 1 && random_below(&random, 4))
                    continue;
                for (uint32_t radio = 0; radio <= round % 2; radio++)
                    connect(&space, a, b, radio ? HIGH : LOW, 20000 + 2000 * strength,
                            (int32_t)strength - 81);
            }
        }
        set_busy(&space, random_below(&random, 7), LOW, random_below(&random, 700));
        other.vertices[0] = 5;
        other = qos_choose(&space, &other, 1).flow;
        REQUIRE(ARRAY_PUSH(space.flows, other));

        double found = qos_choose(&space, &video, 6).cost, least = least_cost(&space, video, 1, 6);

        CHECK_THAT(found >= least && found < 1.5 * least, "round %u: %g, not %g", round, found,
                   least);
        exact += found <= least;
        clear(&space);
    }
    CHECK(exact >= rounds * 9 / 10);
}
