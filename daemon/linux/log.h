/* The daemon's log: lines on a descriptor, at a bounded rate, without ever waiting for a reader. */
#ifndef QOLSR_LOG_H
#define QOLSR_LOG_H

#include "qolsr/base.h"

#define LOG_BURST_LINES 200
#define LOG_LINE_GAP_MS 200   /* sustained */
#define LOG_REPEAT_MS   60000 /* between two equal warnings */

struct log {
    int fd;
    bool verbose; /* adds debug lines, and lifts the limits */
    time_ms paid_until;
    unsigned long dropped;
    struct log_line {
        uint32_t hash;
        time_ms quiet_until;
    } recent[32];
};

void log_write(struct log *log, enum log_level level, const char *line, time_ms now);

struct logger log_logger(struct log *log);

#endif
