/* The capacity of links that cannot be listened to: tunnels, and radios behind Ethernet. */
#ifndef QOLSR_OLSR_PROBE_H
#define QOLSR_OLSR_PROBE_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;

enum rating {
    RATING_UNTRIED,
    RATING_GUESS,       /* the neighbour takes no trains, or they showed nothing */
    RATING_PROVISIONAL, /* from a train that was short or uneven */
    RATING_LIMITED,     /* trains queue up somewhere beyond our port */
    RATING_UNLIMITED,   /* the longest passes as fast as we can send it */
};

struct train_result {
    enum rating rating;
    uint32_t kbps;
    bool clear; /* from a long queue with even gaps, which no stall of either end explains */
};

enum probe_phase {
    PHASE_RESTING,
    PHASE_OPENING, /* we have asked whether the neighbour takes a train */
    PHASE_READY,   /* it does. The train is more than a reply may be, so the timer sends it */
    PHASE_CLOSING, /* we have sent one, and asked for the report */
};

/* The neighbour's latest train, as it arrives. Times wrap. */
struct train_meter {
    uint16_t train;
    uint8_t received;
    uint32_t least_delay_us; /* with the offset between the clocks */
    uint32_t arrived_us;     /* of the latest filler */
    ARRAY(uint32_t) gaps_us; /* before each filler that queued behind another */
    struct rate reports;
};

struct link_probe {
    /* capacity.c */
    uint32_t kbps; /* measured or guessed; 0 where the capacity is known otherwise */
    bool full;     /* delay or loss shows a standing queue */

    /* probe.c */
    struct train_result result;
    struct train_result
        candidate; /* a surprise that the next train must bear out; or RATING_UNTRIED */
    enum probe_phase phase;
    time_ms at;
    uint16_t train;
    uint8_t length;      /* of the next train, or the one under way */
    uint8_t asks;        /* unanswered */
    uint32_t spent;      /* fillers that no pause has paid for yet */
    uint32_t fastest_us; /* the shortest time that a filler took to send */
    struct train_meter meter;
};

struct iface_probe {
    struct rate rate;
};

void probe_receive(struct olsr *node, struct link *link, const struct wire_message *message);
/* The interface has a new sample. */
void probe_note_sample(struct olsr *node, struct iface *iface);
/* The link has become symmetric. */
void probe_note_link(struct olsr *node, struct link *link);
void probe_forget(struct link *link);
void probe_run(struct olsr *node); /* for TIMER_PROBE */

/* capacity.c */

/* Whether neither the operator nor a radio says what the link carries. */
bool capacity_is_unknown(const struct link *link);
bool capacity_is_measured(const struct link *link);
/* Brings every link's `kbps` and `full` up to date. */
void capacity_refresh(struct olsr *node);

#endif
