/*
 * From counters to a probe_sample: shares of one interval, then a window, then smoothing. No I/O.
 */
#ifndef QOLSR_METER_H
#define QOLSR_METER_H

#include "qolsr/contest.h"
#include "qolsr/prober.h"

/* What crossed an interface in one interval; bytes at the IP layer. */
struct traffic {
    double rx_packets, rx_bytes;
    double tx_packets, tx_bytes;
};

struct interval {
    uint32_t elapsed_ms; /* 0 for a first sample, which measures nothing */
    struct traffic all;
    struct traffic realtime; /* part of `all` */
};

/* The measured fields of a probe_sample, with shares as fractions of 1. */
struct load {
    double busy, rx, tx, realtime;
    double use_kbps, realtime_use_kbps;
    double contention;
};

#define METER_STEPS 12

/* All zeroes is a meter that has seen nothing, and reads idle. */
struct meter {
    struct meter_step {
        struct load load;
        uint32_t elapsed_ms;
    } steps[METER_STEPS]; /* newest first */
    struct load smoothed;
};

/* The growth of running totals. One that fell has started again from zero. */
struct traffic traffic_since(const struct probe_realtime *before, const struct probe_realtime *now);

/* SCOPE_LINE. Both directions share the capacity, unless `duplex`: then the busier one counts. */
struct load load_of_line(const struct interval *interval, uint32_t capacity_kbps, bool duplex);

/* SCOPE_STATION. Only transmissions count as busy, since the senders report what we receive. */
struct load load_of_station(const struct interval *interval, uint32_t capacity_kbps);

/* SCOPE_CHANNEL. Adds to the busy share what the rivals take from a sender of large packets. */
void load_add_rivals(struct load *load, const struct rivals *rivals, const struct phy_rate *rate);

/* Fills in own use, as every source on a shared medium must. */
void load_add_use(struct load *load, const struct interval *interval);

/* Takes in the load of the interval that has just ended. */
void meter_add(struct meter *meter, const struct probe_tuning *tuning, const struct load *load,
               uint32_t elapsed_ms);

/* Sets the sample's shares and use, and leaves its other fields alone. */
void meter_read(const struct meter *meter, struct probe_sample *sample);

#endif
