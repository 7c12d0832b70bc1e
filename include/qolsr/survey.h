/* From a driver's channel counters, with all their quirks, to shares of airtime. No I/O. */
#ifndef QOLSR_SURVEY_H
#define QOLSR_SURVEY_H

#include "qolsr/quirks.h"
#include "qolsr/stations.h"

enum survey_counter {
    SURVEY_TIME,
    SURVEY_BUSY,
    SURVEY_RX,
    SURVEY_TX,
    SURVEY_COUNTERS,
};

/* What a driver says of one channel. */
struct survey_reading {
    bool listed; /* the driver gave any channel at all */
    bool in_use; /* this is the channel that we are on; else the rest is unset */
    uint32_t frequency_mhz;
    bool has[SURVEY_COUNTERS];
    uint64_t ms[SURVEY_COUNTERS];
};

enum survey_state {
    SURVEY_PENDING, /* too early to tell */
    SURVEY_GOOD,
    SURVEY_BAD,
};

/* All zeroes at first. */
struct survey {
    enum survey_state state;
    const char *fault;   /* why the latest reading was dropped */
    double busy, rx, tx; /* of the latest good reading: time on the air, without contention */

    struct survey_reading previous;
    time_ms previous_at;
    unsigned good_run, bad_run, cleared_run;
    uint32_t distrusted; /* the quirk behind `fault`, as a set; empty if a survey is just lacking */
    double least_busy; /* set before an update: the share that the radio's own traffic must take */
};

/*
 * False if the reading yields no shares. A few bad readings in a row make the state bad, and a few
 * good ones make it good again.
 */
bool survey_update(struct survey *survey, const struct survey_reading *reading, time_ms now);

/* Makes the state bad at once. */
void survey_reject(struct survey *survey, const char *fault);
void survey_distrust(struct survey *survey, enum quirk_id quirk);

/* SCOPE_CHANNEL. Adds the contention that a survey cannot see, as at the rates of `stations`. */
struct load survey_load(const struct survey *survey, const struct stations *stations,
                        const struct interval *interval);

#endif
