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
