/* Signs that the nodes around a radio move, and that a neighbour is about to leave its range. */
#ifndef QOLSR_OLSR_MOVEMENT_H
#define QOLSR_OLSR_MOVEMENT_H

#include "daemon/olsr/timer.h"

/* A radio link of this quality loses a HELLO only by a chance collision. */
#define CLEAN_LQ 204

struct link;

struct iface_movement {
    time_ms until;    /* good links have come or gone lately */
    int32_t edge_dbm; /* the weakest signal at which one did */
};

enum signal_trend {
    SIGNAL_AT_EDGE, /* or unknown */
    SIGNAL_WITHIN,
    SIGNAL_FADING, /* it was within, and is back at the edge */
};

/* The link has become symmetric, or is no more. */
void movement_note_change(const struct olsr *node, struct link *link);
/* The link has a new signal level. */
void movement_note_signal(const struct olsr *node, struct link *link);

#endif
