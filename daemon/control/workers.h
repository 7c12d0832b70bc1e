/*
 * Forked children that each make and send one answer. A child sees the tables as they were at one
 * moment, and its time, its memory and even its crash cost the routing nothing.
 */
#ifndef QOLSR_WORKERS_H
#define QOLSR_WORKERS_H

#include <sys/types.h>

#include "qolsr/base.h"

#define MAX_WORKERS 2

/* Start from all zeroes. */
struct workers {
    pid_t pids[MAX_WORKERS];
    size_t count;
};

/* Has a child send the line that `compose` gives. There must be room. `fd` stays the caller's. */
bool workers_start(struct workers *workers, int fd, char *(*compose)(void *context), void *context,
                   struct error *error);

/* Forgets those that have ended, without waiting. */
void workers_reap(struct workers *workers);

void workers_stop(struct workers *workers);

#endif
