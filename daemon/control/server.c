/*
 * The daemon's end of the control socket. Routing shares its thread, so nothing here waits, and
 * what clients can take is bounded: their number, their memory, and their share of the time.
 */
#include <errno.h>
#include <ev.h>
#include <unistd.h>
#include <utlist.h>

#include "protocol.h"
#include "run_dir.h"

#define MAX_CLIENTS      64
#define MAX_UNSENT_BYTES (4 << 20) /* at which older replies are given up */
#define REST_PER_WORK    3         /* answers take at most a quarter of the time */
#define MAX_REST_S       2.0
#define ACCEPT_RETRY_S   0.1

enum client_state {
    CLIENT_SENDING,
    CLIENT_WAITING,
    CLIENT_RECEIVING,
};

struct client {
    struct client *prev, *next;
    struct control *control;
    ev_io io;
    ev_timer deadline;
    enum client_state state;
    bool may_change;
    ARRAY(char) request;
    char *reply;
    size_t reply_size, sent;
};

struct control {
    struct ev_loop *loop;
    struct control_handlers handlers;
    struct run_dir dir;
    ev_io listener;
    ev_timer accept_retry;
    ev_timer turn;          /* answers one waiting client, and runs on through the rest after it */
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
    free(client->reply);
    free(client);
}

static struct client *oldest(const struct control *control, enum client_state state)
{
    struct client *client;

    DL_FOREACH (control->clients, client)
        if (client->state == state)
            break;
    return client;
}

static void start_timer(struct control *control, ev_timer *timer, double seconds)
{
    ev_timer_set(timer, seconds, 0);
    ev_timer_start(control->loop, timer);
}

static bool is_transient(int error)
{
    return error == EAGAIN || error == EINTR;
}

static void send_reply(struct client *client)
{
    ssize_t sent = send(client->io.fd, client->reply + client->sent,
                        client->reply_size - client->sent, MSG_NOSIGNAL);

    client->sent += (size_t)MAX(sent, 0);
    if (client->sent == client->reply_size || (sent < 0 && !is_transient(errno)))
        drop(client->control, client);
}

/* A request ends with its line, with the stream, or at the limit. */
static void receive_request(struct client *client)
{
    struct control *control = client->control;
    char chunk[1024];
    size_t room = MIN(sizeof(chunk), CONTROL_MAX_REQUEST_BYTES - client->request.count);
    ssize_t received = recv(client->io.fd, chunk, room, 0);

    if (received < 0 && is_transient(errno))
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
        client->state = CLIENT_WAITING;
        if (!ev_is_active(&control->turn))
            start_timer(control, &control->turn, 0);
    }
}

static void on_client_ready(struct ev_loop *loop, ev_io *io, int events)
{
    struct client *client = io->data;

    (void)loop, (void)events;
    if (client->state == CLIENT_SENDING)
        receive_request(client);
    else
        send_reply(client);
}

static void on_deadline(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct client *client = timer->data;

    (void)loop, (void)events;
    drop(client->control, client);
}

/* Drops the clients that have been slowest to take their replies, but spares the last. */
static void limit_unsent(struct control *control)
{
    struct client *client, *next;
    size_t unsent = 0;

    DL_FOREACH (control->clients, client)
        unsent += client->reply_size;
    for (client = control->clients; client && unsent > MAX_UNSENT_BYTES; client = next) {
        next = client->next;
        unsent -= client->reply_size;
        if (client->reply && unsent)
            drop(control, client);
    }
}

static void answer(struct control *control, struct client *client)
{
    client->reply = control_answer(&control->handlers, client->request.items, client->request.count,
                                   client->may_change);
    if (!client->reply) {
        drop(control, client);
        return;
    }
    client->reply_size = strlen(client->reply);
    client->state = CLIENT_RECEIVING;
    ev_io_set(&client->io, client->io.fd, EV_WRITE);
    ev_io_start(control->loop, &client->io);
    send_reply(client);
}

static void on_turn(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct control *control = timer->data;

    (void)events;
    limit_unsent(control);

    struct client *client = oldest(control, CLIENT_WAITING);
    ev_tstamp started = ev_time();

    if (!client)
        return;
    answer(control, client);
    ev_now_update(loop);
    start_timer(control, timer, MIN(REST_PER_WORK * MAX(ev_time() - started, 0), MAX_REST_S));
}

static bool peer_may_change(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid());
}

static void admit(struct control *control, int fd)
{
    struct client *client = calloc(1, sizeof(*client));

    if (!client) {
        close(fd);
        return;
    }
    client->control = control;
    client->may_change = peer_may_change(fd);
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

/* Silent and slow clients give way, so that they cannot keep others out. */
static bool make_room(struct control *control)
{
    if (control->client_count < MAX_CLIENTS)
        return true;

    struct client *silent = oldest(control, CLIENT_SENDING);
    struct client *idler = silent ? silent : oldest(control, CLIENT_RECEIVING);

    if (idler)
        drop(control, idler);
    return idler;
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
    control->loop = loop;
    control->handlers = *handlers;
    control->listener.data = control->accept_retry.data = control->turn.data = control;
    ev_io_init(&control->listener, on_connection, control->dir.socket_fd, EV_READ);
    ev_init(&control->accept_retry, on_accept_retry);
    ev_init(&control->turn, on_turn);
    ev_set_priority(&control->listener, EV_MINPRI);
    ev_set_priority(&control->turn, EV_MINPRI);
    ev_io_start(loop, &control->listener);
    return control;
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
    run_dir_release(&control->dir);
    free(control);
}
