#include "qolsr/airtime.h"

#include "tests/support/test.h"

static double duration_us(struct phy_rate rate, uint32_t bytes)
{
    return (double)phy_duration_ns(&rate, bytes) / NS_PER_US;
}

TEST(legacy_durations)
{
    struct phy_rate short_11 = phy_legacy(11000, true), short_1 = phy_legacy(1000, true);

    short_11.short_preamble = short_1.short_preamble = true;
    CHECK_EQ(duration_us(phy_legacy(1000, true), 14), 304);
    CHECK_EQ(duration_us(short_1, 14), 304); /* 1 Mbit/s has no short preamble */
    CHECK_EQ(duration_us(phy_legacy(11000, true), 1064), 966);
    CHECK_EQ(duration_us(short_11, 1064), 870);
    CHECK_EQ(duration_us(phy_legacy(24000, false), 1064), 376);
    CHECK_EQ(duration_us(phy_legacy(24000, true), 1064), 382);
    CHECK_EQ(duration_us((struct phy_rate){PHY_OFDM, 12000, .width_mhz = 10}, 1064), 2 * 376);
    CHECK_EQ(duration_us((struct phy_rate){PHY_OFDM, 6000, .width_mhz = 5}, 1064), 4 * 376);
}

TEST(ht_durations)
{
    /* 1500 bytes at MCS 7 are 47 symbols of 260 bits. */
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 7}, 1500), 36 + 47 * 4);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 7, .guard_ns = 400}, 1500), 36 + 172);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 7, .greenfield = true}, 1500), 24 + 188);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 7, .stbc_streams = 1}, 1500), 40 + 192);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 7}, 0), 36);

    /*
     * 76 and 154 bytes fill 4 and 8 symbols, but LDPC would puncture too much, and takes one more.
     */
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 4, .ldpc = true}, 100), 36 + 6 * 4);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 4, .ldpc = true}, 76), 36 + 5 * 4);
    CHECK_EQ(duration_us((struct phy_rate){PHY_HT, .mcs = 4, .ldpc = true}, 154), 36 + 9 * 4);
}

TEST(vht_and_he_durations)
{
    struct phy_rate vht = {PHY_VHT, .mcs = 9, .streams = 2, .width_mhz = 80};
    struct phy_rate he = {PHY_HE, .mcs = 7, .streams = 1};

    CHECK_EQ(duration_us(vht, 1500), 44 + 4 * 4);
    CHECK_NEAR(duration_us(he, 1500), 36 + 7.2 + 11 * 13.6, 1e-6);
    he.guard_ns = 3200;
    CHECK_EQ(duration_us(he, 1500), 36 + 16 + 11 * 16);
    he.format = HE_TRIGGERED;
    he.ru_tones = 52;
    CHECK_EQ(duration_us(he, 1500), 40 + 16 + 51 * 16);
}

TEST(nominal_rates)
{
    static const struct {
        struct phy_rate rate;
        uint32_t kbps;
    } cases[] = {
        {{PHY_HT, .mcs = 0}, 6500},
        {{PHY_HT, .mcs = 31, .width_mhz = 40, .guard_ns = 400}, 600000},
        {{PHY_HT, .mcs = 32, .width_mhz = 40}, 6000},
        {{PHY_HT, .mcs = 33}, 39000},
        {{PHY_HT, .mcs = 76}, 214500},
        {{PHY_HT, .mcs = 77}, 0},
        {{PHY_VHT, .mcs = 9, .streams = 2, .width_mhz = 80, .guard_ns = 400}, 866667},
        {{PHY_VHT, .mcs = 12}, 0},
        {{PHY_VHT, .streams = 9}, 0},
        {{PHY_HE, .mcs = 11, .streams = 8, .width_mhz = 160}, 9607794},
        {{PHY_HE, .mcs = 0, .ru_tones = 26, .dcm = true}, 441},
        {{PHY_OFDM, .legacy_kbps = 500}, 0},
        {{PHY_UNKNOWN, .mcs = 1}, 0},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        CHECK_EQ(phy_kbps(&cases[i].rate), cases[i].kbps);
        CHECK_EQ(duration_us(cases[i].rate, 100) > 0, cases[i].kbps > 0);
    }
}

/* How far the standard's value may lie from ns-3's, which departs from it in known ways. */
static void check_against_ns3(const struct phy_rate *rate, uint32_t bytes, double ns3_us)
{
    double fields = rate->streams == 3 ? 4 : rate->streams, least = 0, most = 0;

    if (rate->phy == PHY_VHT)
        least = most = 4; /* it leaves out VHT-SIG-B */
    if (rate->guard_ns == 400)
        most += 3.6; /* and does not round up to whole long symbols */
    if (rate->phy == PHY_HE && rate->guard_ns != 1600)
        least = most = fields * (rate->guard_ns == 800 ? -0.8 : 8); /* its HE-LTF is always 8 us */

    double excess = duration_us(*rate, bytes) - ns3_us;

    CHECK_THAT(excess > least - 0.01 && excess < most + 0.01,
               "802.11%s MCS %d, %d MHz, %u bytes: %.1f us more than ns-3", phy_name(rate),
               rate->mcs, rate->width_mhz, (unsigned)bytes, excess);
}

static void check_row(char *line)
{
    char *cell[11];

    for (size_t i = 0; i < ARRAY_SIZE(cell); i++)
        REQUIRE((cell[i] = strsep(&line, "\t")) != NULL);

    uint32_t kbps = (uint32_t)(strtod(cell[2], NULL) * 1000);
    struct phy_rate rate = phy_legacy(kbps, !strcmp(cell[1], "2.4"));

    if (strcmp(cell[3], "-") != 0) {
        rate.phy = cell[0][0] == 'n' ? PHY_HT : cell[0][1] == 'c' ? PHY_VHT : PHY_HE;
        rate.mcs = (uint8_t)strtod(cell[3], NULL);
        rate.width_mhz = (uint16_t)strtod(cell[4], NULL);
        rate.guard_ns = (uint16_t)strtod(cell[5], NULL);
        rate.streams = (uint8_t)strtod(cell[6], NULL);
    }
    rate.short_preamble = !strcmp(cell[7], "short");
    rate.format = strcmp(cell[7], "he_er_su") ? HE_SINGLE_USER : HE_EXTENDED_RANGE;
    CHECK_TEXT(phy_name(&rate), cell[0]);
    CHECK_NEAR(phy_kbps(&rate), kbps, kbps / 1000.0);
    check_against_ns3(&rate, (uint32_t)strtod(cell[8], NULL), strtod(cell[10], NULL));
}

TEST(durations_match_ns3)
{
    const char *path = test_data("airtime/txtime.tsv");
    char line[256];
    int rows = 0;

    if (!path)
        return;

    FILE *file = fopen(path, "r");

    REQUIRE(file && fgets(line, sizeof(line), file));
    for (; fgets(line, sizeof(line), file); rows++)
        check_row(line);
    fclose(file);
    CHECK(rows >= 300);
}

TEST(published_case_of_the_formula)
{
    CHECK_EQ((int)available_kbps(132, 298LL * NS_PER_US, 0.5), 1771);
}

TEST(an_exchange_counts_contention_and_reply)
{
    struct phy_rate a = phy_legacy(24000, false), b = phy_legacy(11000, true);

    CHECK_EQ(mac_exchange(&a, 1028, 1, 0).busy_ns, (34 + 67.5 + 376 + 16 + 28) * NS_PER_US);
    CHECK_EQ(mac_exchange(&b, 1028, 1, 0).busy_ns, (50 + 310 + 966 + 10 + 248) * NS_PER_US);
    CHECK_EQ(mac_exchange(&a, 1028, FULL_AGGREGATE, 0).packets, 1);
    CHECK_NEAR(goodput_kbps(&a, 1028, 0), 15770, 1);

    /* A retry costs more than a first attempt. */
    CHECK(goodput_kbps(&a, 1028, 1) < goodput_kbps(&a, 1028, 0) / 2);
    CHECK(goodput_kbps(&a, 1028, 1) > goodput_kbps(&a, 1028, 0) / 4);
}

TEST(aggregates_end_at_their_limits)
{
    struct phy_rate slow = {PHY_HT, .mcs = 0}, fast = phy_nearest(PHY_VHT, 866700, false);

    CHECK_EQ(mac_exchange(&slow, 1500, FULL_AGGREGATE, 0).packets, 2);
    CHECK_EQ(mac_exchange(&fast, 1500, FULL_AGGREGATE, 0).packets, FULL_AGGREGATE);
    CHECK_EQ(mac_exchange(&fast, 8000, FULL_AGGREGATE, 0).packets, 8);
    CHECK_NEAR(goodput_kbps(&fast, 1500, 0), 635000, 5000);
    CHECK_EQ(mac_exchange(&fast, 1500, LARGEST_AGGREGATE, 0).packets, 42);
    CHECK_EQ(mac_exchange(&fast, 200, LARGEST_AGGREGATE, 0).packets, 64);
}
