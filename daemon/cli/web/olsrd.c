/*
 * A port like those of olsrd's jsoninfo and txtinfo. They take HTTP, but also a bare "/links" or an
 * empty line, which no HTTP library does.
 */
#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>
#include <utlist.h>

#include "qolsr/text.h"
#include "web.h"

#define MAX_CLIENTS 16
#define SILENCE_S   0.5 /* after which a client that has said nothing gets every table */

struct client {
    struct client *prev, *next;
    struct web_olsrd *server;
    ev_io io;
    ev_timer timer;
    char request[4096];
    size_t received;
    bool patience_spent;
    char *reply;
    size_t size, sent;
};

struct web_olsrd {
    struct web *web;
    format_writer *write;
    ev_io listener;
    struct client *clients; /* the oldest first */
    size_t client_count;
};

static void drop(struct web_olsrd *server, struct client *client)
{
    ev_io_stop(server->web->loop, &client->io);
    ev_timer_stop(server->web->loop, &client->timer);
    close(client->io.fd);
    DL_DELETE(server->clients, client);
    server->client_count--;
    free(client->reply);
    free(client);
}

/* Any method counts, so that no request from a browser escapes the check of its Host. */
static bool is_http(const char *request)
{
    return request[0] >= 'A' && request[0] <= 'Z';
}

static bool is_whole(const char *request)
{
    return is_http(request) ? strstr(request, "\n\r\n") || strstr(request, "\n\n") ||
                                  (strchr(request, '\n') && !strstr(request, " HTTP/"))
                            : strchr(request, '\n') != NULL;
}

/*
 * olsrd runs once for each family, so LuCI asks on 127.0.0.1 and on ::1, and joins the answers.
 * An HTTP client is no LuCI, and gets the tables of a daemon with one family on either address.
 */
static const char *family_for(const struct client *client)
{
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
    } local = {.ipv6 = {0}};
    socklen_t size = sizeof(local);
    const struct in6_addr *ipv6 = &local.ipv6.sin6_addr;
    struct views *views = &client->server->web->views;

    if (getsockname(client->io.fd, &local.any, &size) != 0 ||
        (is_http(client->request) && !text_is(views_get(views, "get"), "ip_version", "both")))
        return "";
    if (local.any.sa_family == AF_INET)
        return ntohl(local.ipv4.sin_addr.s_addr) == INADDR_LOOPBACK ? "/ipv4" : "";
    if (IN6_IS_ADDR_V4MAPPED(ipv6))
        return ipv6->s6_addr[12] == IN_LOOPBACKNET ? "/ipv4" : "";
    return IN6_IS_ADDR_LOOPBACK(ipv6) ? "/ipv6" : "";
}

static void compose(struct client *client)
{
    const struct web_olsrd *server = client->server;
    bool http = is_http(client->request);
    const char *host_line = strcasestr(client->request, "\nHost:");
    char host[256] = "", path[256] = "", header[256] = "";

    sscanf(client->request, http ? "%*s %255[^? \r\n]" : "%255s", path);
    if (server->write == write_jsoninfo && !strstr(path, "/ipv"))
        text_append(path, sizeof(path), "%s", family_for(client));
    if (host_line)
        sscanf(host_line + strlen("\nHost:"), "%255s", host);

    struct web_reply reply = web_check_host(server->web, host_line ? host : NULL);

    if (!reply.status)
        reply = web_render(server->web, server->write, path);
    if (http)
        snprintf(header, sizeof(header),
                 "HTTP/1.1 %u %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n"
                 "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
                 reply.status, reply.status == 200 ? "OK" : "Error",
                 reply.status == 200 && server->write == write_jsoninfo ? "application/json"
                                                                        : "text/plain",
                 reply.size);

    int size = reply.body ? asprintf(&client->reply, "%s%s", header, reply.body) : -1;

    if (size < 0)
        client->reply = NULL;
    client->size = (size_t)MAX(size, 0);
    free(reply.body);
}

static void answer(struct ev_loop *loop, struct client *client)
{
    compose(client);
    if (!client->reply) {
        drop(client->server, client);
        return;
    }
    ev_io_stop(loop, &client->io);
    ev_io_set(&client->io, client->io.fd, EV_WRITE);
    ev_io_start(loop, &client->io);
    ev_now_update(loop);
    ev_timer_again(loop, &client->timer);
}

static void on_client_ready(struct ev_loop *loop, ev_io *io, int events)
{
    struct client *client = io->data;
    size_t room = sizeof(client->request) - 1 - client->received;
    ssize_t size = client->reply ? send(io->fd, client->reply + client->sent,
                                        client->size - client->sent, MSG_NOSIGNAL)
                                 : recv(io->fd, client->request + client->received, room, 0);

    (void)events;
    if (size < 0 && errno == EAGAIN)
        return;
    if (size >= 0)
        *(client->reply ? &client->sent : &client->received) += (size_t)size;
    if (size < 0 || (client->reply ? client->sent == client->size : (size_t)size == room))
        drop(client->server, client);
    else if (!client->reply && (size == 0 || is_whole(client->request)))
        answer(loop, client);
}

/* Rings after SILENCE_S, and then WEB_TIMEOUT_S later. */
static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct client *client = timer->data;
    char byte;

    (void)events;
    if (client->reply || client->patience_spent)
        drop(client->server, client);
    else if (!is_http(client->request) && recv(client->io.fd, &byte, 1, MSG_PEEK) < 0)
        answer(loop, client);
    else
        client->patience_spent = true;
}

static void on_connection(struct ev_loop *loop, ev_io *io, int events)
{
    struct web_olsrd *server = io->data;
    struct client *client = calloc(1, sizeof(*client));
    int fd = client ? accept4(io->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC) : -1;

    (void)events;
    if (fd < 0) {
        free(client);
        return;
    }
    if (server->client_count == MAX_CLIENTS)
        drop(server, server->clients);
    client->server = server;
    client->io.data = client->timer.data = client;
    ev_io_init(&client->io, on_client_ready, fd, EV_READ);
    ev_timer_init(&client->timer, on_timer, SILENCE_S, WEB_TIMEOUT_S);
    ev_io_start(loop, &client->io);
    ev_timer_start(loop, &client->timer);
    DL_APPEND(server->clients, client);
    server->client_count++;
}

struct web_olsrd *web_olsrd_start(struct web *web, int fd, format_writer *write)
{
    struct web_olsrd *server = calloc(1, sizeof(*server));

    if (!server)
        return NULL;
    server->web = web;
    server->write = write;
    server->listener.data = server;
    ev_io_init(&server->listener, on_connection, fd, EV_READ);
    ev_io_start(web->loop, &server->listener);
    return server;
}

void web_olsrd_stop(struct web_olsrd *server)
{
    if (!server)
        return;
    while (server->clients)
        drop(server, server->clients);
    ev_io_stop(server->web->loop, &server->listener);
    close(server->listener.fd);
    free(server);
}
