/* The page and its data, served by libmicrohttpd from our event loop. */
#include <microhttpd.h>

#include "web.h"

#define MAX_CONNECTIONS 64

#define TEXT "text/plain; charset=utf-8"
#define JSON "application/json"

/* rules.mk makes these from the folder page/. */
extern const char web_index[], web_style[], web_script[], web_library[], web_licence[];

struct web_http {
    struct web *web;
    struct MHD_Daemon *daemon;
    ev_io io;
    ev_timer timer;
};

static enum format_result write_state(struct views *views, const char *argument, FILE *out)
{
    static const char *const names[] = {"status", "interfaces", "links", "gateways", "flows"};
    json_t *state = json_object();

    (void)argument;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (json_object_set(state, names[i], views_get(views, names[i])) != 0) {
            json_decref(state);
            return FORMAT_FAILED;
        }
    }
    return write_json(views, state, out);
}

static const struct resource {
    const char *path, *type;
    const char *text;      /* of a file, */
    format_writer *write;  /* or else what makes it, */
    const char *parameter; /* from this part of the query */
} resources[] = {
    {"/", "text/html; charset=utf-8", .text = web_index},
    {"/page.css", "text/css; charset=utf-8", .text = web_style},
    {"/page.js", "text/javascript; charset=utf-8", .text = web_script},
    {"/d3.js", "text/javascript; charset=utf-8", .text = web_library},
    {"/d3-licence", TEXT, .text = web_licence},
    {"/page/state", JSON, .write = write_state},
    {"/page/history", JSON, .write = write_history, .parameter = "after"},
    {"/page/paths", JSON, .write = write_paths, .parameter = "to"},
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", .write = write_prometheus},
    {"/netjson/graph", JSON, .write = write_network_graph},
    {"/netjson/routes", JSON, .write = write_network_routes, .parameter = "class"},
};

static enum MHD_Result send_response(struct MHD_Connection *connection, unsigned status,
                                     const char *type, struct MHD_Response *response)
{
    static const char *const headers[][2] = {
        {"Content-Security-Policy",
         "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src "
         "data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Cross-Origin-Resource-Policy", "same-origin"},
        {"Referrer-Policy", "no-referrer"},
        {"Cache-Control", "no-store"},
        {"Allow", "GET, HEAD"},
    };

    if (!response)
        return MHD_NO;

    bool whole = MHD_add_response_header(response, "Content-Type", type) == MHD_YES;

    for (size_t i = 0; whole && i < ARRAY_SIZE(headers); i++)
        whole = MHD_add_response_header(response, headers[i][0], headers[i][1]) == MHD_YES;

    enum MHD_Result result = whole ? MHD_queue_response(connection, status, response) : MHD_NO;

    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result send_text(struct MHD_Connection *connection, unsigned status,
                                 const char *type, const char *text)
{
    return send_response(
        connection, status, type,
        MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_PERSISTENT));
}

static enum MHD_Result send_reply(struct MHD_Connection *connection, const char *type,
                                  struct web_reply reply)
{
    struct MHD_Response *response =
        reply.body ? MHD_create_response_from_buffer(reply.size, reply.body, MHD_RESPMEM_MUST_FREE)
                   : NULL;

    if (!response)
        free(reply.body);
    return send_response(connection, reply.status, reply.status == MHD_HTTP_OK ? type : TEXT,
                         response);
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *upload, size_t *upload_size, void **state)
{
    struct web *web = context;
    const char *host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host");
    struct web_reply refusal = web_check_host(web, host);

    (void)version, (void)upload, (void)upload_size, (void)state;
    if (refusal.status)
        return send_reply(connection, TEXT, refusal);
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return send_text(connection, MHD_HTTP_METHOD_NOT_ALLOWED, TEXT,
                         "This server only reads.\n");
    for (const struct resource *r = resources; r < resources + ARRAY_SIZE(resources); r++) {
        if (strcmp(path, r->path) != 0)
            continue;
        if (r->text)
            return send_text(connection, MHD_HTTP_OK, r->type, r->text);

        const char *argument =
            r->parameter
                ? MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, r->parameter)
                : NULL;

        return send_reply(connection, r->type, web_render(web, r->write, argument));
    }
    return send_text(connection, MHD_HTTP_NOT_FOUND, TEXT,
                     "There are /, /metrics, /netjson/graph and /netjson/routes.\n");
}

static void run(struct web_http *http)
{
    MHD_UNSIGNED_LONG_LONG wait_ms;

    MHD_run(http->daemon);
    ev_timer_stop(http->web->loop, &http->timer);
    if (MHD_get_timeout(http->daemon, &wait_ms) == MHD_YES) {
        ev_timer_set(&http->timer, (double)wait_ms / 1000, 0);
        ev_timer_start(http->web->loop, &http->timer);
    }
}

static void on_ready(struct ev_loop *loop, ev_io *io, int events)
{
    (void)loop, (void)events;
    run(io->data);
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
    (void)loop, (void)events;
    run(timer->data);
}

struct web_http *web_http_start(struct web *web, int fd)
{
    struct web_http *http = calloc(1, sizeof(*http));

    if (http)
        http->daemon = MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, on_request, web,
                                        MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT,
                                        (unsigned)MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT,
                                        (unsigned)WEB_TIMEOUT_S, MHD_OPTION_END);
    if (!http || !http->daemon) {
        free(http);
        return NULL;
    }
    http->web = web;
    http->io.data = http->timer.data = http;
    ev_io_init(&http->io, on_ready,
               MHD_get_daemon_info(http->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, EV_READ);
    ev_init(&http->timer, on_timer);
    ev_io_start(web->loop, &http->io);
    return http;
}

void web_http_stop(struct web_http *http)
{
    if (!http)
        return;
    ev_io_stop(http->web->loop, &http->io);
    ev_timer_stop(http->web->loop, &http->timer);
    MHD_stop_daemon(http->daemon);
    free(http);
}
