/* The parts of `qolsr web`. They share one thread, and one set of views. */
#ifndef QOLSR_WEB_H
#define QOLSR_WEB_H

#include <ev.h>

#include "daemon/cli/export/formats.h"

#define WEB_MAX_NAMES 16
#define WEB_TIMEOUT_S 10 /* for a client */

struct web {
    struct ev_loop *loop;
    struct views views;
    const char *names[WEB_MAX_NAMES]; /* that may stand in Host, besides addresses and localhost */
    size_t name_count;
    json_t *history; /* samples of our links, the oldest first */
};

struct web_reply {
    unsigned status; /* HTTP's */
    char *body;      /* for the caller to free; NULL if memory was short */
    size_t size;
};

/* What `write` gives, or else the error as text. */
struct web_reply web_render(struct web *web, format_writer *write, const char *argument);

/*
 * Refuses a Host that is a name we do not know, since its owner's pages could point it here and
 * read the answers. The status is 0 if it is allowed, or NULL.
 */
struct web_reply web_check_host(const struct web *web, const char *host);

/* history.c */
void web_sample(struct web *web);
format_writer write_history; /* the samples after a time; `views` must be those of a struct web */

/* http.c and olsrd.c. Each takes over a listening socket; NULL if it cannot start. */
struct web_http *web_http_start(struct web *web, int fd);
void web_http_stop(struct web_http *http);
struct web_olsrd *web_olsrd_start(struct web *web, int fd, format_writer *write);
void web_olsrd_stop(struct web_olsrd *server);

#endif
