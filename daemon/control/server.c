/*
 * The daemon's end of the control socket. Routing shares its thread, so nothing here waits or takes
 * long: changes are made on the spot, and whatever only reads is left to a worker.
 */
#include <errno.h>
#include <ev.h>
#include <unistd.h>
#include <utlist.h>

#include "events.h"
#include "request.h"
#include "run_dir.h"
#include "workers.h"

#define MAX_CLIENTS    64
#define REST_PER_WORK  3 /* answers take at most a quarter of the time */
#define MAX_REST_S     2.0
#define BUSY_POLL_S    0.005 /* for a worker's end, while clients wait for one */
#define IDLE_POLL_S    0.25
#define ACCEPT_RETRY_S 0.1

struct client {
    struct client *prev, *next;
    struct control *control;
    ev_io io;
    ev_timer deadline;
    ARRAY(char) request;

    /* Once the request is whole: */
    bool waiting;
    enum request_kind kind;
    enum rights rights;
};

struct control {
    struct ev_loop *loop;
    struct control_handlers handlers;
    struct run_dir dir;
    struct known_group group;
    struct workers workers;
    struct events events;
    ev_io listener;
    ev_timer accept_retry;
    ev_timer turn;          /* answers one waiting client, and runs on through the rest after it */
    ev_timer reaper;        /* takes a turn to look for workers that have ended */
    struct client *clients; /* the oldest first */
    size_t client_count;
};

static void drop(struct control *control, struct client *client)
{
    ev_io_stop(control->loop, &client->io);
    ev_timer_stop(control->loop, &client->deadline);
    close(client->io.fd);
    DL_DELETE(control->clients, client);
    control->client_count--;
    ARRAY_FREE(client->request);
    free(client);
}

static void start_timer(struct control *control, ev_timer *timer, double seconds)
{
    ev_timer_set(timer, seconds, 0);
    ev_timer_start(control->loop, timer);
}

/* A request ends with its line, with the stream, or at the limit. */
static void receive_request(struct client *client)
{
    struct control *control = client->control;
    char chunk[1024];
    size_t room = MIN(sizeof(chunk), CONTROL_MAX_REQUEST_BYTES - client->request.count);
    ssize_t received = recv(client->io.fd, chunk, room, 0);

    if (received < 0 && (errno == EAGAIN || errno == EINTR))
        return;

    const char *newline = received > 0 ? memchr(chunk, '\n', (size_t)received) : NULL;
    size_t size = newline ? (size_t)(newline - chunk) : (size_t)received;

    if (received < 0 || !ARRAY_RESERVE(client->request, client->request.count + size + 1)) {
        drop(control, client);
        return;
    }
    memcpy(client->request.items + client->request.count, chunk, size);
    client->request.count += size;
    if (newline || !received || client->request.count == CONTROL_MAX_REQUEST_BYTES) {
        ev_io_stop(control->loop, &client->io);
        client->waiting = true;
        client->kind = request_classify(client->request.items, client->request.count);
        client->rights = rights_of(client->io.fd, &control->handlers, &control->group);
        if (!ev_is_active(&control->turn))
            start_timer(control, &control->turn, 0);
    }
}

static void on_client_ready(struct ev_loop *loop, ev_io *io, int events)
{
    (void)loop, (void)events;
    receive_request(io->data);
}

static void on_deadline(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct client *client = timer->data;

    (void)loop, (void)events;
    drop(client->control, client);
}

/* The oldest that can be served now; but those who may change things go before the others. */
static struct client *next_client(const struct control *control)
{
    struct client *client, *chosen = NULL;

    DL_FOREACH (control->clients, client) {
        if (!client->waiting ||
            (client->kind == REQUEST_READ && control->workers.count == MAX_WORKERS))
            continue;
        if (!chosen || client->rights > chosen->rights)
            chosen = client;
    }
    return chosen;
}

/* Only short lines are sent from here, and those fit in the socket's buffer. */
static void send_line(int fd, char *line)
{
    if (line)
        send(fd, line, strlen(line), MSG_NOSIGNAL);
    free(line);
}

static char *compose_answer(void *context)
{
    const struct client *client = context;

    return request_answer(&client->control->handlers, client->request.items, client->request.count,
                          client->rights);
}

static void answer(struct control *control, struct client *client)
{
    struct error error;
    int fd = client->io.fd;

    if (client->kind == REQUEST_READ
            ? !workers_start(&control->workers, fd, compose_answer, client, &error)
            : client->kind == REQUEST_EVENTS && !events_subscribe(&control->events, fd, &error))
        send_line(fd, request_refuse(CONTROL_FAILED, error.text));
    else if (client->kind != REQUEST_READ)
        send_line(fd, compose_answer(client));
    drop(control, client);
}

static void on_turn(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct control *control = timer->data;

    (void)events;
    ev_timer_stop(loop, &control->turn);
    ev_timer_stop(loop, &control->reaper);
    workers_reap(&control->workers);

    struct client *client = next_client(control);
    ev_tstamp started = ev_time();

    if (client) {
        answer(control, client);
        ev_now_update(loop);
        start_timer(control, &control->turn,
                    MIN(REST_PER_WORK * MAX(ev_time() - started, 0), MAX_REST_S));
    } else if (control->workers.count) {
        start_timer(control, &control->reaper, control->clients ? BUSY_POLL_S : IDLE_POLL_S);
    }
}

static void admit(struct control *control, int fd)
{
    struct client *client = calloc(1, sizeof(*client));

    if (!client) {
        close(fd);
        return;
    }
    client->control = control;
    client->io.data = client->deadline.data = client;
    ev_io_init(&client->io, on_client_ready, fd, EV_READ);
    ev_init(&client->deadline, on_deadline);
    ev_set_priority(&client->io, EV_MINPRI);
    ev_io_start(control->loop, &client->io);
    start_timer(control, &client->deadline, CONTROL_TIMEOUT_S);
    DL_APPEND(control->clients, client);
    control->client_count++;
    receive_request(client);
}

/* Silent clients give way, so that they cannot keep others out. */
static bool make_room(struct control *control)
{
    struct client *client;

    if (control->client_count < MAX_CLIENTS)
        return true;
    DL_FOREACH (control->clients, client) {
        if (!client->waiting) {
            drop(control, client);
            return true;
        }
    }
    return false;
}

static void on_connection(struct ev_loop *loop, ev_io *io, int events)
{
    struct control *control = io->data;
    int fd = make_room(control) ? accept4(io->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC) : -1;

    (void)events;
    if (fd >= 0) {
        admit(control, fd);
    } else {
        /* Out of room or descriptors: the connection stays queued, and would wake us at once. */
        ev_io_stop(loop, io);
        start_timer(control, &control->accept_retry, ACCEPT_RETRY_S);
    }
}

static void on_accept_retry(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct control *control = timer->data;

    (void)events;
    ev_io_start(loop, &control->listener);
}

struct control *control_open(struct ev_loop *loop, const char *run_dir,
                             const struct control_handlers *handlers, struct error *error)
{
    struct control *control = calloc(1, sizeof(*control));

    if (!control) {
        error_set(error, "out of memory");
        return NULL;
    }
    if (!run_dir_claim(&control->dir, run_dir, error)) {
        free(control);
        return NULL;
    }
    control->loop = control->events.loop = loop;
    control->handlers = *handlers;
    control->listener.data = control->accept_retry.data = control->turn.data =
        control->reaper.data = control;
    ev_io_init(&control->listener, on_connection, control->dir.socket_fd, EV_READ);
    ev_init(&control->accept_retry, on_accept_retry);
    ev_init(&control->turn, on_turn);
    ev_init(&control->reaper, on_turn);
    ev_set_priority(&control->listener, EV_MINPRI);
    ev_set_priority(&control->turn, EV_MINPRI);
    ev_io_start(loop, &control->listener);
    return control;
}

void control_publish(struct control *control, const struct olsr_event *event)
{
    if (control)
        events_publish(&control->events, &control->handlers, event);
}

void control_close(struct control *control)
{
    if (!control)
        return;
    while (control->clients)
        drop(control, control->clients);
    ev_io_stop(control->loop, &control->listener);
    ev_timer_stop(control->loop, &control->accept_retry);
    ev_timer_stop(control->loop, &control->turn);
    ev_timer_stop(control->loop, &control->reaper);
    workers_stop(&control->workers);
    events_close(&control->events);
    run_dir_release(&control->dir);
    free(control);
}
