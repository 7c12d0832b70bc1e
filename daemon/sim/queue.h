/* Events in order of time and, at one time, of their making. */
#ifndef QOLSR_SIM_QUEUE_H
#define QOLSR_SIM_QUEUE_H

#include "qolsr/base.h"

enum event_kind {
    EVENT_DEADLINE, /* of an engine */
    EVENT_CONTROL,  /* a control packet arrives */
    EVENT_EMIT,     /* a flow sends its next packet */
    EVENT_DATA,     /* a flow's packet arrives */
};

struct event {
    time_ms at;
    uint64_t order;          /* set by the queue */
    struct station *station; /* the engine that it is for */
    union {
        struct payload *payload; /* EVENT_CONTROL */
        struct stream *stream;   /* EVENT_EMIT */
        struct datagram *datagram;
    };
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
