/* Counters, windows, and the sources that need no radio. */
#include <sys/stat.h>
#include <unistd.h>

#include "probe/source/figure.h"
#include "probe/source/nic.h"
#include "qolsr/quirks.h"
#include "tests/support/test.h"

static const struct probe_tuning defaults = PROBE_TUNING_DEFAULTS;

static struct probe_sample feed(struct meter *meter, const struct probe_tuning *tuning,
                                struct load load)
{
    struct probe_sample sample = {0};

    meter_add(meter, tuning, &load, tuning->interval_ms);
    meter_read(meter, &sample);
    return sample;
}

TEST(a_line_counts_both_directions_or_the_busier)
{
    struct interval interval = {2000, {0, 500000, 0, 1500000}, {0, 0, 0, 1250000}};
    struct load shared = load_of_line(&interval, 10000, false);
    struct load duplex = load_of_line(&interval, 10000, true);
    struct load station = load_of_station(&interval, 10000);

    CHECK_NEAR(shared.busy, 0.8, 1e-9);
    CHECK_NEAR(shared.realtime, 0.5, 1e-9);
    CHECK_NEAR(duplex.busy, 0.6, 1e-9);
    CHECK_NEAR(duplex.busy - duplex.realtime, 0.2, 1e-9); /* reception is then the busier */
    CHECK_NEAR(station.busy, 0.6, 1e-9);
    CHECK_NEAR(station.rx, 0.2, 1e-9);
}

TEST(realtime_cancels_exactly_even_beyond_capacity)
{
    struct nic ethernet = {.rx_header_bytes = 14, .tx_header_bytes = 14};
    struct probe_realtime zero = {0};
    struct meter meter = {0};
    uint64_t random = 1;
    uint32_t most = 0;

    for (int i = 0; i < 200; i++) {
        uint64_t rx = random_below(&random, 900), tx = random_below(&random, 900);
        struct interval interval = {
            1000,
            nic_traffic(&ethernet, &zero, &(struct probe_realtime){rx, rx * 214, tx, tx * 214}),
            traffic_since(&zero, &(struct probe_realtime){rx, rx * 200, tx, tx * 200})};
        struct probe_sample sample = feed(&meter, &defaults, load_of_line(&interval, 1000, i % 2));

        CHECK_EQ(sample.realtime_permille, sample.busy_permille);
        most = MAX(most, sample.busy_permille);
    }
    CHECK(most > PERMILLE);
}

TEST(window_and_smoothing)
{
    struct probe_tuning window = {1000, 4000, 0, 0}, smooth = {1000, 1000, 50, 0};
    struct probe_tuning long_window = {100, 60000, 0, 0};
    struct load idle = {0}, full = {.busy = 1};
    struct meter a = {0}, b = {0}, c = {0};

    for (int i = 0; i < 600; i++) {
        feed(&a, &window, idle);
        feed(&b, &smooth, idle);
        feed(&c, &long_window, idle);
    }
    for (int i = 1; i <= 5; i++) {
        CHECK_EQ(feed(&a, &window, full).busy_permille, MIN(250 * i, 1000));
        CHECK_NEAR(feed(&b, &smooth, full).busy_permille, 1000 - 1000.0 / (1 << i), 0.5);
    }
    for (int i = 1; i <= 600; i++)
        CHECK_NEAR(feed(&c, &long_window, full).busy_permille, i / 0.6, 25);
}

TEST(counters_are_found_by_their_whole_name)
{
    char text[] = "Inter-|   Receive |  Transmit\n face |bytes    packets errs\n"
                  " eth10: 9 9 0 0 0 0 0 0 9 9 0 0 0 0 0 0\n"
                  "  eth1:50000000000 7 0 0 0 0 0 0 800 6 0 0 0 0 0 0\n";
    FILE *file = fmemopen(text, strlen(text), "r");
    struct probe_realtime totals;

    REQUIRE(nic_parse_counters(file, "eth1", &totals));
    CHECK_EQ(totals.rx_bytes, 5e10);
    CHECK_EQ(totals.tx_packets, 6);
    rewind(file);
    CHECK(!nic_parse_counters(file, "eth", &totals));
    fclose(file);
}

#define BYTES(text) text, sizeof(text) - 1

TEST(figures_as_people_and_drivers_write_them)
{
    static const struct {
        const char *text;
        size_t size;
        uint32_t capacity_kbps;
        double busy;
    } cases[] = {
        {BYTES("15000"), 15000, 0},
        {BYTES("\n 15000.4 kbit/s # from the modem\n"), 15000, 0},
        {BYTES("1.5 Mbit/s\r\n"), 1500, 0},
        {BYTES("\xef\xbb\xbf"
               "15000\r\n"),
         15000, 0},
        {BYTES("\xff\xfe"
               "1\0"
               "5\0\r\0\n\0"),
         15, 0},
        {BYTES("0\n"), 1, 1},
        {BYTES("rssi: -60\rAvailable_Kbps = 900\r"), 900, 0},
        {BYTES("capacity_kbps: 8000\navailable_kbps: 2000\n"), 8000, 0.75},
        {BYTES("capacity_kbps\t8000\nidle_percent\t40 %\n"), 8000, 0.6},
        {BYTES("busy_percent: 12.5"), 0, 0.125},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct figure figure = {0};
        struct error error = {""};

        CHECK_THAT(figure_parse(cases[i].text, cases[i].size, &figure, &error), "%s", error.text);
        CHECK_EQ(figure.capacity_kbps, cases[i].capacity_kbps);
        CHECK_NEAR(figure.busy, cases[i].busy, 1e-9);
    }
}

TEST(bad_figures_are_named)
{
    static const char *const cases[][2] = {
        {"", "neither a number"},
        {"availble_kbps: 5", "neither a number"},
        {"-5", "line 1: \"-5\" is not a number"},
        {"\r\n1,500", "line 2: \"1,500\""},
        {"1e99", "from 0 to"},
        {"0x10", "not a number"},
        {"available_kbps: nan", "not a number"},
        {"available_kbps:", "not a number"},
        {"busy_percent: 101", "percentage"},
        {"5\n6", "a second time"},
        {"5 \033[2J", "\"5 ?[2J\""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct error error = {""};

        CHECK(!figure_parse(cases[i][0], strlen(cases[i][0]), &(struct figure){0}, &error));
        CHECK_CONTAINS(error.text, cases[i][1]);
    }
}

static void write_file(const char *path, const char *text, off_t size)
{
    FILE *file = fopen(path, "w");

    REQUIRE(file != NULL);
    fputs(text, file);
    fclose(file);
    if (size)
        CHECK(truncate(path, size) == 0);
}

TEST(auto_leaves_a_failing_file_and_returns_to_it)
{
    char folder[] = "/tmp/qolsr-probe-XXXXXX";
    struct probe_settings settings = {.capacity_kbps = 5000};

    REQUIRE(mkdtemp(folder) != NULL);
    snprintf(settings.file, sizeof(settings.file), "%s/figure", folder);

    struct prober *prober = prober_open("lo", &settings, &defaults, NULL);

    CHECK_EQ(prober_sample(prober, NULL, 0).source, PROBE_PROCFS);
    CHECK_CONTAINS(prober_reason(prober), "figure: No such file");

    write_file(settings.file, "1234\n", 0);
    CHECK_EQ(prober_sample(prober, NULL, 1000).capacity_kbps, 1234);
    write_file(settings.file, "", 0); /* about to be written again */
    CHECK_EQ(prober_sample(prober, NULL, 2000).capacity_kbps, 1234);

    write_file(settings.file, "1\n", 1 << 30);
    CHECK_EQ(prober_sample(prober, NULL, 9000).capacity_kbps, 5000);
    CHECK_CONTAINS(prober_reason(prober), "longer than 4096 bytes");

    CHECK(unlink(settings.file) == 0 && mkfifo(settings.file, 0600) == 0);
    CHECK_EQ(prober_sample(prober, NULL, 10000).source, PROBE_PROCFS);
    CHECK_CONTAINS(prober_reason(prober), "not a regular file");

    unlink(settings.file);
    write_file(settings.file, "busy_percent: 25\n", 0);

    struct probe_sample sample = prober_sample(prober, NULL, 11000);

    CHECK_EQ(sample.source, PROBE_FILE);
    CHECK_EQ(sample.capacity_kbps, 5000);
    CHECK_EQ(sample.busy_permille, 250);
    prober_close(prober);
    CHECK(unlink(settings.file) == 0 && rmdir(folder) == 0);
}

static double left_kbps(struct probe_sample sample)
{
    return sample.capacity_kbps * (1 - sample.busy_permille / 1000.0);
}

/* The samples while a file holds `text`, and long after it has turned absurd. */
static void spoil(struct probe_settings settings, const char *text, struct probe_sample samples[2])
{
    int fd = mkstemp(strcpy(settings.file, "/tmp/qolsr-figure-XXXXXX"));
    struct prober *prober = prober_open("lo", &settings, &defaults, NULL);

    REQUIRE(fd >= 0);
    write_file(settings.file, text, 0);
    samples[0] = prober_sample(prober, NULL, 0);
    write_file(settings.file, "busy_percent: 250\n", 0);
    for (time_ms now = 10000000; now <= 50000000; now += 10000000)
        samples[1] = prober_sample(prober, NULL, now);
    prober_close(prober);
    close(fd);
    unlink(settings.file);
}

TEST(a_source_that_turns_bad_raises_nothing)
{
    static const char *const texts[] = {"3000", "capacity_kbps: 20000\nbusy_percent: 25",
                                        "busy_percent: 90"};

    for (unsigned i = 0; i < ARRAY_SIZE(texts) * 8; i++) {
        struct probe_settings settings = {
            .source = i & 1 ? PROBE_FILE : PROBE_AUTO,
            .medium = i & 2 ? MEDIUM_SHARED : MEDIUM_DEDICATED,
            .capacity_kbps = i & 4 ? 50000 : 0,
        };
        struct probe_sample samples[2];

        spoil(settings, texts[i / 8], samples);
        CHECK_EQ(samples[1].source, i & 1 ? PROBE_NONE : PROBE_PROCFS);
        CHECK_EQ(samples[1].scope, samples[0].scope);
        CHECK(left_kbps(samples[1]) <= left_kbps(samples[0]) + 1);
        CHECK(left_kbps(samples[1]) > left_kbps(samples[0]) / 2);
        CHECK(!samples[0].distrusted && samples[1].distrusted == QUIRK_BIT(QUIRK_SOURCE_LOST));
    }
}

TEST(a_stated_capacity_overrides_a_file)
{
    struct probe_sample samples[2];

    spoil((struct probe_settings){.capacity_kbps = 8000}, "capacity_kbps: 20000\nbusy_percent: 25",
          samples);
    CHECK_EQ(left_kbps(samples[0]), 6000);
    CHECK_EQ(samples[0].capacity_origin, CAPACITY_STATED);
    spoil((struct probe_settings){.capacity_kbps = 8000}, "15000", samples);
    CHECK_EQ(left_kbps(samples[0]), 8000);
}

static struct probe_sample first_sample(const char *iface, struct probe_settings settings,
                                        const char *reason)
{
    struct prober *prober = prober_open(iface, &settings, &defaults, NULL);
    struct probe_sample sample = prober_sample(prober, NULL, 0);

    CHECK_CONTAINS(prober_reason(prober), reason);
    prober_close(prober);
    return sample;
}

TEST(each_source_answers_from_the_first_sample)
{
    struct probe_sample fixed =
        first_sample("lo", (struct probe_settings){PROBE_STATIC, .capacity_kbps = 10000}, "idle");
    struct probe_sample shared =
        first_sample("lo", (struct probe_settings){.medium = MEDIUM_SHARED}, "neighbours' reports");

    CHECK(fixed.source == PROBE_STATIC && fixed.scope == SCOPE_LINE);
    CHECK(fixed.capacity_kbps == 10000 && fixed.busy_permille == 0);
    CHECK(shared.source == PROBE_PROCFS && shared.scope == SCOPE_STATION);
    CHECK_EQ(shared.overhead_percent, 200);
    CHECK(!fixed.duplex && !shared.duplex);
    CHECK(first_sample("lo", (struct probe_settings){.source = PROBE_STATIC}, "idle").duplex);
    CHECK_EQ(first_sample("lo",
                          (struct probe_settings){.source = PROBE_STATIC, .medium = MEDIUM_SHARED},
                          "idle")
                 .scope,
             SCOPE_CHANNEL);
    for (enum probe_source source = PROBE_NL80211; source <= PROBE_RADIOTAP; source++)
        CHECK_EQ(
            first_sample("lo", (struct probe_settings){.source = source}, "not wireless").source,
            PROBE_NONE);
    CHECK_EQ(first_sample("qolsr-missing", (struct probe_settings){0}, "no interface").source,
             PROBE_NONE);
}
