#include "qolsr/wire.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

static uint8_t packet[4096];

/* Decodes the one message that follows the header in `packet`. */
static enum wire_verdict decode(enum family family, size_t size, enum dialect expected,
                                struct wire_message *message)
{
    struct wire_packet reader;
    struct wire_frame frame;
    const char *problem;

    wire_seal_packet(packet, size + 4, 1);
    if (!wire_packet_open(&reader, family, packet, size + 4) || !wire_packet_next(&reader, &frame))
        return WIRE_REJECT;

    enum wire_verdict verdict = wire_decode(&frame, expected, message, &problem);

    CHECK((verdict == WIRE_REJECT) == (problem != NULL));
    return verdict;
}

static const uint8_t documented_tc[] = {
    0xdd, 0xe7, 0x00, 0x1d, 0x0a, 0x00, 0x00, 0x01, 0xff, 0x00, 0x00, 0x07, 0x01, 0x00, 0x2a,
    0x03, 0x06, 0x03, 0x0a, 0x00, 0x00, 0x02, 0x03, 0x06, 0x04, 0x29, 0x04, 0x07, 0xd0,
};

TEST(the_example_in_the_specification_is_what_we_send)
{
    struct wire_entry entries[] = {
        {.addr = test_addr("10.0.0.2"), .lq = 255, .nlq = 255, .bandwidth_kbps = 15000},
        {.addr = test_addr("10.0.0.3"), .lq = 255, .nlq = 255, .bandwidth_kbps = 2000},
    };
    struct wire_message tc = {
        .header = {.ttl = 255,
                   .sequence = 7,
                   .validity_ms = 15000,
                   .originator = test_addr("10.0.0.1")},
        .kind = MESSAGE_TC,
        .ansn = 42,
        .entries = {entries, 2, 2},
    };
    size_t next = 0;

    REQUIRE(wire_encode(&tc, &next, packet, sizeof(packet)) == sizeof(documented_tc));
    CHECK(memcmp(packet, documented_tc, sizeof(documented_tc)) == 0);
}

static enum wire_verdict decode_with_tail(const char *tail, size_t size, struct wire_message *tc)
{
    memcpy(packet + 4, documented_tc, sizeof(documented_tc));
    memcpy(packet + 4 + sizeof(documented_tc), tail, size);
    packet[4 + 3] = (uint8_t)(sizeof(documented_tc) + size);
    return decode(FAMILY_IPV4, sizeof(documented_tc) + size, DIALECT_QOLSR, tc);
}

TEST(what_a_later_release_adds_is_skipped)
{
    struct wire_message tc = {0};

    REQUIRE(decode_with_tail("\x00\xc8\x80\x03xyz\x01\x02n1", 11, &tc) == WIRE_ACCEPT);
    CHECK_TEXT(tc.name, "n1");
    CHECK_EQ(tc.entries.items[0].bandwidth_kbps, 15000);

    packet[4 + 12] = 2;
    CHECK_EQ(decode(FAMILY_IPV4, sizeof(documented_tc) + 11, DIALECT_QOLSR, &tc), WIRE_IGNORE);
    wire_message_free(&tc);
}

TEST(a_bad_name_costs_only_the_name)
{
    struct wire_message tc = {0};

    REQUIRE(decode_with_tail("\x01\x03"
                             "a\nb"
                             "\x09\x08\x00\x02..\x01\x02ok",
                             15, &tc) == WIRE_ACCEPT);
    CHECK_TEXT(tc.name, "");
    CHECK_EQ(tc.entries.items[0].name_length, 0);
    CHECK_EQ(tc.entries.items[1].name_length, 2);
    wire_message_free(&tc);
}

TEST(malformed_fields_are_rejected)
{
    struct wire_message tc = {0};

    CHECK_EQ(decode_with_tail("\x05\x03\x01\x02\x03", 5, &tc), WIRE_REJECT);     /* column size */
    CHECK_EQ(decode_with_tail("\x06\x02\x01\x02", 4, &tc), WIRE_REJECT);         /* repeated */
    CHECK_EQ(decode_with_tail("\x09\x03\x02\x01x", 5, &tc), WIRE_REJECT);        /* name's index */
    CHECK_EQ(decode_with_tail("\x02\x04\x01\x02\x03\x04", 6, &tc), WIRE_REJECT); /* short range */
    CHECK_EQ(decode_with_tail("\xc8\x7f", 2, &tc), WIRE_REJECT);                 /* past the end */
    wire_message_free(&tc);
}

TEST(bandwidths_keep_four_digits)
{
    const uint32_t cases[][2] = {
        {0, 0},           {9999, 9999},         {10009, 10000},           {15000, 15000},
        {999999, 999900}, {10000000, 10000000}, {UINT32_MAX, 4294000000U}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        CHECK_EQ(wire_round_bandwidth(cases[i][0]), cases[i][1]);
}

TEST(sequence_numbers_wrap)
{
    CHECK(sequence_after(0, 65535));
    CHECK(sequence_after(32767, 0));
    CHECK(!sequence_after(65535, 0));
    CHECK(!sequence_after(5, 5));
}

static struct wire_message random_message(uint64_t *random, enum family family,
                                          enum message_kind kind, enum dialect dialect)
{
    struct addr addr = test_addr(family == FAMILY_IPV6 ? "fd00::1" : "10.0.0.1");
    struct wire_message message = {
        .header = {.ttl = 1, .validity_ms = 6000, .originator = addr},
        .kind = kind,
        .dialect = dialect,
        .interval_ms = 2000,
    };

    for (unsigned count = random_below(random, 400), last = 0; count; count--) {
        struct wire_entry entry = {
            .addr = addr,
            .status = LINK_SYMMETRIC,
            .symmetric = true,
            .mpr = random_below(random, 2),
            .lq = (uint8_t)(1 + random_below(random, 255)),
            .nlq = (uint8_t)(1 + random_below(random, 255)),
            .bandwidth_kbps = wire_round_bandwidth(1 + random_below(random, 1000000)),
        };

        last += 1 + random_below(random, 150);
        entry.addr.bytes[family_size(family) - 2] = (uint8_t)(last >> 8);
        entry.addr.bytes[family_size(family) - 1] = (uint8_t)last;
        REQUIRE(ARRAY_PUSH(message.entries, entry));
    }
    return message;
}

static void check_part(const struct wire_message *whole, size_t first, size_t end,
                       const struct wire_message *part)
{
    REQUIRE(part->entries.count == end - first);
    CHECK_EQ(part->dialect, whole->dialect);
    CHECK_EQ(part->header.validity_ms, 6000);

    for (size_t i = 0; i < whole->entries.count; i++) {
        const struct wire_entry *sent = &whole->entries.items[i];
        const struct wire_entry *got =
            i >= first && i < end ? &part->entries.items[i - first] : NULL;

        if (part->complete)
            CHECK_EQ(message_covers(part, &sent->addr), got != NULL);
        if (!got)
            continue;
        CHECK(addr_equal(&got->addr, &sent->addr));
        CHECK(whole->kind != MESSAGE_HELLO || got->mpr == sent->mpr);
        CHECK(whole->dialect == DIALECT_RFC3626 || (got->lq == sent->lq && got->nlq == sent->nlq &&
                                                    got->bandwidth_kbps == sent->bandwidth_kbps));
    }
}

TEST(parts_give_back_the_whole_and_claim_only_their_own)
{
    struct wire_message part = {0};
    uint64_t random = 1;

    for (unsigned round = 0; round < 160; round++) {
        enum family family = round & 1 ? FAMILY_IPV6 : FAMILY_IPV4;
        enum dialect dialect = (enum dialect)(round / 4 % 4);
        struct wire_message whole =
            random_message(&random, family, round & 2 ? MESSAGE_TC : MESSAGE_HELLO, dialect);
        size_t room = 200 + random_below(&random, 1200), next = 0;

        do {
            size_t first = next, size = wire_encode(&whole, &next, packet + 4, room);

            REQUIRE(size && size <= room);
            CHECK(dialect == DIALECT_QOLSR || size % 4 == 0);
            REQUIRE(decode(family, size, dialect, &part) == WIRE_ACCEPT);
            CHECK_EQ(part.complete, dialect == DIALECT_QOLSR ||
                                        (dialect != DIALECT_RFC3626 && whole.kind == MESSAGE_TC));
            check_part(&whole, first, next, &part);
        } while (next < whole.entries.count);
        wire_message_free(&whole);
    }
    wire_message_free(&part);
}

TEST(the_other_order_of_olsrds_bytes_is_recognised)
{
    struct wire_entry entry = {.addr = test_addr("10.0.0.2"), .lq = 200, .nlq = 100};
    struct wire_message tc = {.header.originator = test_addr("10.0.0.1"),
                              .kind = MESSAGE_TC,
                              .dialect = DIALECT_OLSRD_FFETH,
                              .entries = {&entry, 1, 1}};
    struct wire_message got = {0};
    size_t next = 0, size = wire_encode(&tc, &next, packet + 4, 100);

    CHECK(memcmp(packet + size, "\0\0\xc8\x64", 4) == 0);
    REQUIRE(decode(FAMILY_IPV4, size, DIALECT_OLSRD, &got) == WIRE_ACCEPT);
    CHECK_EQ(got.dialect, DIALECT_OLSRD_FFETH);
    CHECK_EQ(got.entries.items[0].lq, 200);
    wire_message_free(&got);
}

TEST(olsrds_name_message_always_has_a_terminator)
{
    struct wire_message names = {.header.originator = test_addr("10.0.0.1"),
                                 .kind = MESSAGE_NAMES,
                                 .dialect = DIALECT_OLSRD,
                                 .name = "roof"};
    struct wire_message got = {0};
    size_t next = 0, size = wire_encode(&names, &next, packet + 4, 100);

    CHECK_EQ(packet[4], 130);
    CHECK(memcmp(packet + 4 + size - 8, "roof\0\0\0\0", 8) == 0);
    packet[4 + size - 8] = 'R';
    REQUIRE(decode(FAMILY_IPV4, size, DIALECT_OLSRD, &got) == WIRE_ACCEPT);
    CHECK_TEXT(got.name, "roof");
    wire_message_free(&got);
}
