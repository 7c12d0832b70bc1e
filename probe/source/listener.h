/* The source "radiotap": a live capture, read in batches. */
#ifndef QOLSR_LISTENER_H
#define QOLSR_LISTENER_H

#include "qolsr/capture.h"
#include "qolsr/channel.h"

#define DEAF_SAMPLES 3

/* All zeroes is a closed one. */
struct listener {
    struct capture *capture;
    struct channel *channel;
    struct error failure;              /* why it is closed */
    uint64_t frames, untimed, dropped; /* up to the latest sample */
    struct load load;
    unsigned deaf_run;
    uint32_t frequency_mhz; /* of the latest frame that named one */
    uint32_t period_ms;     /* between reads that keep up with the channel; 0: samples suffice */
};

static inline bool listener_is_deaf(const struct listener *listener)
{
    return listener->deaf_run >= DEAF_SAMPLES;
}

#ifndef QOLSR_SMALL

#define LISTENER_IS_BUILT true

bool listener_open(struct listener *listener, const char *monitor, const uint8_t own[MAC_SIZE]);
void listener_close(struct listener *listener);

/* Takes in what has arrived. Closes the listener if the capture has failed. */
void listener_drain(struct listener *listener);

/*
 * Call at each sample while open. Fills `stations` from the frames, unless the driver has. False if
 * it does not hear the channel; while that is in doubt, `load` is left as it was.
 */
bool listener_sample(struct listener *listener, struct stations *stations, bool from_driver,
                     const struct probe_tuning *tuning, const struct interval *interval);

#else

#define LISTENER_IS_BUILT                                                  false
#define listener_open(listener, monitor, own)                              false
#define listener_close(listener)                                           ((void)0)
#define listener_drain(listener)                                           ((void)(listener))
#define listener_sample(listener, stations, from_driver, tuning, interval) ((void)(interval), false)

#endif

#endif
