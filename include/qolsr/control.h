/* The control socket in RUN_DIR: one JSON request per connection, and its reply. */
#ifndef QOLSR_CONTROL_H
#define QOLSR_CONTROL_H

#include "qolsr/view.h"

/* In RUN_DIR. */
#define CONTROL_SOCKET_NAME "control.sock"
#define CONTROL_LOCK_NAME   "lock"

struct config;
struct ev_loop;
struct olsr_flow_request;

/*
 * What a client can ask of the daemon. A refused change must leave everything as it was. Views are
 * made in a forked child without descriptors, so `source` and its `annotate` may only read memory.
 */
struct control_handlers {
    void *context;
    struct view_source (*source)(void *context);
    bool (*reload)(void *context, struct error *error);
    bool (*set)(void *context, const char *key, const char *value, struct error *error);
    const struct config *(*config)(void *context); /* the settings in force */
};

struct control;

/* Creates RUN_DIR if need be, and listens. Fails if another daemon is using the folder. */
struct control *control_open(struct ev_loop *loop, const char *run_dir,
                             const struct control_handlers *handlers, struct error *error);
void control_close(struct control *control);

/* Passes an engine's event to those who follow them. Never waits. `control` may be NULL. */
void control_publish(struct control *control, const struct olsr_event *event);

enum control_result {
    CONTROL_OK,
    CONTROL_FAILED,  /* no daemon, no permission, no such destination */
    CONTROL_INVALID, /* a bad request or configuration */
};

/* Asks the daemon. `words` are the command and its arguments. The caller owns `*reply`. */
enum control_result control_request(const char *run_dir, const char *const *words, size_t count,
                                    json_t **reply, struct error *error);

/* Hands each event to `take` until that returns false, or the daemon goes, which is a failure. */
enum control_result control_follow(const char *run_dir, bool (*take)(void *context, json_t *event),
                                   void *context, struct error *error);

/* Takes one option of `flow add`: "rate=64", "max-delay=2.5", "packet=200" or "from=PREFIX". */
bool control_flow_option(struct olsr_flow_request *request, const char *option,
                         struct error *error);

#endif
