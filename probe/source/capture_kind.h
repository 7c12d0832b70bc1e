/* What the two kinds of capture share. A file's has no place in the daemon, so neither calls the
 * other. */
#ifndef QOLSR_CAPTURE_KIND_H
#define QOLSR_CAPTURE_KIND_H

#include "qolsr/capture.h"

/* The first member of each kind's own struct. */
struct capture {
    enum capture_result (*next)(struct capture *capture, struct frame *frame, int64_t *time_us,
                                struct error *error);
    void (*close)(struct capture *capture);
};

/* Says that `name` has a link type without rates, and then gives `advice`. Returns false. */
bool capture_refuse(const char *name, unsigned link_type, const char *advice, struct error *error);

#endif
