/* What the distributed coordination function adds to a frame's time on the air. */
#include "qolsr/airtime.h"

#define DATA_OVERHEAD_BYTES 36 /* MAC header, LLC and FCS */
#define QOS_CONTROL_BYTES   2
#define MAX_WINDOW_SLOTS    1024
#define MAX_ATTEMPTS        7

/* Fitted to ns-3 at 54 Mbit/s. */
#define CONTEST_SCALE 3

static const struct timing {
    uint8_t sifs_us, slot_us, window_slots;
} dsss = {10, 20, 32}, erp = {10, 9, 16}, ofdm = {16, 9, 16}, half = {32, 13, 16},
  quarter = {64, 21, 16}, s1g = {160, 52, 16};

static const struct timing *timing_of(const struct phy_rate *rate)
{
    if (rate->phy == PHY_DSSS)
        return &dsss;
    if (rate->phy == PHY_S1G)
        return &s1g;
    if (rate->width_mhz == 5 || rate->width_mhz == 10)
        return rate->width_mhz == 5 ? &quarter : &half;
    return rate->band_2ghz ? &erp : &ofdm;
}

int64_t mac_sifs_ns(const struct phy_rate *rate)
{
    return (int64_t)timing_of(rate)->sifs_us * NS_PER_US;
}

int64_t mac_slot_ns(const struct phy_rate *rate)
{
    return (int64_t)timing_of(rate)->slot_us * NS_PER_US;
}

int64_t mac_contention_ns(const struct phy_rate *rate, unsigned failures)
{
    const struct timing *timing = timing_of(rate);
    int64_t slot_ns = (int64_t)timing->slot_us * NS_PER_US;
    int64_t window = MIN(timing->window_slots << MIN(failures, MAX_ATTEMPTS), MAX_WINDOW_SLOTS);

    return mac_sifs_ns(rate) + 2 * slot_ns + (window - 1) * slot_ns / 2;
}

/* The highest mandatory rate that is no faster than the data's modulation. */
static struct phy_rate control_rate(const struct phy_rate *rate)
{
    struct phy_rate control = phy_legacy(6000, rate->band_2ghz);
    uint32_t times_lowest;

    if (rate->phy == PHY_DSSS) {
        control = *rate;
        control.legacy_kbps = MIN(rate->legacy_kbps, 2000);
        return control;
    }
    if (rate->phy == PHY_S1G)
        return (struct phy_rate){.phy = PHY_S1G, .width_mhz = MIN(rate->width_mhz, 2)};
    if (rate->width_mhz == 5 || rate->width_mhz == 10) {
        control.width_mhz = rate->width_mhz;
        control.legacy_kbps = 300U * rate->width_mhz;
    }
    if (rate->phy == PHY_OFDM)
        times_lowest = rate->legacy_kbps / control.legacy_kbps;
    else
        times_lowest = 1U + (rate->phy == PHY_HT ? rate->mcs % 8 : rate->mcs);
    control.legacy_kbps *= times_lowest >= 4 ? 4 : times_lowest >= 2 ? 2 : 1;
    return control;
}

int64_t mac_control_ns(const struct phy_rate *rate, uint32_t bytes)
{
    struct phy_rate control = control_rate(rate);

    return phy_duration_ns(&control, bytes);
}

/* What doubling the contention window costs a packet that needs `retries` on average. */
static double extra_backoff_ns(const struct phy_rate *rate, double retries)
{
    double loss = retries / (1 + retries), reached = 1, sum_ns = 0;

    for (unsigned failures = 1; failures < MAX_ATTEMPTS; failures++) {
        reached *= loss;
        sum_ns +=
            reached * (double)(mac_contention_ns(rate, failures) - mac_contention_ns(rate, 0));
    }
    return sum_ns;
}

/* The Block Ack window, the A-MPDU size that stations commonly accept, and the longest PPDU. */
static uint32_t subframes_that_fit(const struct phy_rate *rate, uint32_t subframe_bytes)
{
    static const struct limits {
        uint32_t frames, bytes, us;
    } usual = {64, 65535, 5484}, eht = {512, 1048575, 5484}, slow = {64, 65535, 27840};
    const struct limits *limits = rate->phy == PHY_EHT   ? &eht
                                  : rate->phy == PHY_S1G ? &slow
                                                         : &usual;
    int64_t data_ns = (int64_t)limits->us * NS_PER_US - phy_duration_ns(rate, 0);
    int64_t bytes = MIN(data_ns * phy_kbps(rate) / 8 / NS_PER_MS, limits->bytes);

    return MIN((uint32_t)bytes / subframe_bytes, limits->frames);
}

struct exchange mac_exchange(const struct phy_rate *rate, uint32_t ip_bytes, uint32_t packets,
                             double retries)
{
    uint32_t bytes = MIN(ip_bytes, UINT16_MAX) + DATA_OVERHEAD_BYTES;
    struct exchange exchange = {.packets = 1};

    if (!phy_kbps(rate))
        return (struct exchange){0};
    if (rate->phy >= PHY_HT) {
        uint32_t subframe = (DELIMITER_BYTES + bytes + QOS_CONTROL_BYTES + 3) & ~3U;

        exchange.packets = packets > 1 ? subframes_that_fit(rate, subframe) : 1;
        exchange.packets = MAX(MIN(exchange.packets, packets), 1);
        bytes += QOS_CONTROL_BYTES;
        if (exchange.packets > 1 || rate->phy > PHY_HT)
            bytes += DELIMITER_BYTES + (exchange.packets - 1) * subframe;
    }

    bool aggregate = exchange.packets > 1;

    exchange.airtime_ns = phy_duration_ns(rate, bytes) +
                          mac_control_ns(rate, aggregate ? BLOCK_ACK_BYTES : ACK_BYTES);

    int64_t once_ns = mac_contention_ns(rate, 0) + exchange.airtime_ns + mac_sifs_ns(rate);

    /* An aggregate that loses some frames is still acknowledged, and keeps its window. */
    exchange.busy_ns = (int64_t)((double)once_ns * (1 + retries) +
                                 (aggregate ? 0 : extra_backoff_ns(rate, retries)));
    return exchange;
}

/*
 * By Bianchi's model of two saturated senders, each exchange waits about 45 % less than it would
 * alone, and one in window + 1 collides. With long frames the collisions use up the gain, and with
 * aggregates more than that.
 */
double mac_shared_backoff(const struct phy_rate *rate, double busy, double other_ns, double own_ns)
{
    const struct timing *timing = timing_of(rate);
    double backoff_ns = (timing->window_slots - 1) * timing->slot_us * (NS_PER_US / 2.0);
    double collision_ns = (MAX(other_ns, own_ns) - backoff_ns) / (timing->window_slots + 1);

    if (busy <= 0 || busy >= 1 || other_ns <= 0 || own_ns <= 0)
        return 0;

    /* Both must have a frame waiting, which is rare when either sends little. */
    double contests_per_ns = CONTEST_SCALE / (other_ns / busy + own_ns / (1 - busy));

    double gain = contests_per_ns * (0.45 * backoff_ns - collision_ns);

    return rate->phy >= PHY_HT ? MAX(gain, (busy - 1) / 2) : MAX(gain, 0);
}

double available_kbps(double bytes, int64_t exchange_ns, double idle)
{
    return exchange_ns > 0 && idle > 0 ? idle * bytes * 8 * NS_PER_MS / (double)exchange_ns : 0;
}

double goodput_kbps(const struct phy_rate *rate, uint32_t ip_bytes, double retries)
{
    struct exchange exchange = mac_exchange(rate, ip_bytes, LARGEST_AGGREGATE, retries);

    return available_kbps((double)exchange.packets * ip_bytes, exchange.busy_ns, 1);
}
