/* Reports to systemd, as sd_notify(3) describes. Without NOTIFY_SOCKET nothing happens. */
#ifndef QOLSR_NOTIFY_H
#define QOLSR_NOTIFY_H

#include "daemon/linux/loop.h"

/* Sends a state such as "READY=1". Never waits. */
void notify(const char *state);

/* "READY=1" must follow, whatever comes of the reload. */
void notify_reloading(void);

/* Feeds the watchdog, if there is one, for as long as the loop turns. */
void notify_start_watchdog(struct ev_loop *loop, ev_timer *timer);

#endif
