/* Checks a station's counters against each other, since drivers get them wrong. */
#ifndef QOLSR_CROSSCHECK_H
#define QOLSR_CROSSCHECK_H

#include "qolsr/stations.h"

/* What is known of one station's counters. All zeroes at first. */
struct crosscheck {
    uint32_t distrusted;      /* a set of quirks */
    unsigned mirrored_run;    /* readings in a row whose failures grew like their retries */
    struct phy_rate stand_in; /* for a transmit rate that is stuck; else unknown */
};

/* What happened between two readings, as far as it can be believed. */
struct growth {
    uint32_t tx_packets, tx_bytes, retries, failures;
    uint32_t rx_packets, rx_bytes;
    bool tx_is_absurd;
};

/* `interval_ms` is the time between readings that do not say when they were taken. */
struct growth crosscheck(struct crosscheck *check, const struct station *before,
                         const struct station *now, uint32_t interval_ms);

#endif
