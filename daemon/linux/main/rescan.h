/* When the kernel's links, addresses, routes and rules are next read afresh. */
#ifndef QOLSR_RESCAN_H
#define QOLSR_RESCAN_H

#include "qolsr/base.h"

struct rescan {
    time_ms at, allowed_at, again_at;
};

/* Any part may ask; the scan happens before the loop sleeps. */
void rescan_soon(struct rescan *rescan, time_ms now);

/* The kernel announces a lost link or address first, and silently drops its routes afterwards. */
void rescan_twice(struct rescan *rescan, time_ms now);

bool rescan_is_due(struct rescan *rescan, time_ms now);
time_ms rescan_deadline(const struct rescan *rescan);

/* Around each scan. `result` is an errno value: a scan that failed is repeated. */
void rescan_begin(struct rescan *rescan);
void rescan_end(struct rescan *rescan, int result, time_ms began, time_ms now);

#endif
