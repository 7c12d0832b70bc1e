/* The source "radiotap": a live capture, read in batches. */
#ifndef QOLSR_LISTENER_H
#define QOLSR_LISTENER_H

#include "qolsr/capture.h"
#include "qolsr/channel.h"

/* All zeroes is a closed one. */
struct listener {
    struct capture *capture;
    struct channel *channel;
    struct error failure;   /* why it is closed */
    uint64_t frames_before; /* at the previous sample */
    uint64_t dropped;
    unsigned deaf_run;
    uint32_t frequency_mhz; /* of the latest frame that named one */
    uint32_t period_ms;     /* between reads that keep up with the channel; 0: samples suffice */
};

bool listener_open(struct listener *listener, const char *monitor, const uint8_t own[MAC_SIZE]);
void listener_close(struct listener *listener);

/* Takes in what has arrived. Closes the listener if the capture has failed. */
void listener_drain(struct listener *listener);

/* Call at each sample while open, after listener_drain(). False if it does not hear the channel. */
bool listener_load(struct listener *listener, const struct stations *stations,
                   const struct interval *interval, struct load *load);

#endif
