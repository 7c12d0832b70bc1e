/* The file in which a driver or a script keeps its own figure. docs/bandwidth.md has the format. */
#ifndef QOLSR_FIGURE_H
#define QOLSR_FIGURE_H

#include "qolsr/base.h"

#define FIGURE_MAX_BYTES 4096

struct figure {
    uint32_t capacity_kbps; /* 0: the file does not say */
    double busy;
    bool is_share; /* else the file gave a bandwidth alone, which stands as an idle capacity */
};

/* On failure `figure` is unchanged. */
bool figure_parse(const char *bytes, size_t size, struct figure *figure, struct error *error);

/* Never waits: anything but a regular file, as those of /proc and /sys are, is refused. */
bool figure_read(const char *path, struct figure *figure, struct error *error);

#endif
