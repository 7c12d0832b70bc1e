#include "listener.h"

#define MAX_TALKERS   128
#define MIN_PERIOD_MS 10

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

static void measure(struct listener *listener, const struct stations *stations,
                    const struct interval *interval)
{
    const struct channel_totals *totals = channel_totals(listener->channel);
    uint32_t dropped = capture_dropped(listener->capture);
    double frames = (double)(totals->frames - listener->frames) + dropped;
    struct load heard = channel_load(listener->channel, stations, interval, dropped);

    listener->frames = totals->frames;
    listener->untimed = totals->untimed_frames;
    listener->dropped += dropped;

    /* Come back when the ring is a third full, at the present pace. */
    double period_ms = interval->elapsed_ms * (CAPTURE_BACKLOG / 3.0) / MAX(frames, 1);

    listener->period_ms =
        period_ms < interval->elapsed_ms ? (uint32_t)MAX(period_ms, MIN_PERIOD_MS) : 0;

    /* Silence is no fault, unless the interface is receiving what the monitor does not show. */
    if (frames * MAX_PACKETS_PER_FRAME < interval->all.rx_packets)
        listener->deaf_run++;
    else if (frames > 0)
        listener->deaf_run = 0;
    if (!listener->deaf_run)
        listener->load = heard;
}

bool listener_sample(struct listener *listener, struct stations *stations, bool from_driver,
                     const struct probe_tuning *tuning, const struct interval *interval)
{
    if (from_driver)
        channel_learn_rates(listener->channel, stations);
    listener_drain(listener);
    if (!listener->capture)
        return false;
    if (!from_driver)
        channel_update_stations(listener->channel, stations, tuning);
    measure(listener, stations, interval);
    return !listener_is_deaf(listener);
}
