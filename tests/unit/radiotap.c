#include "qolsr/channel.h"

#include "tests/support/test.h"

#define ACK "d4000000 020000000001"
#define QOS "8801 2c00 020000000002 020000000001 020000000002 0000 0000"

static size_t from_hex(const char *hex, uint8_t *bytes)
{
    size_t size = 0;

    for (; *(hex += strspn(hex, " ")); hex += 2)
        bytes[size++] = (uint8_t)strtoul((char[]){hex[0], hex[1], 0}, NULL, 16);
    return size;
}

/* `header` starts at the presence words; `missing` bytes of the frame were not captured. */
static struct frame parse(const char *header, const char *body, size_t missing)
{
    uint8_t bytes[256] = {0};
    size_t size = 4 + from_hex(header, bytes + 4);
    struct frame frame;

    bytes[2] = (uint8_t)size;
    size += from_hex(body, bytes + size);
    CHECK(radiotap_parse(bytes, size, size + missing, &frame));
    return frame;
}

TEST(fields_are_aligned_after_extended_bitmaps)
{
    /* TSF, flags, rate, channel and signal; then a second antenna's signal. */
    struct frame frame = parse("2f0000a0 20000000 ffffffff 0102030405060708 10 30 3c144001 c4 b0",
                               ACK "00000000", 0);

    CHECK(frame.tsf_us == 0x0807060504030201);
    CHECK_EQ(phy_kbps(&frame.rate), 24000);
    CHECK_EQ(frame.frequency_mhz, 5180);
    CHECK_EQ(frame.signal_dbm, -60);
    CHECK_EQ(frame.kind, KIND_ACK);
    CHECK_EQ(frame.bytes, 14);
}

TEST(vendor_namespaces_are_skipped)
{
    struct frame frame =
        parse("020000c0 ff000080 ff0000a0 04000000 00 ff 001122000300 aabbcc 6c", ACK, 0);

    CHECK_EQ(phy_kbps(&frame.rate), 54000);
}

TEST(tlvs_may_hold_ordinary_fields)
{
    struct frame frame = parse("02000010 00 ffffff 22000100 aa ffffff 13000300 070507 ff", QOS, 0);

    CHECK_EQ(phy_kbps(&frame.rate), 150000);
}

TEST(an_unknown_field_hides_only_what_follows)
{
    struct frame frame = parse("04000080 010000a0 20000000 0c ffffffff", ACK, 0);

    CHECK_EQ(phy_kbps(&frame.rate), 6000);
    CHECK_EQ(frame.signal_dbm, 0);
    CHECK_EQ(frame.kind, KIND_ACK);
}

TEST(length_is_what_was_sent)
{
    CHECK_EQ(parse("06000000 10 0c", QOS, 1012).bytes, 1038); /* cut by the snap length */
    CHECK_EQ(parse("06000000 00 0c", QOS, 1008).bytes, 1038); /* no FCS */
    CHECK_EQ(parse("04000000 0c", QOS, 1008).bytes, 1038);    /* no Flags field */
    CHECK_EQ(parse("06000000 30 0c", QOS, 1014).bytes, 1038); /* padded */
    CHECK_EQ(parse("06000000 30 0c", QOS, 1014).payload_bytes, 1000);
    CHECK_EQ(parse("06000000 30 0c", ACK, 4).bytes, 14); /* nothing to pad */
    CHECK_EQ(parse("06000000 10 0c", "", 1038).bytes, 1038);
}

TEST(a_bad_fcs_has_a_length_but_no_addresses)
{
    struct frame frame = parse("06000000 50 0c", QOS, 4);

    CHECK(frame.bad_fcs);
    CHECK_EQ(frame.kind, KIND_UNREADABLE);
    CHECK_EQ(frame.transmitter[0], 0);
    CHECK_EQ(frame.bytes, 30);
}

TEST(newer_phys)
{
    struct frame vht = parse("00002000 4500 05 04 92000000 01 00 0000", QOS, 0);
    struct frame he = parse("00008000 a040 0200 002b 0000 1300 0200", QOS, 0);
    struct frame ru = parse("00008000 2340 0200 0007 0000 2500 0100", QOS, 0);

    CHECK_EQ(phy_kbps(&vht.rate), 866667);
    CHECK(vht.rate.ldpc && vht.rate.stbc_streams == 2);
    CHECK_NEAR(phy_kbps(&he.rate), 2268500, 100);
    CHECK_EQ(phy_kbps(&ru.rate), 15000);
    CHECK_EQ(ru.rate.format, HE_TRIGGERED);
    CHECK_EQ(parse("00000800 050007", QOS, 0).rate.phy, PHY_UNKNOWN);          /* MCS not known */
    CHECK_EQ(parse("08000800 e0e30000 070007", QOS, 0).rate.phy, PHY_UNKNOWN); /* 60 GHz */
}

TEST(frames_without_a_psdu)
{
    CHECK_EQ(parse("00000804 070007 00", "", 0).kind, KIND_SOUNDING);
    CHECK_EQ(parse("00000804 070007 01", "", 0).rate.phy, PHY_UNKNOWN);
    CHECK_EQ(parse("00000800 070007", "", 0).bytes, 0);
}

TEST(own_frames)
{
    struct frame frame = parse("00800200 0500 03", QOS, 0);

    CHECK(frame.sent && frame.failed && frame.sent_rts);
    CHECK_EQ(frame.retries, 3);
    CHECK_EQ(frame.rate.phy, PHY_UNKNOWN);
}

TEST(what_is_no_radiotap_is_refused)
{
    static const char *const bad[] = {"",
                                      "00000800",
                                      "01000800 00000000",
                                      "00000400 00000000",
                                      "00000900 00000000",
                                      "00000c00 00000080 00000080"};

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        uint8_t bytes[16];
        size_t size = from_hex(bad[i], bytes);
        struct frame frame;

        CHECK_THAT(!radiotap_parse(bytes, size, size, &frame), "accepted %s", bad[i]);
    }
}

/* Each record has a block of its own size, so that the sanitizer sees any read past it. */
TEST(mutated_frames_are_all_counted)
{
    static const char *const seeds[] = {
        "00002200 0f001800 0102030405060708 10 00 3c144001 070007 ffffff 01000000 0c000000" QOS,
        "00001400 00002000 4500 05 04 92000000 01 00 0000" QOS,
        "00002000 00008001 a240 0600 002b 0000 1300 0200 0080 3000 0000000000000000" QOS,
        "00001000 06800200 10 0c 0400 02 000000 b4002c00 020000000002 020000000001",
        "00001800 060000c0 ff000010 10 0c 001122000200 aabb 22000000" ACK,
    };
    struct channel *channel = channel_new(16);
    uint64_t random = 1, rounds = 100000, timed = 0;

    for (uint64_t i = 0; i < rounds; i++) {
        uint8_t bytes[128];
        size_t size = from_hex(seeds[i / 8 % ARRAY_SIZE(seeds)], bytes);
        struct frame frame;

        for (uint32_t flips = random_below(&random, 4); flips; flips--)
            bytes[random_below(&random, (uint32_t)size)] = (uint8_t)random_next(&random);

        size_t captured = i % 3 ? size : 1 + random_below(&random, (uint32_t)size);
        uint8_t *record = memcpy(malloc(captured), bytes, captured);

        radiotap_parse(record, captured, size + random_below(&random, 3000), &frame);
        free(record);

        struct frame_cost cost = channel_add(channel, &frame, (int64_t)(i * 20));

        timed += cost.timed;
        if (cost.airtime_ns < 0)
            CHECK_THAT(false, "negative airtime in round %d", (int)i);
    }
    CHECK(timed > rounds / 2);
    CHECK_EQ(channel_totals(channel)->frames, rounds);
    CHECK_EQ(channel_totals(channel)->untimed_frames, rounds - timed);
    channel_free(channel);
}
