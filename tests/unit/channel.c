/* Frame exchanges on 5 GHz, with times worked out by hand. */
#include "qolsr/channel.h"

#include "tests/support/test.h"

#define CONTENTION 101.5
#define SIFS       16
#define DATA       376 /* 1064 bytes at 24 Mbit/s */
#define SHORT      28  /* RTS, CTS or ACK at 24 Mbit/s */
#define BLOCK_ACK  32
#define EXCHANGE   (CONTENTION + DATA + SIFS + SHORT)

/* Four 1064-byte frames at MCS 7: 4272 bytes with their delimiters. */
#define AGGREGATE          (36 + 132 * 4)
#define AGGREGATE_EXCHANGE (CONTENTION + AGGREGATE + SIFS + BLOCK_ACK)

#define COST(...)                                                                                  \
    totals_of((struct frame[]){__VA_ARGS__}, count_of(sizeof((struct frame[]){__VA_ARGS__})), 1000)
#define BUSY_US(...) busy_us(COST(__VA_ARGS__))

static const struct probe_tuning tuning = {1000, 1000, 0, 200};
static const uint8_t us[MAC_SIZE] = {2, 0, 0, 0, 0, 1}, peer[MAC_SIZE] = {2, 0, 0, 0, 0, 2};

static struct frame frame(enum frame_kind kind, uint8_t from, uint8_t to)
{
    struct frame frame = {
        .rate = phy_legacy(24000, false),
        .frequency_mhz = 5180,
        .kind = kind,
        .bytes = kind == KIND_RTS         ? RTS_BYTES
                 : kind == KIND_BLOCK_ACK ? BLOCK_ACK_BYTES
                                          : ACK_BYTES,
        .transmitter = {from ? 2 : 0, 0, 0, 0, 0, from},
        .receiver = {2, 0, 0, 0, 0, to},
        .reply_bytes = kind == KIND_DATA || kind == KIND_RTS ? ACK_BYTES : 0,
    };

    if (kind == KIND_DATA) {
        frame.bytes = 1064;
        frame.payload_bytes = 1028;
    }
    return frame;
}

static struct frame data(uint8_t from, uint8_t to)
{
    return frame(KIND_DATA, from, to);
}

static struct frame ack(uint8_t to)
{
    return frame(KIND_ACK, 0, to);
}

static struct frame sent(void)
{
    struct frame own = data(1, 2);

    own.sent = true;
    return own;
}

/* A negative reference stands for a driver that does not mark aggregates. */
static struct frame subframe(int reference, uint64_t tsf_us)
{
    struct frame ht = data(2, 1);

    ht.rate = (struct phy_rate){PHY_HT, .mcs = 7};
    ht.qos = ht.has_tsf = true;
    ht.tsf_us = tsf_us;
    ht.in_aggregate = reference >= 0;
    ht.aggregate_reference = (uint32_t)reference;
    return ht;
}

#define FOUR(reference, tsf_us)                                                                    \
    subframe(reference, tsf_us), subframe(reference, tsf_us), subframe(reference, tsf_us),         \
        subframe(reference, tsf_us)

static struct channel_totals totals_of(const struct frame *frames, size_t count, int64_t gap_us)
{
    struct channel *channel = channel_new(8);

    for (size_t i = 0; i < count; i++)
        channel_add(channel, &frames[i], (int64_t)i * gap_us);

    struct channel_totals totals = *channel_totals(channel);

    channel_free(channel);
    return totals;
}

static size_t count_of(size_t size)
{
    return size / sizeof(struct frame);
}

static double busy_us(struct channel_totals totals)
{
    return (double)totals.busy_ns / NS_PER_US;
}

TEST(an_ack_counts_once_whether_captured_or_not)
{
    struct frame slow = ack(2), broadcast = data(2, 0);

    slow.rate.legacy_kbps = 6000;
    broadcast.reply_bytes = 0;
    CHECK_EQ(BUSY_US(data(2, 1)), EXCHANGE);
    CHECK_EQ(BUSY_US(data(2, 1), ack(2)), EXCHANGE);
    CHECK_EQ(BUSY_US(data(2, 1), slow), EXCHANGE - SHORT + 44);
    CHECK_EQ(BUSY_US(data(2, 1), ack(3)), EXCHANGE + SIFS + SHORT);
    CHECK_EQ(BUSY_US(broadcast), CONTENTION + DATA);
    CHECK_EQ(COST(data(2, 1)).airtime_ns, DATA * NS_PER_US);
    CHECK_EQ(COST(data(2, 1), ack(2)).airtime_ns, (DATA + SHORT) * NS_PER_US);
}

TEST(protection_contends_once)
{
    struct frame rts = frame(KIND_RTS, 2, 1), cts = frame(KIND_CTS, 0, 2);
    double whole = EXCHANGE + 2 * (SHORT + SIFS);

    CHECK_EQ(BUSY_US(rts, cts, data(2, 1), ack(2)), whole);
    CHECK_EQ(BUSY_US(rts, data(2, 1)), whole);
    CHECK_EQ(BUSY_US(cts, data(2, 1), ack(2)), EXCHANGE + SHORT + SIFS);
    CHECK_EQ(BUSY_US(rts, rts, cts, data(2, 1)), whole + CONTENTION + 2 * SHORT + SIFS);

    /* The data could not be decoded, but the reservation tells its length. */
    cts.reserved_us = SIFS + DATA + SIFS + SHORT;
    CHECK_EQ(BUSY_US(rts, cts, ack(2)), whole);
    CHECK_EQ(BUSY_US(rts, cts, data(2, 1), ack(2)), whole);
}

TEST(fragments_follow_without_contention)
{
    struct frame first = data(2, 1);

    first.more_fragments = true;
    CHECK_EQ(BUSY_US(first, ack(2), data(2, 1), ack(2)), 2 * EXCHANGE - CONTENTION + SIFS);
}

TEST(retries_back_off_longer)
{
    struct frame again = data(2, 1), own = sent();

    again.retry = true;
    own.retries = 2;
    CHECK_EQ(BUSY_US(data(2, 1), again), 2 * EXCHANGE + 72);
    CHECK_EQ(BUSY_US(own), 3 * EXCHANGE + 72 + 216);
}

TEST(own_frames_come_after_their_replies)
{
    struct frame guarded = sent();

    guarded.sent_rts = true;
    CHECK_EQ(BUSY_US(ack(1), sent()), EXCHANGE);
    CHECK_EQ(BUSY_US(ack(1), ack(1), data(3, 4), ack(3), sent(), sent()), 3 * EXCHANGE);
    CHECK_EQ(BUSY_US(sent(), frame(KIND_CTS, 0, 1), ack(1), guarded),
             2 * EXCHANGE + 2 * (SHORT + SIFS));
}

TEST(frames_without_a_rate_are_reported)
{
    struct frame own = sent();

    own.rate = (struct phy_rate){0};

    struct frame malformed = {0};
    struct channel_totals totals = COST(own, data(2, 1), own, malformed);

    CHECK_EQ(totals.frames, 4);
    CHECK_EQ(totals.untimed_frames, 3);
    CHECK_EQ(totals.estimated_frames, 1);
    CHECK_EQ(totals.airtime_ns, DATA * NS_PER_US);
    CHECK_EQ(totals.busy_ns, 2 * EXCHANGE * NS_PER_US);
}

TEST(a_bad_fcs_takes_its_time)
{
    struct frame bad = {phy_legacy(24000, false), 1064, .bad_fcs = true};
    struct frame within = {subframe(1, 5).rate, 1064, .bad_fcs = true, .in_aggregate = true,
                           .aggregate_reference = 1};

    CHECK_EQ(BUSY_US(bad), EXCHANGE);
    CHECK_EQ(BUSY_US(within, subframe(1, 5), within, subframe(1, 5)), AGGREGATE_EXCHANGE);
    CHECK_EQ(COST(bad, within).bad_fcs_frames, 2);
}

TEST(an_aggregate_has_one_preamble_and_one_contention)
{
    CHECK_EQ(COST(FOUR(1, 5)).airtime_ns, AGGREGATE * NS_PER_US);
    CHECK_EQ(BUSY_US(FOUR(1, 5)), AGGREGATE_EXCHANGE);
    CHECK_EQ(BUSY_US(FOUR(1, 5), frame(KIND_BLOCK_ACK, 1, 2)), AGGREGATE_EXCHANGE);
    CHECK_EQ(BUSY_US(FOUR(1, 5), FOUR(2, 5)), 2 * AGGREGATE_EXCHANGE);
    CHECK_EQ(COST(FOUR(1, 5), FOUR(2, 900), subframe(3, 1800)).aggregates, 2);
}

TEST(aggregates_are_told_apart_however_drivers_mark_them)
{
    const uint64_t none = UINT64_MAX;

    /* A reference that never changes, with one stamp for all or one for each. */
    CHECK_EQ(BUSY_US(FOUR(0, 5), FOUR(0, 800)), 2 * AGGREGATE_EXCHANGE);
    CHECK_EQ(BUSY_US(subframe(0, 5), subframe(0, 172), subframe(0, 303), subframe(0, 435)),
             AGGREGATE_EXCHANGE);

    /* No reference: equal stamps, a stamp on the first, or a stamp on the last. */
    CHECK_EQ(BUSY_US(FOUR(-1, 5), FOUR(-1, 800)), 2 * AGGREGATE_EXCHANGE);
    CHECK_EQ(
        BUSY_US(subframe(-1, 5), subframe(-1, 0), subframe(-1, 0), subframe(-1, 0), FOUR(-1, 800)),
        2 * AGGREGATE_EXCHANGE);
    CHECK_EQ(BUSY_US(FOUR(-1, 5), subframe(-1, none), subframe(-1, none), subframe(-1, none),
                     subframe(-1, 800)),
             2 * AGGREGATE_EXCHANGE);

    /* No marks at all: by the time of capture. */
    struct frame bare[4] = {FOUR(-1, 0)};

    for (size_t i = 0; i < ARRAY_SIZE(bare); i++)
        bare[i].has_tsf = false;
    CHECK_EQ(totals_of(bare, 4, 10).busy_ns, AGGREGATE_EXCHANGE * NS_PER_US);
    CHECK_EQ(totals_of(bare, 4, 400).aggregates, 0);
}

TEST(frequent_small_aggregates_would_merge_and_rare_ones_would_not)
{
    struct frame frames[20];

    for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
        frames[i] = subframe((int)i, 5 + 500 * i);

    struct channel_totals often = totals_of(frames, 20, 500), rarely = totals_of(frames, 20, 20000);

    CHECK_EQ(often.exchanges, 2);
    CHECK(often.firm_ns < often.busy_ns / 2);
    CHECK_EQ(rarely.exchanges, 20);
    CHECK_EQ(rarely.firm_ns, rarely.busy_ns);
}

/* The shares are ns-3's, from `make accuracy`: one rival at 20, 40, 60 and 80 % of its goodput. */
TEST(the_share_left_beside_a_steady_rival_is_that_of_ns3)
{
    static const struct {
        struct phy_rate rate;
        uint32_t ip_bytes;
        double on_air[4], left[4];
    } cases[] = {
        {{PHY_HT, .mcs = 14, .width_mhz = 40},
         1400,
         {0.416, 0.573, 0.698, 0.819},
         {0.672, 0.532, 0.325, 0.099}},
        {{PHY_VHT, .mcs = 6, .width_mhz = 40},
         1200,
         {0.328, 0.571, 0.708, 0.838},
         {0.702, 0.517, 0.313, 0.110}},
        {{PHY_VHT, .mcs = 8, .streams = 2, .width_mhz = 80},
         900,
         {0.432, 0.533, 0.639, 0.737},
         {0.634, 0.528, 0.286, 0.050}},
    };

    for (size_t i = 0; i < 4 * ARRAY_SIZE(cases); i++) {
        const struct phy_rate *rate = &cases[i / 4].rate;
        uint32_t bytes = cases[i / 4].ip_bytes;
        struct rivals rival = contest_steady_rival(rate, bytes, cases[i / 4].on_air[i % 4]);
        double left = cases[i / 4].left[i % 4];

        CHECK_NEAR(contest_share_left(&rival, rate, bytes), left, MAX(left * 0.08, 0.025));
    }
}

TEST(more_airtime_never_leaves_more)
{
    for (uint8_t mcs = 0; mcs < 12; mcs++) {
        struct phy_rate rate = {PHY_HE, .mcs = mcs, .streams = 1 + mcs % 2,
                                .width_mhz = (uint16_t)(20 << mcs % 4)};
        double before = 1;

        for (int percent = 0; percent <= 100; percent++) {
            struct rivals rival = contest_steady_rival(&rate, 1500, percent / 100.0);
            double left = contest_share_left(&rival, &rate, 1500);

            CHECK(left >= 0 && left <= before + 0.002);
            before = left;
        }
        CHECK_EQ(before, 0);
    }
}

TEST(heavy_talkers_outlast_a_flood_of_addresses)
{
    struct channel *channel = channel_new(64);
    struct frame heavy = data(2, 1), stray = data(3, 1);
    const struct talker *talker;
    uint64_t heavy_frames = 0;
    size_t count = 0;

    for (uint32_t i = 1; i <= 20000; i++) {
        memcpy(stray.transmitter + 1, &i, sizeof(i));
        channel_add(channel, i % 10 == 1 ? &heavy : &stray, i);
    }
    for (size_t cursor = 0; (talker = channel_next_talker(channel, &cursor)); count++)
        if (!memcmp(talker->station.mac, peer, MAC_SIZE))
            heavy_frames = talker->frames;
    CHECK_EQ(count, 64);
    CHECK_EQ(heavy_frames, 2000);
    channel_free(channel);
}

/* One second of `own` real-time packets of ours, and `others` of other stations. */
static struct load second(struct channel *channel, struct stations *stations, int own, int others,
                          uint64_t dropped)
{
    struct traffic traffic = {.tx_packets = own, .tx_bytes = own * 1028.0};

    for (int i = 0; i < own + others; i++) {
        struct frame next = i < own ? data(1, 2) : data(3, 4);

        channel_add(channel, &next, i);
    }
    channel_update_stations(channel, stations, &tuning);
    return channel_load(channel, stations, &(struct interval){1000, traffic, traffic}, dropped);
}

TEST(frames_become_a_load_and_links)
{
    struct channel *channel = channel_new(16);
    struct stations stations = {0};
    struct probe_link link;

    channel_set_address(channel, us);
    second(channel, &stations, 1, 0, 0);

    struct load load = second(channel, &stations, 500, 0, 0);

    CHECK_NEAR(load.busy, 500 * EXCHANGE / 1e6, 1e-6);
    CHECK_NEAR(load.realtime, load.busy, 1e-6);
    CHECK_NEAR(load.tx, 500 * DATA / 1e6, 1e-6);
    CHECK_EQ(load.use_kbps, 500 * 1028 * 8 / 1000.0);

    load = second(channel, &stations, 500, 400, 0);
    CHECK_NEAR(load.busy - load.realtime, 400 * EXCHANGE / 1e6, 0.002);
    CHECK_NEAR(load.rx, 400 * DATA / 1e6, 1e-6);
    CHECK_NEAR(second(channel, &stations, 0, 300, 900).busy, 1200 * EXCHANGE / 1e6, 0.002);

    REQUIRE(stations_link(&stations, peer, &link));
    CHECK_EQ(link.rate_kbps, 24000);
    CHECK_EQ(link.mean_frame_bytes, 1028);
    CHECK_NEAR(link.goodput_kbps[FRAME_SMALL], 132 * 8000 / (EXCHANGE - DATA + 80), 1);
    CHECK_NEAR(link.goodput_kbps[FRAME_AVERAGE], 1028 * 8000 / EXCHANGE, 1);
    CHECK_NEAR(link.goodput_kbps[FRAME_LARGE], 1500 * 8000 / (EXCHANGE - DATA + 536), 1);
    CHECK(!stations_link(&stations, us, &link));
    stations_free(&stations);
    channel_free(channel);
}

TEST(own_traffic_counts_when_the_monitor_does_not_show_it)
{
    struct channel *channel = channel_new(16);
    struct interval interval = {1000, .all = {.tx_packets = 500, .tx_bytes = 500 * 1028}};

    CHECK_NEAR(channel_load(channel, &(struct stations){0}, &interval, 0).busy,
               500 * EXCHANGE / 1e6, 1e-6);
    channel_free(channel);
}
