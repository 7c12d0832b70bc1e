/* Timers and rate limits. */
#ifndef QOLSR_OLSR_TIMER_H
#define QOLSR_OLSR_TIMER_H

#include "qolsr/olsr_flow.h"
#include "qolsr/olsr_view.h"

/* Timers that are due together run in this order. node.c has the table of their handlers. */
enum timer {
    TIMER_LINKS,
    TIMER_PROBE,
    TIMER_EXPIRY,
    TIMER_RELAYS,
    TIMER_OFFER,
    TIMER_TC_REPEAT,
    TIMER_TC_COMMIT,
    TIMER_WITHDRAWAL,
    TIMER_ROUTES,
    TIMER_FLOWS,
    TIMER_SUMMARY,
    TIMER_DISCOVERY,
    TIMER_NAMES_ASK,
    TIMER_NAMES_TELL,
    TIMER_NAMES_DISAVOW,
    TIMER_POLICY,
    TIMER_COUNT,
};

/* Moves a deadline forward to `at`, unless it is earlier already. */
static inline void schedule(time_ms *timer, time_ms at)
{
    *timer = MIN(*timer, at);
}

/* A rate limit: the time at which all earlier events are paid for. See rate_next(). */
struct rate {
    time_ms paid_at;
};

/* When the next event may be, at one per `gap_ms` after a burst of `burst`. */
static inline time_ms rate_next(const struct rate *rate, uint32_t gap_ms, unsigned burst)
{
    return rate->paid_at - (time_ms)gap_ms * (burst - 1);
}

static inline void rate_spend(struct rate *rate, uint32_t gap_ms, time_ms now)
{
    rate->paid_at = MAX(rate->paid_at, now) + gap_ms;
}

/* For an event that may have come early for other reasons: the debt stays within one burst. */
static inline void rate_charge(struct rate *rate, uint32_t gap_ms, unsigned burst, time_ms now)
{
    rate->paid_at = MIN(MAX(rate->paid_at, now) + gap_ms, now + (time_ms)gap_ms * burst);
}

/* Spends, if the event may be now. */
static inline bool rate_take(struct rate *rate, uint32_t gap_ms, unsigned burst, time_ms now)
{
    if (rate_next(rate, gap_ms, burst) > now)
        return false;
    rate_spend(rate, gap_ms, now);
    return true;
}

#endif
