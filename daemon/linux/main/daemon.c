/* The process around the router: its loop, signals and control socket. */
#include "daemon.h"

#include <errno.h>
#include <sys/resource.h>

#include "claim.h"
#include "notify.h"
#include "privileges.h"
#include "qolsr/control.h"
#include "router.h"

struct daemon {
    const struct options *options;
    struct config *config;
    struct keyring *keyring;
    const struct logger *log;
    struct ev_loop *loop;
    struct router router;
    ev_signal signals[3];
    ev_prepare before_sleep;
    ev_timer watchdog;
};

bool daemon_accepts(const struct config *config, struct error *error)
{
    return config->iface_count ||
           error_set(error, "no interface to run on: give one with -i, or in \"interfaces\"");
}

static bool adopt(struct daemon *daemon, const struct config *config, bool reread,
                  struct error *error)
{
    reread |= strcmp(config->auth.key_file, daemon->config->auth.key_file) != 0;
    if (!daemon_accepts(config, error) || !privileges_check(config, error) ||
        (reread && !keyring_load(daemon->keyring, config->auth.key_file, daemon->log, error)))
        return false;
    if (strcmp(config->user, daemon->config->user) != 0)
        log_printf(daemon->log, LEVEL_WARNING, "user: the change takes a restart");
    config_copy(daemon->config, config);
    config_warn(config, daemon->log);
    router_reconfigure(&daemon->router);
    return true;
}

static bool reload(void *context, struct error *error)
{
    struct daemon *daemon = context;
    struct config *config = config_clone(NULL);

    notify_reloading();
    if (!config)
        error_set(error, "out of memory");

    bool done = config && options_configure(daemon->options, config, error) &&
                adopt(daemon, config, true, error);

    free(config);
    if (done)
        log_printf(daemon->log, LEVEL_INFO, "reloaded the configuration");
    else
        log_printf(daemon->log, LEVEL_ERROR, "keeping the old configuration: %s", error->text);
    notify("READY=1");
    return done;
}

static bool set(void *context, const char *key, const char *value, struct error *error)
{
    struct daemon *daemon = context;
    struct config *config = config_clone(daemon->config);

    if (!config)
        return error_set(error, "out of memory");

    bool done = config_set(config, key, value, error) && config_check(config, error) &&
                adopt(daemon, config, false, error);

    free(config);
    if (done)
        log_printf(daemon->log, LEVEL_INFO, "%s is changed until the next reload", key);
    return done;
}

static const struct config *config_in_force(void *context)
{
    return ((const struct daemon *)context)->config;
}

static struct view_source source(void *context)
{
    struct router *router = &((struct daemon *)context)->router;

    return (struct view_source){
        .nodes = {router->instances[0].engine, router->instances[1].engine},
        .now = clock_now(),
        .changeable = {router->instances[0].engine, router->instances[1].engine},
        .annotate = router_annotate,
        .context = router,
    };
}

static void on_signal(struct ev_loop *loop, ev_signal *watcher, int events)
{
    struct error error;

    (void)events;
    if (watcher->signum == SIGHUP)
        reload(watcher->data, &error);
    else
        ev_break(loop, EVBREAK_ALL);
}

static void before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
    (void)loop, (void)events;
    router_settle(watcher->data);
}

static void watch_signals(struct daemon *daemon)
{
    static const int numbers[ARRAY_SIZE(daemon->signals)] = {SIGHUP, SIGINT, SIGTERM};

    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        ev_signal_init(&daemon->signals[i], on_signal, numbers[i]);
        daemon->signals[i].data = daemon;
        ev_signal_start(daemon->loop, &daemon->signals[i]);
    }
}

/* The kernel checks permission before it sees that a request asks for nothing. */
static bool may_route(struct error *error)
{
    struct nl_sock *sock = netlink_open(NETLINK_ROUTE);
    struct ifinfomsg nothing = {0};
    bool refused = sock && netlink_request(sock, netlink_message(RTM_SETLINK, 0, &nothing,
                                                                 sizeof(nothing))) == EPERM;

    nl_socket_free(sock);
    return !refused || error_set(error, "qolsrd must run as root, or with CAP_NET_ADMIN, "
                                        "CAP_NET_RAW and CAP_NET_BIND_SERVICE");
}

/* Each interface takes a few descriptors, and a tunnel server has hundreds of interfaces. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static bool serve(struct daemon *daemon, struct error *error)
{
    struct control_handlers handlers = {
        .context = daemon,
        .source = source,
        .reload = reload,
        .set = set,
        .config = config_in_force,
    };
    struct control *control =
        control_open(daemon->loop, daemon->options->run_dir, &handlers, error);

    if (!control)
        return false;
    if (!privileges_drop(daemon->options, daemon->config, daemon->log, error)) {
        control_close(control);
        return false;
    }
    log_printf(daemon->log, LEVEL_INFO, "qolsrd " QOLSR_VERSION " is starting");

    bool started = router_start(&daemon->router, daemon->loop, daemon->config, daemon->keyring,
                                daemon->options->run_dir, control, daemon->log, error);

    if (started) {
        ev_prepare_init(&daemon->before_sleep, before_sleep);
        daemon->before_sleep.data = &daemon->router;
        ev_prepare_start(daemon->loop, &daemon->before_sleep);
        notify_start_watchdog(daemon->loop, &daemon->watchdog);
        notify("READY=1");
        ev_run(daemon->loop, 0);
        notify("STOPPING=1");
        log_printf(daemon->log, LEVEL_INFO, "stopping");
    }
    router_stop(&daemon->router);
    control_close(control);
    return started;
}

bool daemon_run(const struct options *options, struct config *config, struct keyring *keyring,
                const struct logger *log, struct error *error)
{
    struct daemon daemon = {options, config, keyring, log, .loop = ev_loop_new(EVFLAG_NOENV)};
    ev_io claim = {0};

    if (!daemon.loop)
        return error_set(error, "cannot start the event loop");

    /* From here on a signal waits for the loop, so that no half-done start is left behind. */
    watch_signals(&daemon);
    raise_file_limit();

    bool done = may_route(error) && claim_namespace(daemon.loop, &claim, log, error) &&
                serve(&daemon, error);

    watch_close(daemon.loop, &claim);
    for (size_t i = 0; i < ARRAY_SIZE(daemon.signals); i++)
        ev_signal_stop(daemon.loop, &daemon.signals[i]);
    ev_loop_destroy(daemon.loop);
    return done;
}
