/*
 * The duplicate set (RFC 3626, 3.4), as sliding windows over an originator's sequence numbers.
 * A restart opens a second window beside the first. With only one, old and new messages would
 * reset it in turn, and each be forwarded again every time it came round.
 */
#include "daemon/olsr/node.h"

#define DUPLICATE_HOLD_MS 30000
#define WINDOW_BITS       64

static bool window_holds(const struct window *window, uint16_t sequence, time_ms now)
{
    return window->expires_at > now && (uint16_t)(window->newest - sequence) < WINDOW_BITS;
}

/* A longer leap would shift out all that the window knows, so it gets a window of its own. */
static bool window_leads_to(const struct window *window, uint16_t sequence, time_ms now)
{
    return window->expires_at > now && (uint16_t)(sequence - window->newest) < WINDOW_BITS;
}

static struct window *window_for(struct window windows[2], uint16_t sequence, time_ms now)
{
    for (size_t i = 0; i < 2; i++)
        if (window_holds(&windows[i], sequence, now))
            return &windows[i];

    for (size_t i = 0; i < 2; i++) {
        if (window_leads_to(&windows[i], sequence, now)) {
            unsigned shift = (uint16_t)(sequence - windows[i].newest);

            windows[i].seen <<= shift;
            windows[i].forwarded <<= shift;
            windows[i].newest = sequence;
            return &windows[i];
        }
    }

    struct window *older = &windows[windows[1].expires_at < windows[0].expires_at];

    *older = (struct window){.newest = sequence};
    return older;
}

struct sighting duplicates_note(struct originator *originator, uint16_t sequence, time_ms now)
{
    struct window *window = window_for(originator->windows, sequence, now);
    uint64_t bit = UINT64_C(1) << (uint16_t)(window->newest - sequence);
    bool first = !(window->seen & bit);

    if (first) {
        window->seen |= bit;
        window->expires_at = now + DUPLICATE_HOLD_MS;
        originator_keep(originator, window->expires_at);
    }
    return (struct sighting){window, bit, first};
}
