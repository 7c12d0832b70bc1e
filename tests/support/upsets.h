/* How soon a grid of 25 nodes has the right routes again. */
#ifndef QOLSR_TEST_UPSETS_H
#define QOLSR_TEST_UPSETS_H

#include "rig.h"

/* A square grid whose nodes are stopped, and advertise bandwidths unrounded. */
struct rig *lossy_grid(unsigned width, uint64_t seed, bool adaptive, unsigned loss_percent);

enum upset {
    UPSET_BANDWIDTHS, /* eight links change each second, for ten */
    UPSET_PARTITION,  /* two halves meet after 40 s apart */
    UPSET_JOIN,       /* a node starts 40 s after the others */
    UPSETS,
};

/* The time from the end of an upset until all routes equal the oracle's; at most a minute. */
time_ms recovery_ms(enum upset upset, uint64_t seed, bool adaptive, unsigned loss_percent);

#endif
