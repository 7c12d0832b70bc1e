#include "qolsr/olsr_flow.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

enum {
    S1,
    S2,
    HUB,
    D,
    E,
    F,
    NODES
};

static void set_port(struct rig *rig, unsigned id, uint32_t kbps, uint32_t realtime_permille)
{
    olsr_sample(rig->nodes[id].engine, 0,
                &(struct probe_sample){.source = PROBE_PROCFS,
                                       .capacity_kbps = kbps,
                                       .busy_permille = realtime_permille,
                                       .realtime_permille = realtime_permille},
                rig->now);
}

/* {S1,S2}-HUB-{D,E}-F. Each relay carries one flow of 3 Mbit/s, in and out. */
static struct rig *two_ways(uint64_t seed)
{
    const unsigned links[][2] = {{S1, HUB}, {S2, HUB}, {HUB, D}, {HUB, E}, {D, F}, {E, F}};
    struct rig *rig = rig_create(NODES, FAMILY_IPV4, seed);

    for (size_t i = 0; i < ARRAY_SIZE(links); i++)
        rig_link(rig, links[i][0], links[i][1], 0);
    rig_start_all(rig);
    for (unsigned id = 0; id < NODES; id++)
        set_port(rig, id, id == D ? 10000 : id == E ? 11000 : 100000, 0);
    rig_run(rig, 30000);
    return rig;
}

static struct olsr_flow_view add(struct rig *rig, unsigned from, unsigned to, uint32_t kbps,
                                 uint32_t max_delay_us)
{
    struct olsr_flow_request request = {.destination = rig->nodes[to].addresses[0],
                                        .rate_kbps = kbps,
                                        .max_delay_us = max_delay_us};
    struct olsr_flow_view answer;
    bool admitted = olsr_flow_add(rig->nodes[from].engine, &request, &answer, rig->now);

    CHECK_EQ(admitted, answer.id != 0);
    return answer;
}

static void match_pin(void *context, const struct olsr_pin *pin)
{
    struct olsr_pin *wanted = context;

    if (prefix_contains(&pin->source, &wanted->source.addr))
        wanted->next_hop = pin->next_hop;
}

/* The node to which `at` has pinned the packets of `source`; NODES if it has not. */
static unsigned pinned_to(const struct rig *rig, unsigned at, unsigned source)
{
    struct olsr_pin pin = {.source.addr = rig->nodes[source].addresses[0]};

    olsr_each_pin(rig->nodes[at].engine, match_pin, &pin);
    return pin.next_hop.family ? pin.next_hop.bytes[3] - 1U : NODES;
}

TEST(two_flows_take_two_paths_and_a_third_is_refused)
{
    struct rig *rig = two_ways(1);
    struct olsr_flow_view first = add(rig, S1, F, 3000, 0);

    CHECK_EQ(first.path_length, 4);
    rig_run(rig, FLOW_SETTLE_MS);
    CHECK(add(rig, S2, F, 3000, 0).pinned);
    rig_run(rig, FLOW_SETTLE_MS);

    struct olsr_flow_view third = add(rig, HUB, F, 3000, 0);

    CHECK(!third.pinned);
    CHECK_CONTAINS(third.reason, "not enough bandwidth: the bottleneck is n2 -> n4, where 19");
    for (unsigned second = 0; second < 100; second++) {
        CHECK(pinned_to(rig, HUB, S1) == E && pinned_to(rig, E, S1) == F);
        CHECK(pinned_to(rig, HUB, S2) == D && pinned_to(rig, D, S2) == F);
        set_port(rig, D, 10000, 600); /* the flows send, and are measured */
        set_port(rig, E, 11000, 545);
        rig_run(rig, 1000);
    }

    CHECK(olsr_flow_delete(rig->nodes[S1].engine, first.id, rig->now));
    CHECK(!olsr_flow_delete(rig->nodes[S1].engine, first.id, rig->now));
    set_port(rig, E, 11000, 0);
    rig_run(rig, 1000);
    CHECK_EQ(pinned_to(rig, HUB, S1), NODES);
    CHECK(add(rig, HUB, F, 3000, 0).pinned);
    rig_destroy(rig);
}

TEST(flows_between_the_same_nodes_add_up)
{
    struct rig *rig = two_ways(1);

    CHECK(add(rig, S1, F, 3000, 0).pinned);

    struct olsr_flow_view refusal = add(rig, S1, F, 3000, 0);

    CHECK_NEAR(refusal.fits_kbps, 4950 - 3000, 2);
    CHECK(add(rig, S1, F, refusal.fits_kbps, 0).pinned);
    rig_destroy(rig);
}

TEST(unadmitted_real_time_traffic_is_counted)
{
    struct rig *rig = two_ways(1);

    set_port(rig, E, 11000, 700);
    rig_run(rig, 1000);
    CHECK_EQ(rig_walk(rig, HUB, CLASS_REALTIME, F).via, E);
    CHECK_EQ(add(rig, HUB, F, 3000, 0).path[1].bytes[3] - 1, D);
    rig_destroy(rig);
}

static bool on_two_paths(struct rig *rig)
{
    return pinned_to(rig, HUB, S1) + pinned_to(rig, HUB, S2) == D + E;
}

TEST(simultaneous_requests_do_not_share_the_last_capacity_for_long)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct rig *rig = two_ways(seed);

        CHECK(add(rig, S1, F, 3500, 0).pinned && add(rig, S2, F, 3500, 0).pinned);
        CHECK_THAT(rig_wait(rig, on_two_paths, 8000) >= 0, "seed %u", (unsigned)seed);
        rig_destroy(rig);
    }
}

static bool none_or_one_pinned(struct rig *rig)
{
    return pinned_to(rig, HUB, S1) == NODES || pinned_to(rig, HUB, S2) == NODES;
}

TEST(a_flow_that_waits_for_a_path_comes_before_a_new_one)
{
    struct rig *rig = two_ways(1);

    /* One radio channel, on which the two flows do not fit together. */
    for (unsigned id = 0; id < NODES; id++)
        olsr_sample(rig->nodes[id].engine, 0,
                    &(struct probe_sample){
                        .scope = SCOPE_CHANNEL, .capacity_kbps = 30000, .frequency_mhz = 5180},
                    rig->now);
    rig_run(rig, 10000);

    uint32_t kbps = add(rig, S1, D, 100000, 0).fits_kbps * 9 / 10;
    uint32_t ids[] = {add(rig, S1, D, kbps, 0).id, add(rig, S2, D, kbps, 0).id};

    REQUIRE(ids[S1] && ids[S2]);
    rig_run(rig, FLOW_SETTLE_MS);
    CHECK(rig_wait(rig, none_or_one_pinned, 8000) >= 0);
    rig_run(rig, 60000);

    unsigned waiting = pinned_to(rig, HUB, S1) == NODES ? S1 : S2;

    CHECK_EQ(pinned_to(rig, HUB, S1 + S2 - waiting), D);
    CHECK(!add(rig, HUB, E, 100, 0).pinned);
    CHECK(olsr_flow_delete(rig->nodes[waiting].engine, ids[waiting], rig->now));
    rig_run(rig, 1000);
    CHECK(add(rig, HUB, E, 100, 0).pinned);
    rig_destroy(rig);
}

static bool moved_to_d(struct rig *rig)
{
    return pinned_to(rig, HUB, S1) == D;
}

TEST(a_flow_leaves_a_path_that_breaks_or_stays_overloaded)
{
    for (unsigned cause = 0; cause < 3; cause++) {
        struct rig *rig = two_ways(cause);

        add(rig, S1, F, 3000, 0);
        rig_run(rig, 20000);
        CHECK_EQ(pinned_to(rig, HUB, S1), E);
        if (cause == 0)
            rig_set_loss(rig, E, F, 100);
        else if (cause == 1)
            set_port(rig, E, 4000, 0);
        else
            olsr_set_overloaded(rig->nodes[E].engine, 0, true, rig->now);
        if (cause == 2)
            set_port(rig, E, 11000, 0);
        CHECK_NEAR(rig_wait(rig, moved_to_d, 20000), cause ? 6500 : 4000, cause ? 2600 : 4000);
        rig_destroy(rig);
    }
}

TEST(the_pins_of_a_dead_source_expire)
{
    struct rig *rig = two_ways(1);

    add(rig, S1, F, 3000, 0);
    rig_run(rig, 1000);
    rig_kill(rig, S1);
    CHECK_EQ(pinned_to(rig, E, S1), F);
    rig_run(rig, 21000);
    CHECK_EQ(pinned_to(rig, E, S1), NODES);
    rig_destroy(rig);
}

TEST(delay_is_measured_and_bounds_the_path)
{
    struct rig *rig = two_ways(1);

    rig_wire(rig, E, F)->delay_ms = 30;
    rig_wire(rig, F, E)->delay_ms = 10;
    rig_run(rig, 100000); /* across the wrap of the stamps */
    CHECK_NEAR(rig_link_view(rig, E, F).delay_us, 21000, 500);
    CHECK_EQ(add(rig, HUB, F, 100, 10000).path[1].bytes[3] - 1, D);
    CHECK_CONTAINS(add(rig, S1, F, 100, 200).reason, "too slow");
    rig_destroy(rig);
}

/* The counts of a call from S1 to F at one node, if they are due. */
static void count_call(struct rig *rig, unsigned id, uint64_t packets)
{
    struct olsr *engine = rig->nodes[id].engine;
    time_ms due = olsr_count_deadline(engine);
    struct olsr_flow_count count = {rig->nodes[S1].addresses[0], rig->nodes[F].addresses[0],
                                    .received = id != S1, packets, 200 * packets};

    if (due == TIME_NEVER || due <= rig->now)
        olsr_count_flows(engine, &count, 1, rig->now);
}

/* As with a driver's queue that is stuck: control packets pass, and none of the call's. */
TEST(a_first_path_that_delivers_nothing_is_left_at_the_first_probe)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        struct rig *rig = two_ways(seed);
        unsigned first = NODES;
        uint64_t packets = 0;

        if (seed % 2) {
            CHECK(add(rig, S1, F, 80, 0).id);
            rig_run(rig, 500);
        }
        while (packets < 250 && (first == NODES || pinned_to(rig, HUB, S1) == first)) {
            first = pinned_to(rig, HUB, S1);
            packets++;
            count_call(rig, S1, packets);
            count_call(rig, HUB, packets);
            rig_run(rig, 20);
        }
        CHECK_THAT(packets < (seed % 2 ? 100 : 75), "seed %u: %u packets", (unsigned)seed,
                   (unsigned)packets);
        rig_destroy(rig);
    }
}

TEST(a_radio_gives_calls_best_efforts_window_unless_that_is_turned_off)
{
    struct rig *rig = two_ways(1);

    for (unsigned variant = 0; variant < 3; variant++) {
        rig->nodes[S1].settings.choose_queue = variant < 2;
        rig_reconfigure(rig, S1);
        olsr_sample(rig->nodes[S1].engine, 0,
                    &(struct probe_sample){.source = variant ? PROBE_NL80211 : PROBE_PROCFS},
                    rig->now);
        rig_run(rig, 10);
        CHECK_EQ(olsr_queue(rig->nodes[S1].engine, 0),
                 variant == 1 ? QUEUE_BEST_EFFORT : QUEUE_BY_DSCP);
    }
    rig_destroy(rig);
}

TEST(a_flow_that_cannot_be_is_explained)
{
    struct rig *rig = two_ways(1);

    CHECK_CONTAINS(add(rig, S1, S1, 100, 0).reason, "this node");
    rig_kill(rig, F);
    rig_run(rig, 8000);
    CHECK_CONTAINS(add(rig, S1, F, 100, 0).reason, "no real-time path to 10.0.0.6");
    for (unsigned i = 0; i < OLSR_MAX_OWN_FLOWS; i++)
        CHECK_EQ(add(rig, S1, S2, 1, 0).id, i + 1);
    CHECK_CONTAINS(add(rig, S1, S2, 1, 0).reason, "limit");

    rig->nodes[S1].settings.dialect = DIALECT_OLSRD;
    rig_reconfigure(rig, S1);
    rig_run(rig, 30000);
    CHECK_CONTAINS(add(rig, S1, S2, 1, 0).reason, "wire");
    CHECK_EQ(pinned_to(rig, S1, S1), NODES);
    rig_destroy(rig);
}
