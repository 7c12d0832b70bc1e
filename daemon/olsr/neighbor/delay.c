/*
 * Link delay without synchronised clocks. A message carries its sender's clock. The neighbour
 * echoes that, advanced by the time for which it held it, so the echo is behind by one round trip.
 */
#include "daemon/olsr/node.h"

/* Clocks drift, and the stamp wraps after a minute. */
#define MAX_HOLD_MS 10000
#define MAX_TRIP_MS 10000

/* How long the shortest trip stands for the empty link: longer than most downloads fill it. */
#define LEAST_HOLD_MS 300000

#define STANDING_SAMPLES 3

/* After this, a trip says nothing about the queues now. */
#define FRESH_MS 1000

static uint16_t not_zero(time_ms ms)
{
    return (uint16_t)ms ? (uint16_t)ms : 1;
}

uint16_t delay_stamp(const struct olsr *node)
{
    return not_zero(node->now);
}

uint16_t delay_echo(const struct olsr *node, const struct link *link)
{
    time_ms held_ms = node->now - link->delay.stamp_at;

    return link->delay.stamp && held_ms <= MAX_HOLD_MS ? not_zero(link->delay.stamp + held_ms) : 0;
}

void delay_note(struct olsr *node, struct link *link, const struct wire_message *message,
                const struct wire_entry *entry)
{
    struct delay_meter *meter = &link->delay;

    meter->stamp = message->stamp;
    meter->stamp_at = node->now;
    if (!entry || !entry->echo)
        return;

    /* Rounding can make a trip of no time come out at -1. */
    uint16_t trip_ms = (uint16_t)((uint16_t)node->now - entry->echo + 1);

    if (trip_ms > MAX_TRIP_MS)
        return;
    trip_ms = (uint16_t)(trip_ms ? trip_ms - 1 : 0);
    if (!meter->count || trip_ms <= meter->least_ms ||
        node->now - meter->least_at > LEAST_HOLD_MS) {
        meter->least_ms = trip_ms;
        meter->least_at = node->now;
        for (unsigned i = 0; i < meter->count; i++)
            meter->least_ms = MIN(meter->least_ms, meter->trips_ms[i]);
    }
    memmove(meter->trips_ms + 1, meter->trips_ms, (DELAY_SAMPLES - 1) * sizeof(*meter->trips_ms));
    meter->trips_ms[0] = trip_ms;
    meter->count = MIN(meter->count + 1, DELAY_SAMPLES);
    meter->trip_at = node->now;
}

/* Half the median trip: one late wake-up at either end must not count as delay. */
uint32_t delay_us(const struct link *link)
{
    const struct delay_meter *meter = &link->delay;
    uint32_t median_ms = UINT16_MAX;

    if (meter->count < 3)
        return 0;
    for (unsigned i = 0; i < meter->count; i++) {
        unsigned at_most = 0;

        for (unsigned j = 0; j < meter->count; j++)
            at_most += meter->trips_ms[j] <= meter->trips_ms[i];
        if (2 * at_most >= meter->count)
            median_ms = MIN(median_ms, meter->trips_ms[i]);
    }
    return MAX(median_ms * 500, 100);
}

/* A query that is still unanswered has been waiting somewhere, or was dropped from a full queue. */
uint32_t delay_queue_us(const struct olsr *node, const struct link *link)
{
    const struct delay_meter *meter = &link->delay;
    uint32_t trip_ms =
        meter->count && node->now - meter->trip_at < FRESH_MS ? meter->trips_ms[0] : 0;

    trip_ms = MAX(trip_ms, liveness_waiting_ms(&link->liveness, node->now));
    return (trip_ms - MIN(trip_ms, meter->least_ms)) * 1000;
}

uint32_t delay_standing_ms(const struct link *link)
{
    const struct delay_meter *meter = &link->delay;
    uint32_t trip_ms = meter->count < STANDING_SAMPLES ? 0 : UINT16_MAX;

    for (unsigned i = 0; i < STANDING_SAMPLES; i++)
        trip_ms = MIN(trip_ms, meter->trips_ms[i]);
    return trip_ms - MIN(trip_ms, meter->least_ms);
}
