#include "loop.h"

#include <unistd.h>

int64_t clock_now_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return timespec_us(&now);
}

time_ms clock_now(void)
{
    return clock_now_us() / 1000;
}

static void ring(struct ev_loop *loop, ev_timer *timer, int events)
{
    (void)loop, (void)timer, (void)events;
}

void alarm_init(struct alarm *alarm)
{
    ev_timer_init(&alarm->timer, ring, 0, 0);
    alarm->at = TIME_NEVER;
}

void alarm_set(struct ev_loop *loop, struct alarm *alarm, time_ms at)
{
    if (at == alarm->at && ev_is_active(&alarm->timer))
        return;
    ev_timer_stop(loop, &alarm->timer);
    alarm->at = at;
    if (at == TIME_NEVER)
        return;
    ev_now_update(loop);
    ev_timer_set(&alarm->timer, (double)MAX(at - clock_now(), 0) / 1000, 0);
    ev_timer_start(loop, &alarm->timer);
}

static void start(struct ev_loop *loop, ev_io *watcher, int fd, watch_callback *readable,
                  void *data, int priority)
{
    ev_io_init(watcher, readable, fd, EV_READ);
    ev_set_priority(watcher, priority);
    watcher->data = data;
    ev_io_start(loop, watcher);
}

void watch_start(struct ev_loop *loop, ev_io *watcher, int fd, watch_callback *readable, void *data)
{
    start(loop, watcher, fd, readable, data, 0);
}

void watch_start_first(struct ev_loop *loop, ev_io *watcher, int fd, watch_callback *readable,
                       void *data)
{
    start(loop, watcher, fd, readable, data, EV_MAXPRI);
}

void watch_close(struct ev_loop *loop, ev_io *watcher)
{
    if (!ev_is_active(watcher))
        return;
    ev_io_stop(loop, watcher);
    close(watcher->fd);
}
