/* What a neighbour can make a node do, with keys and without. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

static struct addr made_up(unsigned number)
{
    return (struct addr){
        FAMILY_IPV4,
        {10, (uint8_t)(100 + (number >> 16)), (uint8_t)(number >> 8), (uint8_t)number}};
}

/* Node 0 tells node 1 of a TC that lists so many made-up nodes from `first` on. */
static void forge_tc(struct rig *rig, struct addr originator, unsigned first, unsigned count)
{
    struct wire_message tc = {.header = {.ttl = 1, .validity_ms = 600000, .originator = originator},
                              .kind = MESSAGE_TC};
    uint16_t sequence = 0;

    for (unsigned i = first; i < first + count; i++)
        REQUIRE(ARRAY_PUSH(tc.entries, (struct wire_entry){.addr = made_up(i),
                                                           .lq = LQ_PERFECT,
                                                           .nlq = LQ_PERFECT,
                                                           .bandwidth_kbps = 1000 + i % 5000}));
    rig_inject(rig, 1, &rig->nodes[0].addresses[0], &tc, &sequence);
    wire_message_free(&tc);
}

static uint64_t bytes_sent(const struct rig *rig, unsigned id)
{
    return olsr_status(rig->nodes[id].engine).counters.bytes_sent;
}

TEST(a_packet_full_of_summaries_draws_under_50_kb)
{
    struct rig *rig = rig_create(3, FAMILY_IPV4, 1);
    uint8_t packet[1400];
    size_t size = WIRE_PACKET_HEADER_SIZE, part, next = 0;

    rig_line(rig);
    rig_start_all(rig);
    rig_run(rig, 10000);
    forge_tc(rig, rig->nodes[2].addresses[0], 0, 100);
    for (unsigned i = 0; i < 100; i++)
        forge_tc(rig, made_up(i), 100, 100);

    struct wire_message summary = {.header = {.ttl = 1, .originator = rig->nodes[0].addresses[0]},
                                   .kind = MESSAGE_SUMMARY,
                                   .target = rig->nodes[1].addresses[0]};
    uint64_t before = bytes_sent(rig, 1);

    while ((part = wire_encode(&summary, &next, packet + size, sizeof(packet) - size)))
        size += part;
    wire_seal_packet(packet, size, 0);
    olsr_receive(rig->nodes[1].engine, 0, &rig->nodes[0].addresses[0], packet, size, rig->now);
    CHECK_NEAR(bytes_sent(rig, 1) - before, 30000, 5000);
    rig_destroy(rig);
}

TEST(a_table_full_of_made_up_nodes_leaves_room_for_a_newcomer)
{
    /* It comes up beside the node with the full table, or beyond its neighbour. */
    for (unsigned beside = 1; beside <= 2; beside++) {
        struct rig *rig = rig_create(4, FAMILY_IPV4, 1);

        rig_link(rig, 0, 1, 10000);
        rig_link(rig, 1, 2, 10000);
        rig_link(rig, beside, 3, 10000);
        for (unsigned id = 0; id < 3; id++)
            rig_start(rig, id);
        rig_run(rig, 10000);
        for (unsigned i = 0; i < OLSR_MAX_PEERS + 1000; i += 100)
            forge_tc(rig, made_up(i), i + 1, 99);
        CHECK_CONTAINS(rig->nodes[1].last_warning, "refused a new node");
        rig_start(rig, 3);
        CHECK(rig_wait(rig, rig_all_reach, 2000) >= 0);
        rig_destroy(rig);
    }
}

static void set_key(struct rig *rig, unsigned id, uint8_t key, bool accept_unsigned)
{
    olsr_set_keys(rig->nodes[id].engine, &(struct auth_keys){1, {{key}}}, accept_unsigned,
                  rig->now);
}

static bool fits_mtu(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    (void)from, (void)packet;
    return CHECK(size + 28 <= rig->mtu);
}

TEST(keys_come_into_use_without_a_lost_route_and_shut_strangers_out)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);

    rig->tap = fits_mtu;
    rig_line(rig);
    rig_start_all(rig);
    rig_run(rig, 10000);
    for (unsigned step = 0; step < 8; step++) {
        set_key(rig, step % 4, 1, step < 4);
        for (unsigned tick = 0; tick < 100; tick++) {
            rig_run(rig, 100);
            CHECK(rig_all_reach(rig));
        }
    }
    forge_tc(rig, rig->nodes[2].addresses[0], 0, 1);
    rig_run(rig, 100);
    CHECK(!rig_route(rig, 1, CLASS_BEST_EFFORT, &(struct addr){FAMILY_IPV4, {10, 100}}));

    set_key(rig, 3, 2, false);
    rig_run(rig, 10000);
    CHECK_EQ(rig_walk(rig, 0, CLASS_BEST_EFFORT, 2).end, 2);
    CHECK(!rig_route(rig, 0, CLASS_BEST_EFFORT, &rig->nodes[3].addresses[0]));
    rig_destroy(rig);
}
