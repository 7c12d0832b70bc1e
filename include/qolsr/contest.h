/*
 * What a further sender can win on a channel without taking from those who use it. No I/O.
 *
 * Stations take turns, and one that has to wait longer sends more at each turn. So frequent small
 * aggregates make room, while every turn of a rival risks a collision that costs a whole aggregate.
 */
#ifndef QOLSR_CONTEST_H
#define QOLSR_CONTEST_H

#include "qolsr/airtime.h"

/* The others on a channel, once they have merged what they can. */
struct rivals {
    double busy; /* share of the time, with contention and replies */
    double exchanges_per_s;
    double rounds_per_s; /* the turns that the most frequent of them needs */
};

/* From what they did in `span_ns`. */
struct rivals contest_rivals(int64_t busy_ns, uint64_t exchanges, uint64_t rounds, int64_t span_ns);

/* The share of its idle goodput that is left to a sender of `ip_bytes` packets at `rate`. */
double contest_share_left(const struct rivals *rivals, const struct phy_rate *rate,
                          uint32_t ip_bytes);

/* How long a rival waits for each turn of such a sender that sends all it can. */
int64_t contest_wait_ns(const struct phy_rate *rate, uint32_t ip_bytes);

/* The packets in each aggregate of a steady flow that has to wait for a sender like itself. */
double contest_aggregate(const struct phy_rate *rate, uint32_t ip_bytes, double packets_per_s);

/* One steady sender that is on the air for that share of the time. */
struct rivals contest_steady_rival(const struct phy_rate *rate, uint32_t ip_bytes, double on_air);

#endif
