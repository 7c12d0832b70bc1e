/*
 * Serves one simulated node on a control socket, as qolsrd would, for tests of the commands:
 *
 *     serve TOPOLOGY NODE RUN_DIR WARM_UP_S [SWAY [CALLEE]]
 *
 * After the warm-up it prints a line and follows the real clock, until its input ends. With SWAY,
 * the busy share of the node's neighbours wanders by up to that much. With CALLEE, the node sends
 * it a real-time flow, whose first relay's channel fills up halfway through the warm-up; the clock
 * then stands, so that all commands show the same moment. With SERVE_BOTH_FAMILIES in the
 * environment the mesh runs IPv6 as well.
 */
#include <ev.h>
#include <unistd.h>

#include "qolsr/config.h"
#include "qolsr/control.h"
#include "qolsr/sim.h"

#define STEP_MS 100

struct server {
    struct topology topology;
    struct config config;
    struct sim *sim;
    uint32_t node;
    double sway;
    uint64_t random;
};

static struct view_source give_source(void *context)
{
    const struct server *server = context;
    struct olsr *engine = sim_engine(server->sim, server->node, 0);

    return (struct view_source){.nodes = {engine, sim_engine(server->sim, server->node, 1)},
                                .changeable = {engine},
                                .now = sim_now(server->sim)};
}

static const struct config *give_config(void *context)
{
    return &((const struct server *)context)->config;
}

static bool reload(void *context, struct error *error)
{
    (void)context;
    return error_set(error, "a simulation has no settings to change");
}

static bool set(void *context, const char *key, const char *value, struct error *error)
{
    (void)key, (void)value;
    return reload(context, error);
}

static void step(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct server *server = timer->data;
    uint32_t other = random_below(&server->random, (uint32_t)server->topology.nodes.count);

    (void)loop, (void)events;
    if (server->sway > 0 && sim_link(server->sim, server->node, other))
        sim_set_busy(server->sim, other,
                     server->topology.nodes.items[other].busy +
                         server->sway * random_below(&server->random, PERMILLE) / PERMILLE);
    sim_wake(server->sim, server->node);
    sim_run_until(server->sim, sim_now(server->sim) + STEP_MS);
}

static void stop(struct ev_loop *loop, ev_io *input, int events)
{
    (void)input, (void)events;
    ev_break(loop, EVBREAK_ALL);
}

static bool serve(struct server *server, const char *run_dir, struct error *error)
{
    const struct control_handlers handlers = {.context = server,
                                              .source = give_source,
                                              .reload = reload,
                                              .set = set,
                                              .config = give_config};
    struct ev_loop *loop = ev_loop_new(EVFLAG_NOENV);
    struct control *control = control_open(loop, run_dir, &handlers, error);
    ev_timer clock;
    ev_io input;

    if (control) {
        ev_timer_init(&clock, step, 0, STEP_MS / 1000.0);
        ev_io_init(&input, stop, STDIN_FILENO, EV_READ);
        clock.data = server;
        if (!sim_flow(server->sim, 0))
            ev_timer_start(loop, &clock);
        ev_io_start(loop, &input);
        puts("ready");
        fflush(stdout);
        ev_run(loop, 0);
    }
    control_close(control);
    ev_loop_destroy(loop);
    return control;
}

static bool place_call(struct server *server, const char *callee, time_ms warm_up_ms)
{
    const struct sim_flow flow = {server->node, topology_find(&server->topology, callee),
                                  .rate_kbps = 1000, .packet_bytes = 1200};

    if (!sim_run_until(server->sim, warm_up_ms / 4) || sim_flow_start(server->sim, &flow) < 0 ||
        !sim_run_until(server->sim, warm_up_ms / 2))
        return false;
    sim_set_busy(server->sim, sim_flow_stats(server->sim, 0)->path[1], 0.95);
    return true;
}

static bool simulate(struct server *server, char **argv, struct error *error)
{
    time_ms warm_up_ms = 1000 * (time_ms)strtol(argv[4], NULL, 10);
    const char *callee = argv[5] ? argv[6] : NULL;
    bool both = getenv("SERVE_BOTH_FAMILIES");

    config_defaults(&server->config);
    server->config.ip_version = both ? IP_VERSION_BOTH : IP_VERSION_4;
    if (!topology_load(&server->topology, argv[1], &(struct topology_options){.seed = 1}, error))
        return false;
    server->node = topology_find(&server->topology, argv[2]);
    if (server->node == NO_NODE)
        return error_set(error, "no such node");
    server->sim = sim_create(
        &server->topology,
        &(struct sim_options){.seed = 1,
                              .settings = config_olsr(&server->config),
                              .families = {FAMILY_IPV4, both ? FAMILY_IPV6 : FAMILY_NONE},
                              .carry_flows = callee});
    return (server->sim && (!callee || place_call(server, callee, warm_up_ms)) &&
            sim_run_until(server->sim, warm_up_ms)) ||
           error_set(error, "out of memory");
}

int main(int argc, char **argv)
{
    struct server server = {.sway = argc > 5 ? strtod(argv[5], NULL) : 0};
    struct error error = {"usage: serve TOPOLOGY NODE RUN_DIR WARM_UP_S [SWAY [CALLEE]]"};
    bool served = argc >= 5 && simulate(&server, argv, &error) && serve(&server, argv[3], &error);

    if (!served)
        fprintf(stderr, "%s\n", error.text);
    if (server.sim)
        sim_destroy(server.sim);
    topology_free(&server.topology);
    return !served;
}
