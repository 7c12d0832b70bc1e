/* Drivers' quirks, as netlink messages through the real parser. */
#include "qolsr/nl80211.h"

#include <linux/nl80211.h>
#include <netlink/genl/genl.h>

#include "tests/support/test.h"

#define ABSENT UINT64_MAX
#define MHZ    5180

static const struct probe_tuning tuning = {1000, 1000, 0, 200};
static const struct wifi_iface adhoc = {NL80211_IFTYPE_ADHOC, MHZ, 0};
static const uint8_t peer[MAC_SIZE] = {2, 0, 0, 0, 0, 2};

struct entry {
    uint64_t time, busy, rx, tx;
    uint32_t mhz; /* 0: MHZ */
    bool not_in_use, no_channel;
};

struct driver {
    struct survey survey;
    struct wifi_iface iface;
    time_ms now;
};

static struct nl_msg *new_message(void)
{
    struct nl_msg *message = nlmsg_alloc();

    genlmsg_put(message, 0, 0, 30, 0, NLM_F_MULTI, 0, 0);
    nla_put_u32(message, NL80211_ATTR_IFINDEX, 3);
    return message;
}

static void put_time(struct nl_msg *message, int type, uint64_t ms)
{
    if (ms != ABSENT)
        nla_put_u64(message, type, ms);
}

static void parse_entry(const struct entry *entry, const struct wifi_iface *iface,
                        struct survey_reading *reading)
{
    struct nl_msg *message = new_message();
    struct nlattr *info = nla_nest_start(message, NL80211_ATTR_SURVEY_INFO);

    if (!entry->no_channel)
        nla_put_u32(message, NL80211_SURVEY_INFO_FREQUENCY, entry->mhz ? entry->mhz : MHZ);
    if (!entry->not_in_use)
        nla_put_flag(message, NL80211_SURVEY_INFO_IN_USE);
    put_time(message, NL80211_SURVEY_INFO_TIME, entry->time);
    put_time(message, NL80211_SURVEY_INFO_TIME_BUSY, entry->busy);
    put_time(message, NL80211_SURVEY_INFO_TIME_RX, entry->rx);
    put_time(message, NL80211_SURVEY_INFO_TIME_TX, entry->tx);
    nla_nest_end(message, info);
    nl80211_parse_survey(nlmsg_hdr(message), nlmsg_hdr(message)->nlmsg_len, iface, reading);
    nlmsg_free(message);
}

/* A dump a second later, with the entry between two of other channels. */
static bool answer(struct driver *driver, struct entry entry)
{
    struct survey_reading reading = {0};

    parse_entry(&(struct entry){90, 80, 0, 0, 5170, .not_in_use = true}, &driver->iface, &reading);
    parse_entry(&entry, &driver->iface, &reading);
    parse_entry(&(struct entry){90, 80, 0, 0, 5825, .not_in_use = true}, &driver->iface, &reading);
    return survey_update(&driver->survey, &reading, driver->now += 1000);
}

#define ANSWER(driver, ...) answer(&(driver), (struct entry){.time = __VA_ARGS__})

/* One that has given a good reading, and stands at 51000, 5300, 3200, 1100. */
static struct driver working(void)
{
    struct driver driver = {0};

    CHECK(!ANSWER(driver, 50000, 5000, 3000, 1000));
    CHECK_EQ(driver.survey.state, SURVEY_PENDING);
    CHECK(ANSWER(driver, 51000, 5300, 3200, 1100));
    return driver;
}

TEST(ath9k_is_cumulative)
{
    struct driver driver = working();

    CHECK_EQ(driver.survey.state, SURVEY_GOOD);
    CHECK_EQ(driver.survey.busy, 0.3);
    CHECK_EQ(driver.survey.rx, 0.2);
    CHECK_EQ(driver.survey.tx, 0.1);
}

TEST(ath9k_is_zeroed_on_a_channel_change)
{
    struct driver driver = working();

    CHECK(!ANSWER(driver, 900, 800, 0, 0, 5200));
    CHECK_EQ(driver.survey.state, SURVEY_GOOD);
    CHECK_EQ(driver.survey.busy, 0.3);
    CHECK(ANSWER(driver, 1900, 900, 0, 0, 5200));
    CHECK_EQ(driver.survey.busy, 0.1);

    /* Away and back between two readings. */
    CHECK(!ANSWER(driver, 1000, 500, 0, 0, 5200));
    CHECK(ANSWER(driver, 2000, 700, 0, 0, 5200));
    CHECK_EQ(driver.survey.busy, 0.2);
}

TEST(ath10k_takes_three_seconds)
{
    struct driver driver = working();

    driver.now += 3000;
    CHECK(ANSWER(driver, 52000, 5800, 3200, 1100)); /* read before the wait */
    CHECK(ANSWER(driver, 56000, 6800, 3200, 1100));
    CHECK_EQ(driver.survey.busy, 0.25);
}

TEST(ath10k_scans_overwrite_the_counters)
{
    struct driver driver = working();

    CHECK(!ANSWER(driver, 48, 45, 0, 0));
    CHECK(!ANSWER(driver, 53000, 5900, 3600, 1300));
    CHECK_EQ(driver.survey.state, SURVEY_GOOD);
    CHECK(ANSWER(driver, 54000, 6300, 3800, 1400));
    CHECK_EQ(driver.survey.busy, 0.4);
}

TEST(ath10k_ct_clears_on_each_read)
{
    struct driver driver = {0};

    ANSWER(driver, 70000, 100, 0, 0);
    CHECK(!ANSWER(driver, 1001, 400, 0, 0));
    for (uint64_t i = 0; i < 6; i++) {
        CHECK(ANSWER(driver, 1002 + i % 3 * 20, 401 + i, 0, 0));
        CHECK_NEAR(driver.survey.busy, 0.4, 0.02);
    }
    CHECK_EQ(driver.survey.state, SURVEY_GOOD);
}

TEST(mt76_own_transmissions_count_once)
{
    struct driver included = working(), left_out = working();

    CHECK(ANSWER(included, 52000, 6000, 3400, 1600));
    CHECK(ANSWER(left_out, 52000, 5500, 3400, 1600));
    CHECK_NEAR(included.survey.busy, 0.7, 1e-9);
    CHECK_NEAR(left_out.survey.busy, 0.7, 1e-9);
}

TEST(mt76_may_give_no_rx)
{
    struct driver driver = working();

    CHECK(ANSWER(driver, 52000, 5900, ABSENT, 1200));
    CHECK_EQ(driver.survey.busy, 0.6);
    CHECK_EQ(driver.survey.rx, 0);
}

TEST(mt7981_underflows)
{
    struct driver driver = working();

    CHECK(ANSWER(driver, 52000, 5900, ABSENT - 9, 1200));
    CHECK_EQ(driver.survey.rx, 0);
    CHECK(!ANSWER(driver, 53000, ABSENT - 9, 0, 1200));
    CHECK(!ANSWER(driver, ABSENT - 1, ABSENT - 5, 0, 1200));
    CHECK_EQ(driver.survey.busy, 0.6);
}

TEST(iwlwifi_has_no_busy_time_and_no_channel)
{
    struct driver driver = {.iface = adhoc}, other = {0};

    CHECK(!ANSWER(driver, 5000, ABSENT, 100, 100, .no_channel = true, .not_in_use = true));
    CHECK_EQ(driver.survey.state, SURVEY_BAD);
    CHECK_CONTAINS(driver.survey.fault, "does not cover the channel");
    CHECK(!ANSWER(other, 5000, ABSENT, 100, 100));
    CHECK_CONTAINS(other.survey.fault, "no busy time");
}

TEST(brcmfmac_is_never_asked)
{
    CHECK(!nl80211_may_survey("brcmfmac"));
    CHECK(nl80211_may_survey("ath9k"));
}

TEST(rtw88_has_none)
{
    struct survey survey = {0};

    CHECK(!survey_update(&survey, &(struct survey_reading){0}, 0));
    CHECK_EQ(survey.state, SURVEY_BAD);
    CHECK_CONTAINS(survey.fault, "empty");
}

TEST(hwsim_is_frozen)
{
    /* The second time is one period, and must not pass for counters that are cleared. */
    for (uint64_t time = 120; time <= 1000; time += 880) {
        struct driver driver = {.iface = adhoc};

        for (int i = 0; i < 5; i++)
            CHECK(!ANSWER(driver, time, time / 8, ABSENT, ABSENT, .not_in_use = true));
        CHECK_EQ(driver.survey.state, SURVEY_BAD);
        CHECK_CONTAINS(driver.survey.fault, "frozen");
    }
}

TEST(a_survey_goes_stale_and_comes_back)
{
    struct driver driver = working();

    for (int i = 1; i <= 3; i++) {
        ANSWER(driver, 51000, 5300, 3200, 1100);
        CHECK_EQ(driver.survey.state, i < 3 ? SURVEY_GOOD : SURVEY_BAD);
    }
    for (uint64_t i = 1; i <= 3; i++) {
        ANSWER(driver, 51000 + 1000 * i, 5300, 3200, 1100);
        CHECK_EQ(driver.survey.state, i < 3 ? SURVEY_BAD : SURVEY_GOOD);
    }
}

struct counts {
    uint32_t packets, retries, failures;
    uint32_t units; /* of 100 kbit/s */
    int mcs_type, nss_type, width_type;
    uint8_t mcs, nss;
};

static struct nl_msg *station_message(struct counts counts)
{
    struct nl_msg *message = new_message();

    nla_put(message, NL80211_ATTR_MAC, MAC_SIZE, peer);

    struct nlattr *info = nla_nest_start(message, NL80211_ATTR_STA_INFO);

    nla_put_u8(message, NL80211_STA_INFO_SIGNAL, (uint8_t)-61);
    nla_put_u32(message, NL80211_STA_INFO_EXPECTED_THROUGHPUT, 9700);
    nla_put_u32(message, NL80211_STA_INFO_TX_PACKETS, counts.packets);
    nla_put_u64(message, NL80211_STA_INFO_TX_BYTES64, counts.packets * (1028ULL + 34));
    nla_put_u32(message, NL80211_STA_INFO_TX_RETRIES, counts.retries);
    nla_put_u32(message, NL80211_STA_INFO_TX_FAILED, counts.failures);

    struct nlattr *rate = nla_nest_start(message, NL80211_STA_INFO_TX_BITRATE);

    nla_put_u32(message, NL80211_RATE_INFO_BITRATE32, counts.units);
    if (counts.mcs_type)
        nla_put_u8(message, counts.mcs_type, counts.mcs);
    if (counts.nss_type)
        nla_put_u8(message, counts.nss_type, counts.nss);
    if (counts.width_type)
        nla_put_flag(message, counts.width_type);
    nla_nest_end(message, rate);
    nla_nest_end(message, info);
    return message;
}

static struct probe_link dump(struct stations *stations, struct counts counts)
{
    struct nl_msg *message = station_message(counts);
    struct station station;
    struct probe_link link = {0};

    CHECK(
        nl80211_parse_station(nlmsg_hdr(message), nlmsg_hdr(message)->nlmsg_len, &adhoc, &station));
    nlmsg_free(message);
    stations_update(stations, &station, 1, &tuning);
    CHECK(stations_link(stations, peer, &link));
    return link;
}

TEST(station_rates_of_every_phy)
{
    static const struct {
        struct counts counts;
        uint32_t kbps;
    } cases[] = {
        {{.units = 55}, 5500},
        {{.units = 540}, 54000},
        {{.units = 2700, NL80211_RATE_INFO_MCS, 0, NL80211_RATE_INFO_40_MHZ_WIDTH, 15, 0}, 270000},
        {{.units = 7800,
          NL80211_RATE_INFO_VHT_MCS,
          NL80211_RATE_INFO_VHT_NSS,
          NL80211_RATE_INFO_80_MHZ_WIDTH,
          9,
          2},
         780000},
        {{.units = 2867, NL80211_RATE_INFO_HE_MCS, NL80211_RATE_INFO_HE_NSS, 0, 11, 2}, 286765},
        {{.units = 4333}, 433333}, /* a speed alone */
        {{.units = 0}, 0},
    };
    struct stations stations = {0};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct probe_link link = dump(&stations, cases[i].counts);

        CHECK_EQ(link.rate_kbps, cases[i].kbps);
        CHECK_EQ(link.signal_dbm, -61);
        CHECK(link.goodput_kbps[FRAME_LARGE] >= cases[i].kbps / 2);
        CHECK(link.goodput_kbps[FRAME_LARGE] <= cases[i].kbps);
    }
    stations_free(&stations);
}

TEST(retries_and_failures_lower_goodput)
{
    struct stations stations = {0};

    /* The byte count passes 2^32 on the way. */
    struct probe_link clean = dump(&stations, (struct counts){4044000, 900, 90, .units = 240});
    struct probe_link retried = dump(&stations, (struct counts){4045000, 1400, 90, .units = 240});
    struct probe_link quiet = dump(&stations, (struct counts){4045000, 1400, 90, .units = 240});
    struct probe_link failing = dump(&stations, (struct counts){4046000, 1900, 590, .units = 240});
    struct probe_link reset = dump(&stations, (struct counts){3, 0, 0, .units = 240});

    CHECK_EQ(clean.retry_permille, 0);
    CHECK_EQ(retried.retry_permille, 500);
    CHECK_EQ(retried.mean_frame_bytes, 1028);
    CHECK_NEAR(retried.goodput_kbps[FRAME_LARGE], clean.goodput_kbps[FRAME_LARGE] * 0.62, 200);
    CHECK_EQ(quiet.retry_permille, 500);
    CHECK_NEAR(failing.goodput_kbps[FRAME_LARGE], retried.goodput_kbps[FRAME_LARGE] / 2.0, 1);
    CHECK_EQ(reset.retry_permille, 500);

    stations_update(&stations, NULL, 0, &tuning);
    CHECK(!stations_link(&stations, peer, &clean));
    stations_free(&stations);
}

/* 1000 exchanges of 1028 bytes at 24 Mbit/s are 404 ms on the air, and keep it busy for 521.5. */
TEST(a_survey_gains_the_contention_it_cannot_see)
{
    struct stations stations = {0};
    struct driver driver = working();
    struct traffic voice = {.tx_packets = 1000, .tx_bytes = 1028000};

    dump(&stations, (struct counts){0, .units = 240});
    dump(&stations, (struct counts){1000, .units = 240});
    ANSWER(driver, 52000, 5704, 3228, 1476);

    struct load load =
        survey_load(&driver.survey, &stations, &(struct interval){1000, voice, voice});

    CHECK_NEAR(load.busy, 0.5215, 0.003);
    CHECK_NEAR(load.realtime, 0.5215, 1e-6);
    CHECK_EQ(load.use_kbps, 8224);
    stations_free(&stations);
}

/* Thirty per cent of foreign airtime, beside a neighbour that sends a few small packets. */
TEST(a_few_small_packets_say_nothing_of_foreign_traffic)
{
    static const struct phy_rate rates[] = {
        {PHY_HT, .mcs = 0},
        {PHY_HT, .mcs = 7},
        {PHY_HT, .mcs = 15, .width_mhz = 40},
        {PHY_VHT, .mcs = 9, .streams = 2, .width_mhz = 80},
        {PHY_HE, .mcs = 11, .streams = 2, .width_mhz = 80},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
        struct station station = {.tx_rate = rates[i], .rx_rate = rates[i]};
        struct stations stations = {0};
        struct driver driver = working();

        stations_update(&stations, &station, 1, &tuning);
        station.tx_packets = station.rx_packets = 5;
        station.tx_bytes = station.rx_bytes = 400;
        stations_update(&stations, &station, 1, &tuning);
        ANSWER(driver, 52000, 5600, 3500, 1100);

        struct load load = survey_load(&driver.survey, &stations,
                                       &(struct interval){1000, .all = {5, 400, 5, 400}});

        CHECK(load.busy > 0.299 && load.busy <= 0.42);
        CHECK_NEAR(load.busy - load.contention, 0.3, 0.002);
        stations_free(&stations);
    }
}

TEST(a_survey_that_misses_our_own_traffic_is_distrusted)
{
    struct driver driver = working();

    driver.survey.least_busy = 0.3;
    for (uint64_t i = 1; i <= 3; i++)
        CHECK(!ANSWER(driver, 51000 + 1000 * i, 5300, 3200, 1100));
    CHECK_EQ(driver.survey.state, SURVEY_BAD);
    CHECK_EQ(driver.survey.distrusted, QUIRK_BIT(QUIRK_SURVEY_MISSES_TRAFFIC));
    CHECK_EQ(driver.survey.busy, 0.3);
}

/* Attributes of a rate by their numbers, as some are newer than our headers. */
enum {
    HT = 2,
    VHT = 6,
    VHT_NSS,
    MHZ_80,
    MHZ_10 = 11,
    MHZ_5,
    HE,
    HE_NSS,
    HE_GI,
    HE_RU = 17,
    MHZ_320,
    EHT,
    EHT_NSS,
    EHT_GI,
    EHT_RU,
    S1G,
    S1G_NSS,
    MHZ_1,
    MHZ_2,
    MHZ_16 = 29,
    NEWER,
    MLO_LINKS = 312
};

struct rate {
    uint32_t units;
    uint8_t attributes[5][2];
};

static void put_rate(struct nl_msg *message, const struct rate *rate)
{
    struct nlattr *info = nla_nest_start(message, NL80211_ATTR_STA_INFO);
    struct nlattr *nest = nla_nest_start(message, NL80211_STA_INFO_TX_BITRATE);

    if (rate->units)
        nla_put_u32(message, NL80211_RATE_INFO_BITRATE32, rate->units);
    for (size_t i = 0; i < 5 && rate->attributes[i][0]; i++)
        nla_put_u8(message, rate->attributes[i][0], rate->attributes[i][1]);
    nla_nest_end(message, nest);
    nla_put_u32(message, NL80211_STA_INFO_TX_PACKETS, 10);
    nla_nest_end(message, info);
}

static struct phy_rate parsed(struct rate rate, uint16_t narrow_mhz, bool scaled)
{
    struct nl_msg *message = new_message();
    struct wifi_iface iface = {NL80211_IFTYPE_ADHOC, MHZ, narrow_mhz};
    struct station station = {0};

    nla_put(message, NL80211_ATTR_MAC, MAC_SIZE, peer);
    put_rate(message, &rate);
    CHECK((scaled ? nl80211_parse_scaled_station : nl80211_parse_station)(
        nlmsg_hdr(message), nlmsg_hdr(message)->nlmsg_len, &iface, &station));
    nlmsg_free(message);
    return station.tx_rate;
}

/* The speeds are those of the standard's tables. */
TEST(every_rate_that_nl80211_can_send)
{
    static const struct {
        struct rate rate;
        const char *phy;
        uint32_t kbps;
    } cases[] = {
        {{3, {{S1G, 0}, {S1G_NSS, 1}, {MHZ_1}}}, "ah", 300},
        {{1, {{S1G, 10}, {S1G_NSS, 1}, {MHZ_1}}}, "ah", 150},
        {{72, {{S1G, 7}, {MHZ_2}, {NL80211_RATE_INFO_SHORT_GI}}}, "ah", 7222},
        {{1560, {{S1G, 9}, {S1G_NSS, 2}, {MHZ_16}}}, "ah", 156000},
        {{.units = 27}, "ah", 2700},
        {{57647, {{EHT, 13}, {EHT_NSS, 2}, {EHT_GI, 0}, {MHZ_320}}}, "be", 5764700},
        {{86, {{EHT, 0}, {EHT_NSS, 1}}}, "be", 8600},
        {{43, {{EHT, 15}, {EHT_NSS, 1}}}, "be", 4265},
        {{86, {{EHT, 14}, {EHT_NSS, 1}, {MHZ_80}}}, "be", 8600},
        {{0, {{EHT, 13}, {EHT_NSS, 1}, {EHT_GI, 2}, {EHT_RU, 7}}}, "be", 438750},
        {{125, {{HE, 9}, {HE_NSS, 1}, {HE_RU, 0}}}, "ax", 11765},
        {{0, {{HE, 7}, {HE_NSS, 2}, {HE_GI, 1}, {HE_RU, 2}}}, "ax", 70833},
        {{57647, {{NEWER, 13}, {MHZ_320}}}, "be", 5764700},
        {{540, {{MHZ_10}}}, "a", 27000},
        {{60, {{MHZ_10}}}, "a", 3000},
        {{10, {{MHZ_10}}}, "b", 500},
        {{5, {{MHZ_10}}}, "b", 500},
        {{23, {{MHZ_5}}}, "a", 2250},
        {{90, {{MHZ_5}}}, "a", 2250},
        {{135, {{MHZ_5}}}, "a", 13500},
        {{650, {{HT, 7}, {MHZ_10}}}, "n", 32500},
        {{4333, {{VHT, 77}}}, "ac", 433333},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct phy_rate rate = parsed(cases[i].rate, 0, false);

        CHECK_TEXT(phy_name(&rate), cases[i].phy);
        CHECK_NEAR(phy_kbps(&rate), cases[i].kbps, cases[i].kbps / 1000.0);
        CHECK(goodput_kbps(&rate, 1500, 0) > cases[i].kbps * 0.4);
        CHECK(goodput_kbps(&rate, 1500, 0) < cases[i].kbps);
    }
    CHECK_EQ(parsed((struct rate){.units = 240}, 10, false).legacy_kbps, 12000);
    CHECK_EQ(parsed((struct rate){.units = 240}, 10, true).legacy_kbps, 24000);
    CHECK_EQ(parsed((struct rate){.units = 480}, 10, true).legacy_kbps, 24000);
}

TEST(a_multi_link_station_has_its_figures_by_link)
{
    struct nl_msg *message = new_message();
    struct wifi_iface iface;
    struct station station;

    nla_put_u32(message, NL80211_ATTR_IFTYPE, NL80211_IFTYPE_STATION);
    nla_put(message, NL80211_ATTR_MAC, MAC_SIZE, peer);

    struct nlattr *links = nla_nest_start(message, MLO_LINKS);

    for (uint8_t i = 1; i <= 2; i++) {
        struct nlattr *link = nla_nest_start(message, i);

        nla_put_u32(message, NL80211_ATTR_WIPHY_FREQ, i == 1 ? 5180 : 5975);
        put_rate(message, &(struct rate){0, {{EHT, 13}, {EHT_NSS, i}}});
        nla_nest_end(message, link);
    }
    nla_nest_end(message, links);

    const struct nlmsghdr *header = nlmsg_hdr(message);

    CHECK(nl80211_parse_interface(header, header->nlmsg_len, &iface));
    CHECK_EQ(iface.frequency_mhz, 5180);
    CHECK(nl80211_parse_station(header, header->nlmsg_len, &iface, &station));
    CHECK_NEAR(phy_kbps(&station.tx_rate), 344100, 100);
    CHECK_EQ(station.tx_packets, 20);
    nlmsg_free(message);
}

/* A station that goes on for a second, and sends 1000-byte packets. */
struct history {
    struct stations stations;
    struct station station;
};

static struct history history_at(struct phy_rate tx_rate, struct phy_rate rx_rate)
{
    struct history history = {.station = {.tx_rate = tx_rate, .rx_rate = rx_rate, .read_at = 1}};

    stations_update(&history.stations, &history.station, 1, &tuning);
    return history;
}

static struct probe_link go_on(struct history *history, uint32_t packets, uint32_t retries,
                               uint32_t failures)
{
    struct probe_link link = {0};

    history->station.read_at += 1000;
    history->station.tx_packets += packets;
    history->station.tx_bytes += packets * 1000;
    history->station.tx_retries += retries;
    history->station.tx_failures += failures;
    stations_update(&history->stations, &history->station, 1, &tuning);
    CHECK(stations_link(&history->stations, history->station.mac, &link));
    return link;
}

static const struct phy_rate fast = {PHY_VHT, .mcs = 9, .streams = 2, .width_mhz = 80};

static struct probe_link after(uint32_t packets, uint32_t retries, uint32_t failures)
{
    struct history history = history_at(fast, fast);
    struct probe_link link = go_on(&history, packets, retries, failures);

    stations_free(&history.stations);
    return link;
}

#define LARGE(link) ((link).goodput_kbps[FRAME_LARGE])

TEST(mt7915_counts_retries_as_failures_too)
{
    for (uint32_t retries = 10; retries <= 3000; retries *= 3) {
        struct probe_link honest = after(1000, retries, retries / 10);
        struct probe_link mirrored = after(1000, retries, retries + retries / 10);

        CHECK_EQ(LARGE(mirrored), LARGE(honest));
        CHECK_EQ(honest.distrusted, 0);
        CHECK_EQ(mirrored.distrusted, QUIRK_BIT(QUIRK_FAILED_MIRRORS_RETRIES));
        CHECK(honest.sent_packets == 1000 && mirrored.sent_packets == 0);
    }

    /* A dead link stays dead: with such a driver, an honest one, and one that counts no retries. */
    CHECK_EQ(after(1000, 7000, 8000).failure_permille, 1000);
    CHECK_EQ(after(1000, 7000, 1000).failure_permille, 1000);
    CHECK_EQ(after(1000, 0, 1020).failure_permille, 1000);
}

TEST(impossible_counts_are_not_believed)
{
    CHECK_EQ(LARGE(after(1000, 0, 2000)), LARGE(after(1000, 2000, 0)));
    CHECK_EQ(after(1000, 0, 2000).distrusted, QUIRK_BIT(QUIRK_FAILED_ABSURD));
    CHECK_EQ(LARGE(after(1000, 1000000, 0)), LARGE(after(0, 0, 0)));
    CHECK_EQ(after(1000, 1000000, 0).distrusted, QUIRK_BIT(QUIRK_RETRIES_ABSURD));
}

TEST(ath10k_sticks_at_6_mbit)
{
    struct history history = history_at(phy_legacy(6000, false), fast);

    /* Neither light traffic, nor lost traffic, nor a late reading disproves a rate. */
    CHECK_EQ(go_on(&history, 600, 0, 0).rate_kbps, 6000);
    CHECK_EQ(go_on(&history, 3000, 20000, 2900).rate_kbps, 6000);
    history.station.read_at += 3000;
    CHECK_EQ(go_on(&history, 2400, 0, 0).rate_kbps, 6000);

    struct probe_link link = go_on(&history, 2400, 0, 0);

    CHECK_EQ(link.rate_kbps, 780000);
    CHECK_EQ(link.distrusted, QUIRK_BIT(QUIRK_TX_RATE_STUCK));
    CHECK_EQ(stations_at(&history.stations, 0)->tx_rate.phy, PHY_VHT);
    history.station.rx_rate = phy_legacy(6000, false);
    CHECK_EQ(go_on(&history, 0, 0, 0).rate_kbps, 780000);

    history.station.tx_rate = phy_legacy(12000, false);
    link = go_on(&history, 0, 0, 0);
    CHECK(link.rate_kbps == 12000 && !link.distrusted);
    stations_free(&history.stations);
}

TEST(every_quirk_has_its_words)
{
    unsigned count = 0;

    for (uint32_t set = QUIRK_BIT(QUIRKS) - 1; set; count++) {
        const struct quirk *quirk = quirk_take(&set);

        CHECK(quirk->name && quirk->figure && quirk->reason && quirk->treatment);
    }
    CHECK_EQ(count, QUIRKS);
}

TEST(mutated_messages_are_harmless)
{
    struct nl_msg *message = station_message((struct counts){
        9, 1, 1, 7800, NL80211_RATE_INFO_VHT_MCS, NL80211_RATE_INFO_VHT_NSS, 0, 9, 2});
    struct stations stations = {0};
    uint64_t random = 1;
    int accepted = 0;

    for (int i = 0; i < 5000; i++) {
        uint32_t size = nlmsg_hdr(message)->nlmsg_len - (i % 4 ? 0 : random_below(&random, 90));
        uint8_t *bytes = memcpy(malloc(size), nlmsg_hdr(message), size);
        struct station station;

        bytes[random_below(&random, size)] = (uint8_t)random_next(&random);
        nl80211_parse_interface(bytes, size, &(struct wifi_iface){0});
        nl80211_parse_survey(bytes, size, &adhoc, &(struct survey_reading){0});
        if (nl80211_parse_station(bytes, size, &adhoc, &station)) {
            stations_update(&stations, &station, 1, &tuning);
            accepted++;
        }
        free(bytes);
    }
    CHECK(accepted > 2000 && accepted < 4000);
    stations_free(&stations);
    nlmsg_free(message);
}
