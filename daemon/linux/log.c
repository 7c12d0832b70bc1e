#include "log.h"

#include <poll.h>
#include <unistd.h>
#include <uthash.h>

#include "loop.h"
#include "qolsr/text.h"

static bool is_repeat(struct log *log, const char *line, time_ms now)
{
    struct log_line *oldest = &log->recent[0];
    unsigned hash;

    HASH_FNV(line, strlen(line), hash);
    for (struct log_line *seen = log->recent; seen < log->recent + ARRAY_SIZE(log->recent);
         seen++) {
        if (seen->hash == hash && now < seen->quiet_until)
            return true;
        if (seen->quiet_until < oldest->quiet_until)
            oldest = seen;
    }
    *oldest = (struct log_line){hash, now + LOG_REPEAT_MS};
    return false;
}

static bool within_rate(struct log *log, time_ms now)
{
    if (log->paid_until >= now + (time_ms)LOG_BURST_LINES * LOG_LINE_GAP_MS)
        return false;
    log->paid_until = MAX(log->paid_until, now) + LOG_LINE_GAP_MS;
    return true;
}

/* A pipe that polls as writable takes a write of this size whole and at once. */
static bool emit(const struct log *log, enum log_level level, const char *line)
{
    static const char *const labels[] = {"debug: ", "", "warning: ", "error: "};
    struct pollfd room = {.fd = log->fd, .events = POLLOUT};
    char escaped[768];
    char text[1024] = "";

    if (log->dropped)
        text_append(text, sizeof(text), "warning: %lu log lines were dropped\n", log->dropped);
    text_append(text, sizeof(text), "%s%s\n", labels[level],
                text_escape(line, escaped, sizeof(escaped)));
    return poll(&room, 1, 0) == 1 && write(log->fd, text, strlen(text)) > 0;
}

void log_write(struct log *log, enum log_level level, const char *line, time_ms now)
{
    if (!log->verbose && level == LEVEL_DEBUG)
        return;
    if (!log->verbose && level == LEVEL_WARNING && is_repeat(log, line, now))
        return;
    if ((log->verbose || within_rate(log, now)) && emit(log, level, line))
        log->dropped = 0;
    else
        log->dropped++;
}

static void write_now(void *context, enum log_level level, const char *line)
{
    log_write(context, level, line, clock_now());
}

struct logger log_logger(struct log *log)
{
    return (struct logger){write_now, log};
}
