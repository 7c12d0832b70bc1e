#include "qolsr/survey.h"

#define RUN_TO_CHANGE 3
#define SOUND         QUIRKS /* a reading without any */

/* Traffic is counted a little apart from the survey, so small shares may disagree. */
#define MISSED_SHARE 0.02

/*
 * A steady sender gives up some of its airtime when it has to wait, and one of bursts gives up
 * none. Up to this share, to count on none costs little if it is steady. Fitted to ns-3.
 */
#define FIRM_AIRTIME 0.32

/* A driver may take this long to answer, so a reading may be that much older than we think. */
#define SLACK_MS 3500

void survey_reject(struct survey *survey, const char *fault)
{
    survey->state = SURVEY_BAD;
    survey->fault = fault;
    survey->distrusted = 0;
    survey->good_run = 0;
}

void survey_distrust(struct survey *survey, enum quirk_id quirk)
{
    survey_reject(survey, quirk_get(quirk)->reason);
    survey->distrusted = QUIRK_BIT(quirk);
}

static const char *what_lacks(const struct survey_reading *reading)
{
    if (!reading->listed)
        return "the driver's survey is empty";
    if (!reading->in_use)
        return "the driver's survey does not cover the channel in use";
    if (!reading->has[SURVEY_TIME] || !reading->has[SURVEY_BUSY])
        return "the driver's survey has no busy time";
    return NULL;
}

/*
 * Some firmware clears its counters on each read, so TIME is always about one period. Counters
 * that were merely zeroed look like that once, and then go on growing.
 */
static bool clears_on_read(struct survey *survey, const struct survey_reading *reading,
                           uint64_t elapsed_ms)
{
    uint64_t time = reading->ms[SURVEY_TIME], before = survey->previous.ms[SURVEY_TIME];
    bool one_period = time >= elapsed_ms * 2 / 3 && time <= elapsed_ms * 4 / 3;
    bool frozen = !memcmp(reading->ms, survey->previous.ms, sizeof(reading->ms));

    if (!frozen)
        survey->cleared_run = one_period && before ? survey->cleared_run + 1 : 0;
    return !frozen && survey->cleared_run >= 2;
}

/* A share that is missing or absurd counts as 0, since BUSY is of use without it. */
static double part(const struct survey_reading *reading, const uint64_t *growth_ms,
                   enum survey_counter counter)
{
    if (!reading->has[counter] || growth_ms[counter] > growth_ms[SURVEY_TIME])
        return 0;
    return (double)growth_ms[counter] / (double)growth_ms[SURVEY_TIME];
}

/* Sets the shares, if the reading is SOUND. */
static enum quirk_id measure(struct survey *survey, const struct survey_reading *reading,
                             uint64_t elapsed_ms)
{
    const struct survey_reading *previous = &survey->previous;
    uint64_t growth_ms[SURVEY_COUNTERS];

    if (reading->frequency_mhz != previous->frequency_mhz)
        return QUIRK_SURVEY_HOPS;

    bool cleared = clears_on_read(survey, reading, elapsed_ms);

    for (size_t i = 0; i < SURVEY_COUNTERS; i++) {
        if (!cleared && i <= SURVEY_BUSY && reading->ms[i] < previous->ms[i])
            return QUIRK_SURVEY_FALLS;
        growth_ms[i] = reading->ms[i] - (cleared ? 0 : previous->ms[i]);
    }
    if (!growth_ms[SURVEY_TIME])
        return QUIRK_SURVEY_FROZEN;
    if (growth_ms[SURVEY_TIME] < elapsed_ms / 8 || growth_ms[SURVEY_TIME] > elapsed_ms + SLACK_MS)
        return QUIRK_SURVEY_BAD_CLOCK;

    /* Each counter is rounded to a millisecond by itself. */
    if (growth_ms[SURVEY_BUSY] > growth_ms[SURVEY_TIME] + 1)
        return QUIRK_SURVEY_OVERFULL;
    growth_ms[SURVEY_BUSY] = MIN(growth_ms[SURVEY_BUSY], growth_ms[SURVEY_TIME]);
    if (part(reading, growth_ms, SURVEY_BUSY) + part(reading, growth_ms, SURVEY_TX) <
        survey->least_busy / 2 - MISSED_SHARE)
        return QUIRK_SURVEY_MISSES_TRAFFIC;

    survey->busy = part(reading, growth_ms, SURVEY_BUSY);
    survey->rx = part(reading, growth_ms, SURVEY_RX);
    survey->tx = part(reading, growth_ms, SURVEY_TX);

    /* Most drivers count own transmissions as busy. This one cannot have. */
    if (survey->busy + 2.0 / (double)growth_ms[SURVEY_TIME] < (survey->rx + survey->tx) * 0.9)
        survey->busy = MIN(survey->busy + survey->tx, 1);
    return SOUND;
}

bool survey_update(struct survey *survey, const struct survey_reading *reading, time_ms now)
{
    const char *fault = what_lacks(reading);
    bool lacking = fault, first = !lacking && what_lacks(&survey->previous);
    enum quirk_id quirk = SOUND;

    if (!lacking && !first)
        quirk = measure(survey, reading, (uint64_t)(now - survey->previous_at));
    survey->previous = *reading;
    survey->previous_at = now;
    if (first)
        return false;

    if (lacking || quirk != SOUND) {
        survey->fault = lacking ? fault : quirk_get(quirk)->reason;
        survey->distrusted = lacking ? 0 : QUIRK_BIT(quirk);
        survey->good_run = 0;
        if (++survey->bad_run >= RUN_TO_CHANGE || (lacking && survey->state == SURVEY_PENDING))
            survey->state = SURVEY_BAD;
        return false;
    }
    survey->bad_run = 0;
    if (++survey->good_run >= RUN_TO_CHANGE || survey->state == SURVEY_PENDING)
        survey->state = SURVEY_GOOD;
    return true;
}

/* The time on the air, replies included, of the transmissions in `traffic`; at least. */
static double counted_airtime(const struct stations *stations, const struct traffic *traffic,
                              uint32_t elapsed_ms, bool sending)
{
    uint32_t aggregate = stations_aggregate(stations, traffic, elapsed_ms);

    return stations_share(stations, traffic, elapsed_ms, aggregate) /
           stations_overhead(stations, sending, aggregate);
}

/* How much smaller than large ones the packets of `traffic` are. */
static double bytes_short(const struct traffic *traffic)
{
    return traffic->tx_packets > 0
               ? MAX(LARGE_FRAME_BYTES - traffic->tx_bytes / traffic->tx_packets, 0)
               : 0;
}

/*
 * A survey counts no frames. Its airtime is taken to be that of one steady sender at our own rate,
 * whose packets are large except for the part that our interface has counted.
 */
struct load survey_load(const struct survey *survey, const struct stations *stations,
                        const struct interval *interval)
{
    const struct traffic *sent = &interval->all;
    const struct traffic received = {.tx_packets = sent->rx_packets, .tx_bytes = sent->rx_bytes};
    uint32_t elapsed_ms = interval->elapsed_ms;
    double on_air = MAX(survey->busy, 1e-9);
    double own =
        MIN(MAX(counted_airtime(stations, sent, elapsed_ms, true), survey->tx) / on_air, 1);
    double heard = MIN(counted_airtime(stations, &received, elapsed_ms, false) / on_air, 1 - own);
    double bytes = LARGE_FRAME_BYTES - own * bytes_short(sent) - heard * bytes_short(&received);
    struct phy_rate rate = stations_main_rate(stations);

    if (!rate.phy)
        rate = phy_legacy(TYPICAL_KBPS, false);

    struct rivals all = contest_steady_rival(&rate, (uint32_t)(bytes + 0.5), survey->busy);
    struct rivals others = {all.busy * (1 - own), all.exchanges_per_s * (1 - own),
                            all.rounds_per_s * (1 - own)};
    struct load load = {
        .busy = all.busy * own,
        .rx = survey->rx,
        .tx = survey->previous.has[SURVEY_TX] ? survey->tx : survey->busy * own,
        .realtime = stations_share(stations, &interval->realtime, elapsed_ms,
                                   stations_aggregate(stations, &interval->realtime, elapsed_ms)),
    };
    double own_busy = load.busy, others_on_air = survey->busy * (1 - own);

    load_add_rivals(&load, &others, &rate);
    load.busy = MAX(load.busy, own_busy + MIN(others_on_air, FIRM_AIRTIME));
    load.contention = rate.phy >= PHY_HT ? MAX(load.busy - own_busy - others_on_air, 0) : 0;
    load_add_use(&load, interval);
    return load;
}
