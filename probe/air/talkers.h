/* Stations by address, in fixed memory whatever addresses the air brings. */
#ifndef QOLSR_TALKERS_H
#define QOLSR_TALKERS_H

#include "qolsr/channel.h"

struct talker_slot {
    struct talker talker;
    int64_t weight; /* the lightest in a set makes way; 0: the slot is free */
};

struct talkers {
    struct talker_slot *slots;
    size_t count;
};

bool talkers_init(struct talkers *talkers, size_t max_talkers);

/* NULL if unknown. */
struct talker *talkers_find(const struct talkers *talkers, const uint8_t *mac);

/* Finds or adds a station, and adds to its claim on a place. Other pointers become invalid. */
struct talker *talkers_touch(struct talkers *talkers, const uint8_t *mac, int64_t weight);

/* Lets old claims fade. */
void talkers_age(struct talkers *talkers);

#endif
