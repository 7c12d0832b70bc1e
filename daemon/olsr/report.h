/* What the engine tells people: warnings (warnings.c) and changes (events.c). */
#ifndef QOLSR_OLSR_REPORT_H
#define QOLSR_OLSR_REPORT_H

#include "daemon/olsr/timer.h"

struct link;

enum warning_kind {
    WARNING_DIALECT,
    WARNING_SIGNED,
    WARNING_POLICY,
    WARNING_SETTINGS,
    WARNING_DUPLICATE,
    WARNING_NAME,
    WARNING_MALFORMED,
    WARNING_LIMIT,
    WARNING_LINK,
    WARNING_KINDS,
};

struct warning {
    char text[240];
    time_ms until, log_from;
};

struct warnings {
    struct warning latest[WARNING_KINDS];
    unsigned shortages; /* of room or memory, so far */
};

/* Notes a fault in the mesh, and logs it now and then. */
PRINTF_LIKE(3) void warn_user(struct olsr *node, enum warning_kind kind, const char *format, ...);
void warn_refused(struct olsr *node, const char *what);
void warning_clear(struct olsr *node, enum warning_kind kind);

void event_link(struct olsr *node, const struct link *link, const char *reason);
void event_bandwidth(struct olsr *node, const struct link *link, uint32_t before_kbps);
void event_route(struct olsr *node, const struct olsr_route *before,
                 const struct olsr_route *after);

#endif
