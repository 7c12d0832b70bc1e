/* `qolsr web`: its options, its sockets and its loop. */
#include <errno.h>
#include <getopt.h>
#include <netdb.h>
#include <signal.h>
#include <unistd.h>

#include "daemon/cli/cli.h"
#include "qolsr/number.h"
#include "web.h"

#define LOOPBACK          "127.0.0.1"
#define SAMPLE_INTERVAL_S 2

static const char usage[] =
    "Usage: qolsr [-r RUN_DIR] web [--listen [ADDRESS:]PORT] [OPTION]...\n\n"
    "Serves a read-only page with the mesh's map, Prometheus metrics at /metrics, and NetJSON at\n"
    "/netjson/graph and /netjson/routes. It needs no privileges, and asks for no password.\n\n"
    "  --listen [ADDRESS:]PORT    default " LOOPBACK ":8698; [::]:8698 is every address\n"
    "  --txtinfo [ADDRESS:]PORT   also answer like olsrd's txtinfo, usually on 2006\n"
    "  --jsoninfo [ADDRESS:]PORT  also answer like olsrd's jsoninfo, usually on 9090; a bare\n"
    "                             PORT is on 127.0.0.1 for IPv4 and on ::1 for IPv6, as LuCI asks\n"
    "  --allow-host NAME          a name by which browsers may come; addresses always work\n";

enum service {
    SERVICE_PAGE,
    SERVICE_TXTINFO,
    SERVICE_JSONINFO,
    SERVICE_JSONINFO_IPV6, /* on ::1, beside a bare port on 127.0.0.1 */
    SERVICE_COUNT,
};

static const struct option options[] = {
    {"listen", required_argument, NULL, SERVICE_PAGE},
    {"txtinfo", required_argument, NULL, SERVICE_TXTINFO},
    {"jsoninfo", required_argument, NULL, SERVICE_JSONINFO},
    {"allow-host", required_argument, NULL, 'a'},
    {0},
};

/* "8698", "10.0.0.1:8698" or "[::]:8698"; NULL for anything else. */
static struct addrinfo *parse_endpoint(const char *text)
{
    static const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                                          .ai_socktype = SOCK_STREAM};
    const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
    int brackets = colon && text[0] == '[' && colon[-1] == ']';
    char host[64] = LOOPBACK;
    struct addrinfo *found;

    if (colon)
        snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * brackets, text + brackets);
    if (strcmp(host, "localhost") == 0)
        snprintf(host, sizeof(host), LOOPBACK);
    if (!number_parse_whole(port, 0, UINT16_MAX, &(uint32_t){0}) ||
        (!brackets && strchr(host, ':')))
        return NULL;
    return getaddrinfo(host, port, &hints, &found) == 0 ? found : NULL;
}

/* The socket, or -1 with errno set. */
static int listen_at(const struct addrinfo *endpoint)
{
    int fd = socket(endpoint->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), yes = 1;

    if (fd < 0 || (!setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) &&
                   !bind(fd, endpoint->ai_addr, endpoint->ai_addrlen) && !listen(fd, SOMAXCONN)))
        return fd;

    int cause = errno;

    close(fd);
    errno = cause;
    return -1;
}

/* Asks the socket, since port 0 lets the kernel choose. */
static json_t *url_of(int fd)
{
    struct sockaddr_storage address = {0};
    socklen_t size = sizeof(address);
    char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";

    if (getsockname(fd, (struct sockaddr *)&address, &size) == 0)
        getnameinfo((struct sockaddr *)&address, size, host, sizeof(host), port, sizeof(port),
                    NI_NUMERICHOST | NI_NUMERICSERV);
    return json_sprintf(strchr(host, ':') ? "http://[%s]:%s/" : "http://%s:%s/", host, port);
}

/* A host without IPv6 has no ::1, and nobody there asks on it. */
static int listen_beside(int fd)
{
    struct sockaddr_in bound = {0};
    socklen_t size = sizeof(bound);

    if (getsockname(fd, (struct sockaddr *)&bound, &size) != 0)
        return -1;

    struct sockaddr_in6 twin = {
        .sin6_family = AF_INET6, .sin6_port = bound.sin_port, .sin6_addr = IN6ADDR_LOOPBACK_INIT};

    fd = listen_at(&(struct addrinfo){
        .ai_family = AF_INET6, .ai_addr = (struct sockaddr *)&twin, .ai_addrlen = sizeof(twin)});
    if (fd < 0 && errno == EADDRINUSE)
        cli_fail(EXIT_OK, "another program has port %u on ::1", ntohs(bound.sin_port));
    return fd;
}

static int open_sockets(const char *const endpoints[SERVICE_COUNT], int fds[SERVICE_COUNT])
{
    for (size_t i = 0; i < SERVICE_COUNT; i++) {
        if (!endpoints[i])
            continue;

        struct addrinfo *endpoint = parse_endpoint(endpoints[i]);

        if (!endpoint)
            return cli_fail(EXIT_USAGE, "--%s: \"%.80s\" is not PORT, IPV4:PORT or [IPV6]:PORT",
                            options[i].name, endpoints[i]);
        fds[i] = listen_at(endpoint);

        int cause = errno;

        freeaddrinfo(endpoint);
        if (fds[i] < 0)
            return cli_fail(EXIT_FAILED, "cannot listen on %s: %s; choose another with --%s",
                            endpoints[i], strerror(cause), options[i].name);
    }
    if (endpoints[SERVICE_JSONINFO] && !strchr(endpoints[SERVICE_JSONINFO], ':'))
        fds[SERVICE_JSONINFO_IPV6] = listen_beside(fds[SERVICE_JSONINFO]);
    return EXIT_OK;
}

static void announce(const struct cli *cli, const int fds[SERVICE_COUNT])
{
    static const char *const names[] = {"page", "txtinfo", "jsoninfo", "jsoninfo_ipv6"};
    json_t *urls = json_object();

    for (size_t i = 0; i < SERVICE_COUNT; i++) {
        const char *name = names[i];

        if (fds[i] >= 0 && json_object_set_new(urls, name, url_of(fds[i])) == 0 && !cli->json)
            printf("Serving %s at %s\n", i == SERVICE_PAGE ? "the page" : name,
                   text_at(urls, name));
    }
    if (cli->json && json_dumpf(urls, stdout, 0) == 0)
        putchar('\n');
    fflush(stdout);
    json_decref(urls);
}

static void on_sample(struct ev_loop *loop, ev_timer *timer, int events)
{
    (void)loop, (void)events;
    web_sample(timer->data);
}

static void on_signal(struct ev_loop *loop, ev_signal *watcher, int events)
{
    (void)watcher, (void)events;
    ev_break(loop, EVBREAK_ALL);
}

static void run_loop(const struct cli *cli, struct web *web, const int fds[SERVICE_COUNT])
{
    ev_signal interrupt, terminate;
    ev_timer sampler;

    ev_signal_init(&interrupt, on_signal, SIGINT);
    ev_signal_init(&terminate, on_signal, SIGTERM);
    ev_timer_init(&sampler, on_sample, 0, SAMPLE_INTERVAL_S);
    sampler.data = web;
    ev_signal_start(web->loop, &interrupt);
    ev_signal_start(web->loop, &terminate);
    ev_timer_start(web->loop, &sampler);
    announce(cli, fds);
    if (!views_get(&web->views, "status"))
        cli_fail(EXIT_OK, "waiting for the daemon: %s", web->views.error.text);
    ev_run(web->loop, 0);
    ev_signal_stop(web->loop, &interrupt);
    ev_signal_stop(web->loop, &terminate);
}

static int serve(const struct cli *cli, struct web *web, const int fds[SERVICE_COUNT])
{
    static format_writer *const writers[SERVICE_COUNT] = {NULL, write_txtinfo, write_jsoninfo,
                                                          write_jsoninfo};
    struct web_http *http = web_http_start(web, fds[SERVICE_PAGE]);
    struct web_olsrd *ports[SERVICE_COUNT] = {0};
    bool started = http;

    for (size_t i = SERVICE_TXTINFO; started && i < SERVICE_COUNT; i++)
        started = fds[i] < 0 || (ports[i] = web_olsrd_start(web, fds[i], writers[i]));
    if (started)
        run_loop(cli, web, fds);
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        web_olsrd_stop(ports[i]);
    web_http_stop(http);
    return started ? EXIT_OK : cli_fail(EXIT_FAILED, "cannot start the server");
}

int command_web(const struct cli *cli, int argc, char **argv)
{
    const char *endpoints[SERVICE_COUNT] = {"8698"};
    int fds[SERVICE_COUNT] = {-1, -1, -1, -1};
    struct cli chosen = *cli;
    struct web web = {0};

    for (int option; (option = cli_option(&chosen, argc, argv, options)) != -1;) {
        if (option < SERVICE_COUNT)
            endpoints[option] = optarg;
        else if (option != 'a')
            return cli_usage(usage, option == 'h');
        else if (web.name_count == WEB_MAX_NAMES)
            return cli_fail(EXIT_USAGE, "--allow-host: more than %d names", WEB_MAX_NAMES);
        else
            web.names[web.name_count++] = optarg;
    }

    int status = optind < argc ? cli_usage(usage, false) : open_sockets(endpoints, fds);

    if (status != EXIT_OK)
        return status;
    signal(SIGPIPE, SIG_IGN);
    web.views.run_dir = chosen.run_dir;
    web.loop = ev_loop_new(EVFLAG_NOENV);
    if (!web.loop)
        return cli_fail(EXIT_FAILED, "cannot start the event loop");
    web.history = json_array();
    status = serve(&chosen, &web, fds);
    json_decref(web.history);
    views_free(&web.views);
    ev_loop_destroy(web.loop);
    return status;
}
