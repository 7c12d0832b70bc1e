/* Faults in the mesh that an operator should know of: the latest of each kind. */
#include "node.h"

#define WARNING_HOLD_MS 30000
#define LOG_GAP_MS      300000

void warn_user(struct olsr *node, enum warning_kind kind, const char *format, ...)
{
    struct warning *warning = &node->warnings.latest[kind];
    va_list args;

    va_start(args, format);
    vsnprintf(warning->text, sizeof(warning->text), format, args);
    va_end(args);

    if (warning->until <= node->now || warning->log_from <= node->now) {
        log_printf(&node->host.log, LEVEL_WARNING, "%s", warning->text);
        warning->log_from = node->now + LOG_GAP_MS;
    }
    warning->until = node->now + WARNING_HOLD_MS;
}

void warn_refused(struct olsr *node, const char *what)
{
    node->counters.refused++;
    node->warnings.shortages++;
    warn_user(node, WARNING_LIMIT, "refused %s: a limit is reached, or memory is short", what);
}

void warning_clear(struct olsr *node, enum warning_kind kind)
{
    node->warnings.latest[kind].until = 0;
}

void olsr_each_warning(const struct olsr *node, time_ms now,
                       void (*visit)(void *context, const char *text), void *context)
{
    for (size_t i = 0; i < WARNING_KINDS; i++)
        if (node->warnings.latest[i].until > now)
            visit(context, node->warnings.latest[i].text);
}
