/* From a request, which may be anything, to the line that answers it. */
#ifndef QOLSR_REQUEST_H
#define QOLSR_REQUEST_H

#include "protocol.h"
#include "rights.h"

enum request_kind {
    REQUEST_INVALID,
    REQUEST_READ, /* may take long, and its answer may be large */
    REQUEST_CHANGE,
    REQUEST_EVENTS,
};

enum request_kind request_classify(const char *request, size_t size);

/* These give a line for the caller to free, or NULL when memory is short. */
char *request_answer(const struct control_handlers *handlers, const char *request, size_t size,
                     enum rights rights);
char *request_refuse(enum control_result result, const char *why);
char *json_line(json_t *document); /* takes over the document, which may be NULL */

/* What an operation works on. It sets `reply` or `error`. */
struct exchange {
    const struct control_handlers *handlers;
    enum rights rights;
    json_t *request;
    const char *words[CONTROL_MAX_WORDS + 1]; /* ends with NULL */
    size_t count;
    json_t *reply;
    struct error error;
};

enum control_result run_flow_add(struct exchange *exchange);
enum control_result run_flow_del(struct exchange *exchange);

#endif
