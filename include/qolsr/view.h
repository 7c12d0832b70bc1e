/* The engines' tables as JSON, the same for the daemon and the simulator. */
#ifndef QOLSR_VIEW_H
#define QOLSR_VIEW_H

#include <jansson.h>

#include "qolsr/olsr.h"

/* One router: an engine for each address family that it runs, and NULL for the others. */
struct view_source {
    const struct olsr *nodes[2];
    time_ms now;

    /* Optional. The same engines, for the control socket to add flows to and delete them. */
    struct olsr *changeable[2];

    /* Optional. Adds what only the host knows to the finished document of that view. */
    void (*annotate)(void *context, const char *view, json_t *document);
    void *context;
};

/* Whether this is "status", "interfaces", "links", "neighbors", "topology", "routes", ... */
bool view_exists(const char *view);

/* For going through the views; NULL past the last. */
const char *view_name(size_t index);

/* A new document, or NULL with an error. `argument` is NULL, or an address, prefix or name. */
json_t *view_render(const struct view_source *source, const char *view, const char *argument,
                    struct error *error);

#endif
