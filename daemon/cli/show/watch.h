/* The screen of `qolsr watch`. */
#ifndef QOLSR_WATCH_H
#define QOLSR_WATCH_H

#include "daemon/cli/views.h"

struct watch {
    struct views views;
    bool terminal, color, utf8;
    unsigned columns, rows;

    bool answered;   /* the daemon, at the last sample */
    json_t *history; /* of each link, its available bandwidth at each sample */
    unsigned rows_drawn;
};

bool watch_sample(struct watch *watch);
void watch_draw(struct watch *watch);
void watch_free(struct watch *watch);

#endif
