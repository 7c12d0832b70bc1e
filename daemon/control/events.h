/* The clients that follow link and route changes. They share one ring, and each has its place. */
#ifndef QOLSR_EVENTS_H
#define QOLSR_EVENTS_H

#include <ev.h>

#include "qolsr/control.h"

#define MAX_SUBSCRIBERS 16
#define EVENT_RING_SIZE 2048

/* Start from all zeroes but for `loop`. */
struct events {
    struct ev_loop *loop;
    struct subscriber *subscribers;
    size_t subscriber_count;
    struct record *ring; /* only while there are subscribers */
    uint64_t published;
};

/* `fd` stays the caller's. No event is sent before the loop next runs. */
bool events_subscribe(struct events *events, int fd, struct error *error);

void events_publish(struct events *events, const struct control_handlers *handlers,
                    const struct olsr_event *event);
void events_close(struct events *events);

#endif
