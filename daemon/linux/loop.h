/*
 * What the daemon adds to libev: its clock, alarms on that clock, and a way to watch descriptors.
 */
#ifndef QOLSR_LOOP_H
#define QOLSR_LOOP_H

#include <ev.h>
#include <time.h>

#include "qolsr/base.h"

/* Runs on through a suspend, so that what was learnt before it expires. */
time_ms clock_now(void);
int64_t clock_now_us(void);

static inline int64_t timespec_us(const struct timespec *time)
{
    return (int64_t)time->tv_sec * 1000000 + time->tv_nsec / 1000;
}

/* Wakes the loop at a time, and does nothing else. */
struct alarm {
    ev_timer timer;
    time_ms at;
};

void alarm_init(struct alarm *alarm);

/* TIME_NEVER stops it. */
void alarm_set(struct ev_loop *loop, struct alarm *alarm, time_ms at);

/* Packets or messages taken from one descriptor before the others get their turn. */
#define READ_BURST 64

typedef void watch_callback(struct ev_loop *loop, ev_io *watcher, int events);

void watch_start(struct ev_loop *loop, ev_io *watcher, int fd, watch_callback *readable,
                 void *data);

/* The same for a descriptor that is to be read before the others. */
void watch_start_first(struct ev_loop *loop, ev_io *watcher, int fd, watch_callback *readable,
                       void *data);

/* Stops watching, and closes the descriptor. Does nothing to a watcher that is not started. */
void watch_close(struct ev_loop *loop, ev_io *watcher);

#endif
