/* Events in order of time and, at one time, of their making. */
#ifndef QOLSR_SIM_QUEUE_H
#define QOLSR_SIM_QUEUE_H

#include "qolsr/base.h"

enum event_kind {
    EVENT_DEADLINE, /* of an engine */
    EVENT_CONTROL,  /* its subject, a struct payload, arrives */
    EVENT_EMIT,     /* a struct stream sends its next packet */
    EVENT_DATA,     /* a struct datagram of a flow arrives */
};

struct event {
    time_ms at;
    uint64_t order;          /* set by the queue */
    struct station *station; /* the engine that it is for */
    void *subject;
    enum event_kind kind;
    uint8_t iface;
};

/* All zeroes is the empty one. */
struct event_queue {
    ARRAY(struct event) heap;
    uint64_t pushed;
};

/* False when memory is short. */
bool queue_push(struct event_queue *queue, struct event event);

/* Takes the first event, unless there is none up to `until`. */
bool queue_pop(struct event_queue *queue, time_ms until, struct event *event);

#endif
