/* The ways in which drivers and other sources mislead, and the words for them. No I/O. */
#ifndef QOLSR_QUIRKS_H
#define QOLSR_QUIRKS_H

#include "qolsr/base.h"

enum quirk_id {
    /* Of one link. */
    QUIRK_FAILED_MIRRORS_RETRIES,
    QUIRK_FAILED_ABSURD,
    QUIRK_RETRIES_ABSURD,
    QUIRK_TX_RATE_STUCK,

    /* Of an interface. */
    QUIRK_SURVEY_RETUNES,
    QUIRK_SURVEY_SILENT,
    QUIRK_SURVEY_FROZEN,
    QUIRK_SURVEY_FALLS,
    QUIRK_SURVEY_BAD_CLOCK,
    QUIRK_SURVEY_OVERFULL,
    QUIRK_SURVEY_HOPS,
    QUIRK_SURVEY_MISSES_TRAFFIC,
    QUIRK_MONITOR_DEAF,
    QUIRK_SOURCE_LOST,
    QUIRKS,
};

/* A set of quirks is a uint32_t of these bits. */
#define QUIRK_BIT(id) (UINT32_C(1) << (id))

struct quirk {
    const char *name;      /* for programs: "failed_mirrors_retries" */
    const char *figure;    /* what is distrusted: "tx_failed" */
    const char *reason;    /* why, as a clause */
    const char *treatment; /* what stands in its place, as a clause */
    const char *driver;    /* drivers whose names begin so have it for certain; mostly NULL */
};

const struct quirk *quirk_get(enum quirk_id id);

/* For going through a set: removes one quirk from it and returns that; NULL once it is empty. */
const struct quirk *quirk_take(uint32_t *set);

/* The quirks that cannot be found by trying, and so go by the driver's name. */
uint32_t quirks_of_driver(const char *driver);

#endif
