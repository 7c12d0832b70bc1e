#include "listener.h"

#define MAX_TALKERS   128
#define MIN_PERIOD_MS 10
#define DEAF_SAMPLES  3

/* Allows for several packets in one frame. */
#define MAX_PACKETS_PER_FRAME 10

void listener_close(struct listener *listener)
{
    capture_close(listener->capture);
    channel_free(listener->channel);
    *listener = (struct listener){.failure = listener->failure};
}

bool listener_open(struct listener *listener, const char *monitor, const uint8_t own[MAC_SIZE])
{
    listener->capture = capture_open_live(monitor, &listener->failure);
    if (!listener->capture)
        return false;
    listener->channel = channel_new(MAX_TALKERS);
    if (!listener->channel) {
        listener_close(listener);
        return error_set(&listener->failure, "out of memory");
    }
    channel_set_address(listener->channel, own);
    return true;
}

void listener_drain(struct listener *listener)
{
    struct frame frame;
    struct error cause;
    int64_t time_us;

    /* The limit keeps a flood from holding up our caller. */
    for (unsigned i = 0; listener->capture && i < 2 * CAPTURE_BACKLOG; i++) {
        enum capture_result result = capture_next(listener->capture, &frame, &time_us, &cause);

        if (result == CAPTURE_END)
            return;
        if (result == CAPTURE_FRAME) {
            channel_add(listener->channel, &frame, time_us);
            if (frame.frequency_mhz)
                listener->frequency_mhz = frame.frequency_mhz;
        } else {
            error_set(&listener->failure, "the capture ended: %s", cause.text);
            listener_close(listener);
        }
    }
}

bool listener_load(struct listener *listener, const struct stations *stations,
                   const struct interval *interval, struct load *load)
{
    uint64_t total = channel_totals(listener->channel)->frames;
    uint32_t dropped = capture_dropped(listener->capture);
    double frames = (double)(total - listener->frames_before) + dropped;

    listener->frames_before = total;
    listener->dropped += dropped;
    *load = channel_load(listener->channel, stations, interval, dropped);

    /* Come back when the ring is a third full, at the present pace. */
    double period_ms = interval->elapsed_ms * (CAPTURE_BACKLOG / 3.0) / MAX(frames, 1);

    listener->period_ms =
        period_ms < interval->elapsed_ms ? (uint32_t)MAX(period_ms, MIN_PERIOD_MS) : 0;

    /* Silence is no fault, unless the interface is receiving what the monitor does not show. */
    if (frames * MAX_PACKETS_PER_FRAME < interval->all.rx_packets)
        listener->deaf_run++;
    else if (frames > 0)
        listener->deaf_run = 0;
    return listener->deaf_run < DEAF_SAMPLES;
}
