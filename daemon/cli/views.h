/* The daemon's views, asked for when needed and kept for a second. */
#ifndef QOLSR_VIEWS_H
#define QOLSR_VIEWS_H

#include "fields.h"

struct views {
    const char *run_dir;
    json_t *kept;
    time_ms kept_at;
    struct error error; /* why the last call failed */
};

/* Forgets what is too old. All that views_get() gave is good until this is called again. */
void views_expire(struct views *views);

/* The content of a view, or NULL with `error` set. "get" gives the settings. */
json_t *views_get(struct views *views, const char *view);

void views_free(struct views *views);

#endif
