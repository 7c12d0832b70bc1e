#include "rescan.h"

#include <errno.h>

/* Changes come in bursts. */
#define DELAY_MS 5
#define GAP_MS   100

#define AGAIN_MS 500
#define RETRY_MS 1000

void rescan_soon(struct rescan *rescan, time_ms now)
{
    rescan->at = MIN(rescan->at, MAX(now + DELAY_MS, rescan->allowed_at));
}

void rescan_twice(struct rescan *rescan, time_ms now)
{
    rescan_soon(rescan, now);
    rescan->again_at = now + AGAIN_MS;
}

bool rescan_is_due(struct rescan *rescan, time_ms now)
{
    if (now >= rescan->again_at) {
        rescan->again_at = TIME_NEVER;
        rescan_soon(rescan, now);
    }
    return now >= rescan->at;
}

time_ms rescan_deadline(const struct rescan *rescan)
{
    return MIN(rescan->at, rescan->again_at);
}

void rescan_begin(struct rescan *rescan)
{
    rescan->at = TIME_NEVER;
}

void rescan_end(struct rescan *rescan, int result, time_ms began, time_ms now)
{
    /* However large and restless the tables are, reading them takes a fifth of our time at most. */
    rescan->allowed_at = now + MAX(GAP_MS, 4 * (now - began));
    if (result == EINTR)
        rescan_soon(rescan, now);
    else if (result != 0)
        rescan->at = now + RETRY_MS;
}
