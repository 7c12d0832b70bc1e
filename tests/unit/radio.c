/*
 * The radio sources and their real helper process, against a driver that this file stands in for.
 */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "probe/source/radio.h"
#include "probe/source/wifi.h"
#include "tests/support/test.h"

#define INTERVAL_MS 40
#define MAX_SAMPLES 500

/* Shared with the helper process. */
static struct driver {
    atomic_bool frozen, blocked, waiting;
    atomic_int error, surveys, monitors_asked, pid;
} * driver;

static time_ms clock_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (time_ms)now.tv_sec * 1000 + now.tv_nsec / NS_PER_MS;
}

void wifi_close(struct wifi *wifi)
{
    (void)wifi;
}

int wifi_get_interface(struct wifi *wifi, unsigned index, struct wifi_iface *iface)
{
    (void)wifi, (void)index, (void)iface;
    driver->pid = getpid();
    return 0;
}

int wifi_get_survey(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                    struct survey_reading *reading)
{
    (void)wifi, (void)index, (void)iface;
    driver->surveys++;
    for (int waited_ms = 0; driver->blocked && waited_ms < 60000; waited_ms++) {
        driver->waiting = true;
        usleep(1000);
    }

    uint64_t ms = driver->frozen ? 800 : (uint64_t)clock_ms();

    *reading = (struct survey_reading){true, true, 5180, {true, true}, {ms, ms / 2}};
    if (driver->error)
        *reading = (struct survey_reading){0};
    return driver->error;
}

int wifi_get_stations(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                      struct station *stations, size_t *count)
{
    (void)wifi, (void)index, (void)iface;
    stations[0] = (struct station){.mac = {2}, .tx_rate = phy_legacy(24000, false)};
    *count = 1;
    return 0;
}

int wifi_add_monitor(struct wifi *wifi, unsigned index, const char *name)
{
    (void)wifi, (void)index, (void)name;
    driver->monitors_asked++;
    return EOPNOTSUPP;
}

int wifi_remove_interface(struct wifi *wifi, unsigned index)
{
    (void)wifi, (void)index;
    return 0;
}

struct rig {
    struct radio *radio;
    struct nic dev;
    time_ms now;
    bool surveyed;
    struct load load;
    struct error survey_words, capture_words;
};

static struct rig start(const char *driver_name)
{
    struct rig rig = {radio_new(), .dev = {.index = 999999, .kind = NIC_WIRELESS}};

    driver = mmap(NULL, sizeof(*driver), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(driver != MAP_FAILED);
    snprintf(rig.dev.driver, sizeof(rig.dev.driver), "%s", driver_name);
    return rig;
}

static void sample(struct rig *rig)
{
    static const struct probe_tuning tuning = {INTERVAL_MS, INTERVAL_MS, 0, 200};
    struct radio_orders orders = {"wlan0", &rig->dev, &tuning, "", true, true};
    struct interval interval = {.elapsed_ms = INTERVAL_MS};

    usleep(INTERVAL_MS * 1000);
    radio_sample(rig->radio, &orders, &interval, rig->now += INTERVAL_MS);
    rig->surveyed = radio_read_survey(rig->radio, &interval, &rig->load, &rig->survey_words);
    radio_read_capture(rig->radio, &(struct load){0}, &rig->capture_words);
}

#define SAMPLE_UNTIL(rig, condition)                                                               \
    do {                                                                                           \
        for (int i = 0; i < MAX_SAMPLES && !(condition); i++)                                      \
            sample(&(rig));                                                                        \
        CHECK(condition);                                                                          \
    } while (0)

TEST(a_stale_survey_is_left_for_a_capture_and_then_returned_to)
{
    struct rig rig = start("ath9k");

    SAMPLE_UNTIL(rig, rig.surveyed);
    CHECK_NEAR(rig.load.busy, 0.6, 0.06);
    CHECK_EQ(driver->monitors_asked, 0);

    driver->frozen = true;
    SAMPLE_UNTIL(rig, strstr(rig.capture_words.text, "cannot make the monitor interface qolsr9"));
    CHECK(!rig.surveyed);
    CHECK_CONTAINS(rig.survey_words.text, "frozen");

    driver->frozen = false;
    SAMPLE_UNTIL(rig, rig.surveyed);
    driver->error = EIO;
    SAMPLE_UNTIL(rig, !rig.surveyed);
    CHECK_CONTAINS(rig.survey_words.text, "Input/output error");
    radio_free(rig.radio);
}

TEST(a_slow_driver_holds_up_no_sample)
{
    struct rig rig = start("ath10k_pci");

    SAMPLE_UNTIL(rig, rig.surveyed);
    driver->blocked = true;
    SAMPLE_UNTIL(rig, driver->waiting);
    rig.now += 3000;
    sample(&rig);
    CHECK(rig.surveyed); /* three seconds are normal for this driver */
    rig.now += 8000;
    sample(&rig);
    CHECK_TEXT(rig.survey_words.text, "the driver does not answer");

    driver->blocked = false;
    SAMPLE_UNTIL(rig, rig.surveyed);
    radio_free(rig.radio);
}

TEST(brcmfmac_gives_stations_and_is_never_surveyed)
{
    struct rig rig = start("brcmfmac");

    SAMPLE_UNTIL(rig, stations_at(radio_stations(rig.radio), 0) && driver->monitors_asked);
    for (int i = 0; i < 10; i++)
        sample(&rig);
    CHECK_EQ(driver->monitors_asked, 1);
    CHECK_CONTAINS(rig.survey_words.text, "leaves the channel");
    CHECK_EQ(driver->surveys, 0);
    radio_free(rig.radio);
}

TEST(a_helper_that_dies_is_replaced)
{
    struct rig rig = start("ath9k");

    SAMPLE_UNTIL(rig, rig.surveyed);

    int first = driver->pid;

    REQUIRE(first > 1 && kill(first, SIGKILL) == 0);
    SAMPLE_UNTIL(rig, driver->pid != first);
    radio_free(rig.radio);
}
