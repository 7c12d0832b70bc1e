/* The duplicate set (RFC 3626, 3.4). */
#ifndef QOLSR_OLSR_DUPLICATES_H
#define QOLSR_OLSR_DUPLICATES_H

#include "daemon/olsr/timer.h"

struct originator;

/* The messages seen among an originator's last 64. Bit n stands for `newest` - n. */
struct window {
    uint64_t seen, forwarded;
    time_ms expires_at;
    uint16_t newest;
};

struct sighting {
    struct window *window;
    uint64_t bit;
    bool first;
};

struct sighting duplicates_note(struct originator *originator, uint16_t sequence, time_ms now);

#endif
