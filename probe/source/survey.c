#include "qolsr/survey.h"

#define RUN_TO_CHANGE 3

/* A driver may take this long to answer, so a reading may be that much older than we think. */
#define SLACK_MS 3500

void survey_reject(struct survey *survey, const char *fault)
{
    survey->state = SURVEY_BAD;
    survey->fault = fault;
    survey->good_run = 0;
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

/* Returns the fault, or NULL with the shares set. */
static const char *measure(struct survey *survey, const struct survey_reading *reading,
                           uint64_t elapsed_ms)
{
    const struct survey_reading *previous = &survey->previous;
    uint64_t growth_ms[SURVEY_COUNTERS];

    if (reading->frequency_mhz != previous->frequency_mhz)
        return "the channel keeps changing";

    bool cleared = clears_on_read(survey, reading, elapsed_ms);

    for (size_t i = 0; i < SURVEY_COUNTERS; i++) {
        if (!cleared && i <= SURVEY_BUSY && reading->ms[i] < previous->ms[i])
            return "the driver's survey counters fall";
        growth_ms[i] = reading->ms[i] - (cleared ? 0 : previous->ms[i]);
    }
    if (!growth_ms[SURVEY_TIME])
        return "the driver's survey is frozen";
    if (growth_ms[SURVEY_TIME] < elapsed_ms / 8 || growth_ms[SURVEY_TIME] > elapsed_ms + SLACK_MS)
        return "the driver's survey does not keep time";

    /* Each counter is rounded to a millisecond by itself. */
    if (growth_ms[SURVEY_BUSY] > growth_ms[SURVEY_TIME] + 1)
        return "the driver's survey has more busy time than time";
    growth_ms[SURVEY_BUSY] = MIN(growth_ms[SURVEY_BUSY], growth_ms[SURVEY_TIME]);

    survey->busy = part(reading, growth_ms, SURVEY_BUSY);
    survey->rx = part(reading, growth_ms, SURVEY_RX);
    survey->tx = part(reading, growth_ms, SURVEY_TX);

    /* Most drivers count own transmissions as busy. This one cannot have. */
    if (survey->busy + 2.0 / (double)growth_ms[SURVEY_TIME] < (survey->rx + survey->tx) * 0.9)
        survey->busy = MIN(survey->busy + survey->tx, 1);
    return NULL;
}

bool survey_update(struct survey *survey, const struct survey_reading *reading, time_ms now)
{
    const char *fault = what_lacks(reading);
    bool lacking = fault, first = !lacking && what_lacks(&survey->previous);

    if (!lacking && !first)
        fault = measure(survey, reading, (uint64_t)(now - survey->previous_at));
    survey->previous = *reading;
    survey->previous_at = now;
    if (first)
        return false;

    if (fault) {
        survey->fault = fault;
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

struct load survey_load(const struct survey *survey, const struct stations *stations,
                        const struct interval *interval)
{
    /* A survey does not count frames. Aggregates form as queues do, when the channel fills. */
    uint32_t aggregate = (uint32_t)(1.5 + (FULL_AGGREGATE - 1) * survey->busy * survey->busy);
    double sending = stations_overhead(stations, true, aggregate);
    double own = survey->tx * sending;

    if (!survey->previous.has[SURVEY_TX])
        own = MIN(stations_share(stations, &interval->all, interval->elapsed_ms, aggregate),
                  survey->busy * sending);

    double others = MAX(survey->busy - own / sending, 0);
    struct load load = {
        .busy = own + others * stations_overhead(stations, false, aggregate),
        .rx = survey->rx,
        .tx = own / sending,
        .realtime = stations_share(stations, &interval->realtime, interval->elapsed_ms, aggregate),
    };

    load_add_use(&load, interval);
    return load;
}
