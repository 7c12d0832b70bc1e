/* RFC 3626's machinery, in every dialect. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define FOR_EACH_DIALECT(each) for (enum dialect each = 0; (each) < DIALECT_ANY; (each)++)

static struct rig *create(size_t count, enum family family, enum dialect dialect)
{
    struct rig *rig = rig_create(count, family, 1);

    for (size_t id = 0; id < count; id++)
        rig->nodes[id].settings.dialect = dialect;
    return rig;
}

static bool has_route(const struct rig *rig, unsigned id, const char *destination)
{
    struct addr addr = test_addr(destination);

    return rig_route(rig, id, CLASS_BEST_EFFORT, &addr) != NULL;
}

TEST(a_cut_heals_and_a_dead_node_is_forgotten)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(9, FAMILY_IPV4, dialect);

        rig_grid(rig, 3);
        rig_start_all(rig);
        CHECK(rig_wait(rig, rig_matches_oracle, 10000) >= 0);
        rig_run(rig, 40000);
        rig_set_loss(rig, 0, 1, 100);
        CHECK_NEAR(rig_wait(rig, rig_matches_oracle, 20000), 4300, 2500);
        rig_kill(rig, 4);
        CHECK_NEAR(rig_wait(rig, rig_matches_oracle, 20000), 4300, 2500);
        rig_destroy(rig);
    }
}

TEST(a_node_that_says_goodbye_is_avoided_at_once)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(9, FAMILY_IPV6, dialect);

        rig_grid(rig, 3);
        rig_start_all(rig);
        rig_run(rig, 30000);
        olsr_leave(rig->nodes[4].engine, rig->now);
        rig_kill(rig, 4);
        CHECK(rig_wait(rig, rig_matches_oracle, 1000) >= 0);
        rig_destroy(rig);
    }
}

TEST(a_one_way_link_carries_no_route)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(2, FAMILY_IPV4, dialect);

        rig_line(rig);
        rig_wire(rig, 0, 1)->loss_percent = 100;
        rig_start_all(rig);
        rig_run(rig, 20000);
        CHECK(rig_link_view(rig, 0, 1).lq && !rig_link_view(rig, 0, 1).symmetric);
        CHECK_EQ(rig->nodes[0].routes.count + rig->nodes[1].routes.count, 0);
        rig_destroy(rig);
    }
}

TEST(prefixes_and_further_addresses_come_and_go)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(4, FAMILY_IPV4, dialect);
        struct prefix lans[] = {test_prefix("192.168.5.0/24"), test_prefix("192.168.5.0/25"),
                                test_prefix("fd99::/64")};
        struct addr printer = test_addr("192.168.5.200");

        rig_line(rig);
        rig->nodes[3].has_iface[1] = true;
        rig->nodes[3].settings.announce = lans;
        rig->nodes[3].settings.announce_count = 3;
        rig_start_all(rig);
        rig_run(rig, 10000);
        CHECK_EQ(rig->nodes[0].routes.count, 2 * 6);
        CHECK_EQ(rig_walk_to(rig, 0, CLASS_REALTIME, &printer).end, 3);
        CHECK_EQ(rig_walk_to(rig, 0, CLASS_BEST_EFFORT, &rig->nodes[3].addresses[1]).end, 3);

        rig->nodes[3].settings.announce = lans + 1;
        rig->nodes[3].settings.announce_count = 1;
        rig_reconfigure(rig, 3);
        rig_run(rig, 1000);
        CHECK(!has_route(rig, 0, "192.168.5.200") && has_route(rig, 0, "192.168.5.1"));

        olsr_iface_down(rig->nodes[3].engine, 1, rig->now);
        rig_run(rig, 16000);
        CHECK(!has_route(rig, 0, "10.1.0.4"));
        rig_destroy(rig);
    }
}

TEST(a_node_can_change_its_address)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(5, FAMILY_IPV4, dialect);
        struct olsr_iface_info info = {.name = "m0", .addr = test_addr("10.9.9.9"), .mtu = 1500};

        rig_line(rig);
        rig_start_all(rig);
        rig_run(rig, 30000);
        rig->nodes[2].addresses[0] = info.addr;
        olsr_iface_up(rig->nodes[2].engine, 0, &info, rig->now);
        olsr_set_address(rig->nodes[2].engine, &info.addr, rig->now);
        CHECK(rig_wait(rig, rig_all_reach, 8000) >= 0);
        rig_run(rig, 8000);
        CHECK(!has_route(rig, 0, "10.0.0.3"));
        rig_destroy(rig);
    }
}

static bool last_reaches_all(struct rig *rig)
{
    return rig->nodes[rig->count - 1].routes.count == 2 * (rig->count - 1);
}

/* The last node is behind a leaf, so only the hub's TC can tell it of the other leaves. */
TEST(three_hundred_neighbours_fit_an_mtu_of_1280)
{
    const enum dialect dialects[] = {DIALECT_QOLSR, DIALECT_OLSRD, DIALECT_RFC3626};

    for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
        struct rig *rig = create(302, FAMILY_IPV6, dialects[i]);

        rig->mtu = 1280;
        rig->untracked_below = 301;
        for (unsigned id = 1; id <= 300; id++) {
            rig->nodes[id].addresses[0].bytes[2] = (uint8_t)id; /* nothing to compress */
            rig->nodes[id].settings.names = dialects[i] == DIALECT_QOLSR;
            rig->nodes[id].settings.tc_redundancy = id == 1 ? TC_AUTO : TC_SELECTORS;
            rig_link(rig, 0, id, 1000 + id);
        }
        rig_link(rig, 1, 301, 1000);
        rig_start_all(rig);
        CHECK(rig_wait(rig, last_reaches_all, 12000) >= 0);
        rig_destroy(rig);
    }
}

/* One engine, and a neighbour 10.0.0.2 whose packets the test writes. */
struct stage {
    struct rig *rig;
    struct addr neighbor;
    uint16_t packets, messages;
    unsigned forwarded;
};

static void inject(struct stage *stage, struct wire_message message)
{
    message.dialect = stage->rig->nodes[0].settings.dialect;
    message.header.ttl = message.kind == MESSAGE_HELLO ? 1 : 255;
    message.header.validity_ms = message.kind == MESSAGE_HELLO ? 3000000 : 15000;
    if (!message.header.originator.family)
        message.header.originator = stage->neighbor;
    message.header.sequence = stage->messages++;
    rig_inject(stage->rig, 0, &stage->neighbor, &message, &stage->packets);
    rig_run(stage->rig, 200);
}

static bool count_forwarded(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    struct stage *stage = rig->tap_context;
    struct wire_packet reader;
    struct wire_frame frame;

    (void)from;
    CHECK(wire_packet_open(&reader, FAMILY_IPV4, packet, size));
    while (wire_packet_next(&reader, &frame))
        stage->forwarded += frame.header.hops == 1 && frame.header.ttl == 254;
    return true;
}

static void greet(struct stage *stage, bool as_mpr)
{
    struct wire_entry us = {.addr = test_addr("10.0.0.1"),
                            .status = LINK_SYMMETRIC,
                            .symmetric = true,
                            .mpr = as_mpr,
                            .lq = 255,
                            .nlq = 255,
                            .bandwidth_kbps = 1000};

    inject(stage,
           (struct wire_message){.kind = MESSAGE_HELLO, .willingness = 3, .entries = {&us, 1, 1}});
}

static void set_stage(struct stage *stage, enum dialect dialect)
{
    *stage =
        (struct stage){.rig = create(1, FAMILY_IPV4, dialect), .neighbor = test_addr("10.0.0.2")};
    stage->rig->tap = count_forwarded;
    stage->rig->tap_context = stage;
    rig_start_all(stage->rig);
    greet(stage, true);
}

static void inject_tc(struct stage *stage, uint16_t ansn, const char *listed)
{
    struct wire_entry entry = {
        .addr = test_addr(listed), .lq = 255, .nlq = 255, .bandwidth_kbps = 1};

    inject(stage,
           (struct wire_message){.kind = MESSAGE_TC, .ansn = ansn, .entries = {&entry, 1, 1}});
}

TEST(ansns_wrap_and_an_older_tc_is_ignored)
{
    struct stage stage;

    set_stage(&stage, DIALECT_RFC3626);
    stage.messages = 65534;
    inject_tc(&stage, 65535, "10.0.0.3");
    inject_tc(&stage, 65535, "10.0.0.4");
    CHECK(has_route(stage.rig, 0, "10.0.0.3") && has_route(stage.rig, 0, "10.0.0.4"));
    inject_tc(&stage, 0, "10.0.0.5");
    inject_tc(&stage, 65535, "10.0.0.3");
    CHECK(has_route(stage.rig, 0, "10.0.0.5") && !has_route(stage.rig, 0, "10.0.0.3"));

    /* After a restart both numbers jump. */
    stage.messages = 30000;
    inject_tc(&stage, 60000, "10.0.0.6");
    CHECK(has_route(stage.rig, 0, "10.0.0.6") && !has_route(stage.rig, 0, "10.0.0.5"));
    rig_run(stage.rig, 15000);
    CHECK(!has_route(stage.rig, 0, "10.0.0.6"));
    rig_destroy(stage.rig);
}

static void inject_unknown(struct stage *stage, uint16_t sequence, uint8_t ttl)
{
    uint8_t packet[] = {0,
                        0,
                        0,
                        0,
                        171,
                        0x86,
                        0,
                        16,
                        10,
                        0,
                        0,
                        9,
                        ttl,
                        0,
                        (uint8_t)(sequence >> 8),
                        (uint8_t)sequence,
                        1,
                        2,
                        3,
                        4};

    wire_seal_packet(packet, sizeof(packet), stage->packets++);
    olsr_receive(stage->rig->nodes[0].engine, 0, &stage->neighbor, packet, sizeof(packet),
                 stage->rig->now);
}

TEST(unknown_types_are_forwarded_once_and_only_for_selectors)
{
    FOR_EACH_DIALECT (dialect) {
        struct stage stage;

        set_stage(&stage, dialect);

        /* Two runs of one node, mixed, as after a restart. */
        for (unsigned round = 0; round < 5; round++)
            for (uint16_t sequence = 65530; sequence != 4; sequence++) {
                inject_unknown(&stage, sequence, 255);
                inject_unknown(&stage, (uint16_t)(sequence + 20000), 255);
            }
        inject_unknown(&stage, 5, 1);
        greet(&stage, false);
        inject_unknown(&stage, 6, 255);
        rig_run(stage.rig, 500);
        CHECK_EQ(stage.forwarded, 20);
        rig_destroy(stage.rig);
    }
}

TEST(forwarding_is_limited_for_each_originator)
{
    struct stage stage;

    set_stage(&stage, DIALECT_QOLSR);
    for (uint16_t sequence = 0; sequence < 10000; sequence++) {
        inject_unknown(&stage, sequence, 255);
        rig_run(stage.rig, 1);
    }
    rig_run(stage.rig, 500);
    CHECK_NEAR(stage.forwarded, 200 + 25 * 10, 2);
    rig_destroy(stage.rig);
}

TEST(a_lost_part_of_a_tc_erases_nothing)
{
    static struct wire_entry entries[600];
    struct stage stage;
    uint8_t packet[1000];

    set_stage(&stage, DIALECT_QOLSR);
    for (unsigned i = 0; i < 600; i++)
        entries[i] =
            (struct wire_entry){.addr = {FAMILY_IPV4, {10, 1, (uint8_t)(i >> 8), (uint8_t)i}},
                                .lq = 255,
                                .nlq = 255,
                                .bandwidth_kbps = 1 + i};

    struct wire_message tc = {.kind = MESSAGE_TC, .entries = {entries, 600, 600}};

    inject(&stage, tc);
    CHECK_EQ(stage.rig->nodes[0].routes.count, 2 * 601);

    /* Only the first part of the next version comes, and it lacks one link. */
    size_t next = 0;

    tc.header = (struct wire_header){0, 255, 0, 100, 15000, stage.neighbor};
    tc.ansn = 1;
    tc.entries.items++;
    tc.entries.count--;

    size_t size = 4 + wire_encode(&tc, &next, packet + 4, sizeof(packet) - 4);

    wire_seal_packet(packet, size, stage.packets);
    olsr_receive(stage.rig->nodes[0].engine, 0, &stage.neighbor, packet, size, stage.rig->now);
    rig_run(stage.rig, 200);
    CHECK_EQ(stage.rig->nodes[0].routes.count, 2 * 600);
    CHECK(!has_route(stage.rig, 0, "10.1.0.0"));
    rig_destroy(stage.rig);
}

TEST(martians_get_no_route)
{
    const char *martians[] = {"0.0.0.0", "127.0.0.1", "224.0.0.5", "255.255.255.255"};
    struct stage stage;

    set_stage(&stage, DIALECT_RFC3626);
    for (size_t i = 0; i < ARRAY_SIZE(martians); i++) {
        struct wire_entry prefix = {.addr = test_addr(martians[i]), .prefix_length = 32};

        inject_tc(&stage, (uint16_t)i, martians[i]);
        inject(&stage, (struct wire_message){.kind = MESSAGE_HNA, .entries = {&prefix, 1, 1}});
        CHECK_EQ(stage.rig->nodes[0].routes.count, 2);
    }
    CHECK_EQ(olsr_status(stage.rig->nodes[0].engine).counters.refused, 8);
    rig_destroy(stage.rig);
}

TEST(hysteresis_wants_three_packets_and_drops_after_two_silences)
{
    struct rig *rig = create(1, FAMILY_IPV4, DIALECT_RFC3626);
    struct stage stage = {.rig = rig, .neighbor = test_addr("10.0.0.2")};
    struct wire_entry us = {.addr = test_addr("10.0.0.1"), .status = LINK_HEARD};
    struct wire_message hello = {
        .kind = MESSAGE_HELLO, .interval_ms = 2000, .entries = {&us, 1, 1}};

    rig->nodes[0].settings.link_hysteresis = true;
    rig_start_all(rig);
    for (unsigned count = 1; count <= 3; count++) {
        inject(&stage, hello);
        CHECK_EQ(has_route(rig, 0, "10.0.0.2"), count == 3);
    }
    rig_run(rig, 4500);
    CHECK(has_route(rig, 0, "10.0.0.2"));
    rig_run(rig, 600);
    CHECK(!has_route(rig, 0, "10.0.0.2"));
    rig_destroy(rig);
}

TEST(the_link_layer_can_end_a_link_early)
{
    FOR_EACH_DIALECT (dialect) {
        struct rig *rig = create(4, FAMILY_IPV4, dialect);

        rig_grid(rig, 2);
        rig_start_all(rig);
        rig_run(rig, 20000);
        rig_set_loss(rig, 0, 1, 100);
        olsr_link_failed(rig->nodes[0].engine, 0, &rig->nodes[1].addresses[0], rig->now);
        rig_run(rig, 1000);
        CHECK(!rig_link_view(rig, 0, 1).symmetric);
        CHECK_EQ(rig_walk(rig, 0, CLASS_BEST_EFFORT, 1).hops, 3);
        rig_destroy(rig);
    }
}

static void count_advertised(void *context, const struct olsr_edge_view *edge)
{
    *(unsigned *)context += edge->origin == EDGE_TC;
}

TEST(tc_redundancy_widens_what_is_advertised)
{
    /* Of a line of five, seen from one end: selectors, also the MPRs themselves, everything. */
    const unsigned expected[] = {[TC_SELECTORS] = 6, [TC_MPRS] = 7, [TC_ALL] = 7};

    for (enum tc_redundancy redundancy = TC_SELECTORS; redundancy <= TC_ALL; redundancy++) {
        struct rig *rig = create(5, FAMILY_IPV4, DIALECT_RFC3626);
        unsigned count = 0;

        rig_line(rig);
        for (unsigned id = 0; id < 5; id++)
            rig->nodes[id].settings.tc_redundancy = redundancy;
        rig_start_all(rig);
        rig_run(rig, 40000);
        olsr_each_edge(rig->nodes[0].engine, count_advertised, &count);
        CHECK_EQ(count, expected[redundancy]);
        CHECK(rig_all_reach(rig));
        rig_destroy(rig);
    }
}

TEST(another_dialect_is_named_with_its_setting)
{
    FOR_EACH_DIALECT (ours) {
        FOR_EACH_DIALECT (theirs) {
            struct rig *rig = create(2, FAMILY_IPV4, ours);
            char advice[40];

            rig_line(rig);
            rig->nodes[1].settings.dialect = theirs;
            rig_start_all(rig);
            rig_run(rig, 5000);
            snprintf(advice, sizeof(advice), "wire = \"%s\"", dialect_name(theirs));
            CHECK_EQ(strstr(rig->nodes[0].last_warning, advice) != NULL, ours != theirs);
            CHECK_EQ(rig_all_reach(rig), ours == theirs);

            rig->nodes[0].settings.dialect = theirs;
            rig_reconfigure(rig, 0);
            CHECK(rig_wait(rig, rig_all_reach, 5000) >= 0);
            rig_destroy(rig);
        }
    }
}

TEST(a_duplicate_address_is_reported_near_and_far)
{
    FOR_EACH_DIALECT (dialect) {
        for (unsigned count = 2; count <= 7; count++) {
            /* Three hops apart the twins close a triangle, in which nothing needs flooding. */
            if (count == 4 && dialect != DIALECT_QOLSR)
                continue;

            struct rig *rig = create(count, FAMILY_IPV6, dialect);
            bool reported = false;

            rig_line(rig);
            rig->nodes[count - 1].addresses[0] = rig->nodes[0].addresses[0];
            rig_start_all(rig);
            rig_run(rig, 30000);
            for (unsigned id = 0; id < count; id++)
                reported |= strstr(rig->nodes[id].last_warning, "duplicate address") &&
                            strstr(rig->nodes[id].last_warning, "fd00::1");
            CHECK_THAT(reported, "%s, %u nodes", dialect_name(dialect), count);
            rig_destroy(rig);
        }
    }
}

TEST(accept_and_deny_filter_routes_at_once)
{
    struct rig *rig = create(3, FAMILY_IPV4, DIALECT_QOLSR);
    struct olsr_settings *settings = &rig->nodes[0].settings;
    struct prefix announced[] = {test_prefix("192.168.5.0/24"), test_prefix("172.16.0.0/12"),
                                 test_prefix("0.0.0.0/0")};
    struct prefix accept[] = {test_prefix("192.168.0.0/16"), test_prefix("172.16.0.0/16"),
                              test_prefix("0.0.0.0/0")};
    struct prefix deny[] = {test_prefix("0.0.0.0/0"), test_prefix("10.0.0.3")};

    rig_line(rig);
    rig->nodes[1].settings.announce = announced;
    rig->nodes[1].settings.announce_count = 3;
    rig_start_all(rig);
    rig_run(rig, 10000);
    CHECK_EQ(rig->nodes[0].routes.count, 2 * 5);

    settings->accept = accept;
    settings->accept_count = 3;
    rig_reconfigure(rig, 0);
    rig_run(rig, 100);
    CHECK_EQ(rig->nodes[0].routes.count, 2 * 4);

    settings->deny = deny;
    settings->deny_count = 2;
    rig_reconfigure(rig, 0);
    rig_run(rig, 100);
    CHECK_EQ(rig->nodes[0].routes.count, 2 * 2);
    CHECK(has_route(rig, 0, "192.168.5.1") && has_route(rig, 0, "10.0.0.2"));
    rig_destroy(rig);
}
