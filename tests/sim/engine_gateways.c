#include "tests/support/rig.h"
#include "tests/support/test.h"

#define FOR_EACH_MODE(mode) for (enum gateway_mode mode = 0; (mode) <= GATEWAY_HYBRID; (mode)++)

static const struct prefix everywhere = {.addr.family = FAMILY_IPV4};
static const struct addr internet = {FAMILY_IPV4, {203, 0, 113, 1}};

static struct rig *create(size_t count, uint64_t seed, enum gateway_mode mode)
{
    struct rig *rig = rig_create(count, FAMILY_IPV4, seed);

    for (size_t id = 0; id < count; id++)
        rig->nodes[id].settings.gateway_mode = mode;
    return rig;
}

static void set_uplink(struct rig *rig, unsigned id, uint32_t kbps)
{
    olsr_set_uplink(rig->nodes[id].engine, kbps != 0, kbps, rig->now);
}

static void make_gateway(struct rig *rig, unsigned id, uint32_t kbps)
{
    rig->nodes[id].settings.announce = &everywhere;
    rig->nodes[id].settings.announce_count = 1;
    rig_reconfigure(rig, id);
    set_uplink(rig, id, kbps);
}

static void browse(struct rig *rig, unsigned id, time_ms duration_ms)
{
    for (time_ms left_ms = duration_ms; left_ms > 0; left_ms -= 1000) {
        olsr_want_internet(rig->nodes[id].engine, rig->now);
        rig_run(rig, MIN(left_ms, 1000));
    }
}

static unsigned exit_of(struct rig *rig, unsigned id, enum traffic_class traffic)
{
    return rig_walk_to(rig, id, traffic, &internet).end;
}

/* narrow - client - . - . - wide */
static struct rig *two_gateways(enum gateway_mode mode, enum dialect dialect)
{
    struct rig *rig = create(5, 1, mode);

    rig_line(rig);
    for (unsigned id = 0; id < 5; id++)
        rig->nodes[id].settings.dialect = dialect;
    rig_start_all(rig);
    make_gateway(rig, 0, 2000);
    make_gateway(rig, 4, 8000);
    rig_run(rig, 20000);
    browse(rig, 1, 2000);
    return rig;
}

TEST(real_time_takes_the_wider_gateway_and_recovers_when_it_fails)
{
    for (unsigned round = 0; round < 4; round++) {
        struct rig *rig = round < 3 ? two_gateways((enum gateway_mode)round, DIALECT_QOLSR)
                                    : two_gateways(GATEWAY_PROACTIVE, DIALECT_OLSRD);

        for (unsigned second = 0; second < 200; second++) {
            CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 4);
            CHECK_EQ(exit_of(rig, 1, CLASS_BEST_EFFORT), 0);
            browse(rig, 1, 1000);
        }
        CHECK(!rig_route(rig, 0, CLASS_REALTIME, &internet)); /* it has an uplink of its own */

        set_uplink(rig, 4, 0);
        browse(rig, 1, 1000);
        CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 0);

        set_uplink(rig, 4, 8000);
        browse(rig, 1, 4000);
        CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 4);

        set_uplink(rig, 4, 1000);
        browse(rig, 1, 1000);
        CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 0);
        rig_destroy(rig);
    }
}

TEST(a_narrow_path_outweighs_a_wide_uplink)
{
    struct rig *rig = two_gateways(GATEWAY_PROACTIVE, DIALECT_QOLSR);

    rig_set_kbps(rig, 2, 3, 1000);
    rig_run(rig, 1000);
    CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 0);
    CHECK_EQ(exit_of(rig, 3, CLASS_REALTIME), 4);
    rig_destroy(rig);
}

TEST(a_flapping_uplink_and_a_noisy_one_seldom_move_traffic)
{
    struct rig *rig = two_gateways(GATEWAY_PROACTIVE, DIALECT_QOLSR);
    unsigned moves = 0, previous = 4;

    for (unsigned step = 0; step < 400; step++) {
        bool up = step < 200 || step / 5 % 2;

        set_uplink(rig, 0, 6900 + random_below(&rig->random, 600));
        set_uplink(rig, 4, up ? 7300 + random_below(&rig->random, 700) : 0);
        rig_run(rig, 1000);
        moves += exit_of(rig, 1, CLASS_REALTIME) != previous;
        previous = exit_of(rig, 1, CLASS_REALTIME);
    }
    CHECK_NEAR(moves, 3, 2);
    rig_destroy(rig);
}

TEST(a_plain_default_route_is_a_gateway)
{
    struct rig *rig = two_gateways(GATEWAY_REACTIVE, DIALECT_RFC3626);

    CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 0);
    CHECK_EQ(exit_of(rig, 3, CLASS_BEST_EFFORT), 4);
    set_uplink(rig, 0, 0);
    rig_run(rig, 1000);
    CHECK_EQ(exit_of(rig, 0, CLASS_BEST_EFFORT), 4);
    rig_destroy(rig);
}

TEST(each_mode_offers_as_far_as_it_should)
{
    const unsigned reach[] = {
        [GATEWAY_PROACTIVE] = 11, [GATEWAY_REACTIVE] = 0, [GATEWAY_HYBRID] = 3};

    FOR_EACH_MODE (mode) {
        struct rig *rig = create(12, 1, mode);

        rig_line(rig);
        rig_start_all(rig);
        make_gateway(rig, 0, 5000);
        rig_run(rig, 20000);
        for (unsigned id = 1; id < 12; id++)
            CHECK_EQ(exit_of(rig, id, CLASS_BEST_EFFORT) == 0, id <= reach[mode]);

        browse(rig, 7, 1500);
        for (unsigned id = 1; id <= 7; id++)
            CHECK_EQ(exit_of(rig, id, CLASS_REALTIME), 0);
        CHECK_EQ(olsr_internet_state(rig->nodes[7].engine), INTERNET_ROUTED);
        CHECK_EQ(exit_of(rig, 11, CLASS_REALTIME) == 0, mode == GATEWAY_PROACTIVE);

        rig_run(rig, 200000);
        CHECK_EQ(exit_of(rig, 7, CLASS_REALTIME) == 0, mode == GATEWAY_PROACTIVE);
        rig_destroy(rig);
    }
}

static bool count_requests(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    struct wire_packet reader;
    struct wire_frame frame;
    enum dialect dialect;

    wire_packet_open(&reader, FAMILY_IPV4, packet, size);
    while (from == 0 && wire_packet_next(&reader, &frame))
        *(unsigned *)rig->tap_context +=
            wire_classify(frame.header.type, &dialect) == MESSAGE_GATEWAY_REQUEST;
    return true;
}

TEST(a_fruitless_search_ends_soon_and_backs_off)
{
    struct rig *rig = create(3, 1, GATEWAY_REACTIVE);
    unsigned requests = 0;

    rig_line(rig);
    rig->tap = count_requests;
    rig->tap_context = &requests;
    rig_start_all(rig);
    rig_run(rig, 10000);
    CHECK_EQ(olsr_internet_state(rig->nodes[0].engine), INTERNET_UNKNOWN);
    browse(rig, 0, 1000);
    CHECK_EQ(olsr_internet_state(rig->nodes[0].engine), INTERNET_SEARCHING);
    browse(rig, 0, 2000);
    CHECK_EQ(olsr_internet_state(rig->nodes[0].engine), INTERNET_NONE);
    CHECK_EQ(requests, 4);
    browse(rig, 0, 300000);
    CHECK_NEAR(requests, 4 * 13, 12);
    rig_destroy(rig);
}

/* The widest way out from each node, by relaxation; through gateways only if `onward`. */
static void widest_exits(const struct rig *rig, const uint32_t *uplinks, bool onward,
                         uint32_t *widths)
{
    memcpy(widths, uplinks, rig->count * sizeof(*widths));
    for (size_t round = 0; round < rig->count; round++)
        FOR_EACH (wire, rig->wires)
            if (onward || !uplinks[wire->from])
                widths[wire->from] = MAX(widths[wire->from], MIN(wire->kbps, widths[wire->to]));
}

TEST(all_nodes_choose_consistently_in_every_mode)
{
    for (uint64_t seed = 0; seed < 150; seed++) {
        enum gateway_mode mode = (enum gateway_mode)(seed % 3);
        struct rig *rig = create(20, seed, mode);
        uint32_t uplinks[20] = {0}, least[20], most[20];

        rig_random_mesh(rig, 6);
        rig_start_all(rig);
        for (unsigned i = 0; i < 3; i++) {
            unsigned id = random_below(&rig->random, 20);

            uplinks[id] = 1000 * (1 + random_below(&rig->random, 20));
            make_gateway(rig, id, uplinks[id]);
        }
        rig_run(rig, 12000);
        browse(rig, 19, 4000);
        browse(rig, 18, 4000);
        widest_exits(rig, uplinks, false, least);
        widest_exits(rig, uplinks, true, most);

        for (unsigned id = 0; id < 20; id++) {
            for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
                struct rig_trip trip = rig_walk_to(rig, id, traffic, &internet);
                uint32_t kbps = MIN(trip.bottleneck_kbps, uplinks[trip.end]);
                bool needs_route = mode == GATEWAY_PROACTIVE || id >= 18;

                CHECK_THAT(!trip.looped && (uplinks[trip.end] || (!trip.hops && !needs_route)),
                           "seed %u, node %u", (unsigned)seed, id);
                if (mode == GATEWAY_PROACTIVE && traffic == CLASS_REALTIME)
                    CHECK(kbps >= least[id] && kbps <= most[id]);
            }
        }
        rig_destroy(rig);
    }
}

TEST(a_node_that_misses_an_offer_is_corrected_by_its_next_hop)
{
    struct rig *rig = two_gateways(GATEWAY_REACTIVE, DIALECT_QOLSR);

    rig_wire(rig, 2, 1)->loss_percent = 100;
    set_uplink(rig, 4, 1000);
    rig_run(rig, 300);
    rig_wire(rig, 2, 1)->loss_percent = 0;
    CHECK(rig_walk_to(rig, 1, CLASS_REALTIME, &internet).looped);
    browse(rig, 1, 4200);
    CHECK_EQ(exit_of(rig, 2, CLASS_REALTIME), 0);
    rig_destroy(rig);
}

TEST(a_gateway_that_restarts_without_its_uplink_withdraws)
{
    FOR_EACH_MODE (mode) {
        struct rig *rig = two_gateways(mode, DIALECT_QOLSR);

        rig_kill(rig, 4);
        rig_start(rig, 4);
        set_uplink(rig, 4, 0);
        browse(rig, 1, 2500);
        CHECK_EQ(exit_of(rig, 1, CLASS_REALTIME), 0);
        rig_destroy(rig);
    }
}

static void note_chosen(void *context, const struct olsr_gateway_view *view)
{
    if (view->chosen[CLASS_REALTIME])
        *(unsigned *)context = view->address.bytes[3] - 1U;
}

/* client - narrow - . - wide */
TEST(a_gateway_behind_another_is_chosen_while_it_is_the_better)
{
    FOR_EACH_MODE (mode) {
        struct rig *rig = create(4, 1, mode);
        unsigned chosen = 0;

        rig_line(rig);
        rig_start_all(rig);
        make_gateway(rig, 1, 2000);
        make_gateway(rig, 3, 8000);
        rig_run(rig, 20000);
        for (unsigned second = 0; second < 100; second += 4) {
            browse(rig, 0, 4000);
            CHECK_EQ(exit_of(rig, 0, CLASS_REALTIME), 3);
            CHECK_EQ(exit_of(rig, 0, CLASS_BEST_EFFORT), 1);
        }
        CHECK(olsr_each_gateway(rig->nodes[0].engine, note_chosen, &chosen));
        CHECK_EQ(chosen, 3);

        rig_set_kbps(rig, 2, 3, 1000);
        browse(rig, 0, 1000);
        CHECK_EQ(exit_of(rig, 0, CLASS_REALTIME), 1);
        CHECK_EQ(exit_of(rig, 2, CLASS_REALTIME), 1);
        rig_destroy(rig);
    }
}
