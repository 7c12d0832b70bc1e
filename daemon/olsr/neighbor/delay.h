/* Link delay without synchronised clocks. */
#ifndef QOLSR_OLSR_DELAY_H
#define QOLSR_OLSR_DELAY_H

#include "daemon/olsr/timer.h"

#define DELAY_SAMPLES 5

struct link;

/* Round trips, timed by our own clock alone. */
struct delay_meter {
    uint16_t stamp; /* the neighbour's latest, to be echoed; 0 if none */
    time_ms stamp_at;
    uint16_t trips_ms[DELAY_SAMPLES]; /* the latest first */
    unsigned count;
    uint16_t least_ms; /* lately, which is a trip without queues */
    time_ms least_at, trip_at;
};

uint16_t delay_stamp(const struct olsr *node);
uint16_t delay_echo(const struct olsr *node, const struct link *link);
/* `entry` is what the message says of this link, or NULL. */
void delay_note(struct olsr *node, struct link *link, const struct wire_message *message,
                const struct wire_entry *entry);
uint32_t delay_us(const struct link *link);
/* The least that the last few round trips spent in queues. */
uint32_t delay_standing_ms(const struct link *link);
/* The part of a round trip that is now spent in queues. */
uint32_t delay_queue_us(const struct olsr *node, const struct link *link);

#endif
