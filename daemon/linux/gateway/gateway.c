/* Both sides of Internet access: offering an uplink, and asking for a gateway on demand. */
#include "daemon/linux/main/router.h"

static bool announces_default(const struct node *node)
{
    const struct config *config = node->router->config;

    for (size_t i = 0; i < config->announce_count; i++)
        if (config->announce[i].length == 0 && config->announce[i].addr.family == node->family)
            return node_is_enabled(node);
    return false;
}

const char *gateway_problem(const struct node *node)
{
    return announces_default(node) ? uplink_problem(&node->uplink) : NULL;
}

void gateway_update(struct router *router, time_ms now)
{
    for (struct node *node = router->nodes; node < router->nodes + FAMILY_COUNT; node++) {
        const struct route *route =
            announces_default(node) ? fib_own_default(router->fib, node->family) : NULL;
        const struct netdev *device =
            route ? netdevs_at(&router->netdevs, route->hop.ifindex) : NULL;

        uplink_update(&node->uplink, device, device && device->running && !route->no_carrier, now);
    }

    if (router->config->olsr.gateway_mode == GATEWAY_PROACTIVE) {
        trap_close(&router->trap);
        return;
    }

    int result = trap_open(&router->trap, router->rtnl);

    if (result != 0)
        log_printf(&router->log, LEVEL_WARNING,
                   "cannot make a TUN device (%s), so gateways are sought with or without traffic",
                   strerror(result));
}

void gateway_close(struct router *router, time_ms now)
{
    for (struct node *node = router->nodes; node < router->nodes + FAMILY_COUNT; node++)
        uplink_update(&node->uplink, NULL, false, now);
    trap_close(&router->trap);
}

struct survey {
    const struct fib *fib;
    size_t destinations;
    bool beyond_mesh;
};

static void survey_destination(void *context, const struct addr *destination)
{
    struct survey *survey = context;

    survey->destinations++;
    survey->beyond_mesh = survey->beyond_mesh || fib_is_beyond_mesh(survey->fib, destination);
}

/* Where traffic cannot be seen, it is assumed. */
static bool has_internet_traffic(const struct node *node)
{
    const struct router *router = node->router;
    struct survey survey = {.fib = router->fib};

    if (!fib_has_mesh_default(router->fib, node->family))
        return !router->trap.ifindex && !fib_own_default(router->fib, node->family);
    marking_each_recent(router->marking, RECENT_DESTINATIONS, node->family, survey_destination,
                        &survey);
    return survey.beyond_mesh || survey.destinations >= RULESET_RECENT_MAX ||
           marking_problem(router->marking);
}

void gateway_sample(struct node *node, time_ms now)
{
    const struct router *router = node->router;

    uplink_sample(&node->uplink, marking_totals(router->marking, node->uplink.device.name), now);
}

void gateway_inform_engine(struct node *node, time_ms now)
{
    struct router *router = node->router;
    struct trap_queue *queue = &router->trap.queues[family_index(node->family)];

    uplink_run(&node->uplink, now);
    if (!node->engine)
        return;

    const char *problem = gateway_problem(node);

    if (node->uplink_up != !problem) {
        if (problem)
            log_printf(&router->log, LEVEL_INFO, "not offering an IPv%d gateway: %s", node->family,
                       problem);
        else if (announces_default(node))
            log_printf(&router->log, LEVEL_INFO, "the IPv%d uplink works", node->family);
    }
    if (node->uplink_up != !problem || node->uplink_kbps != node->uplink.available_kbps) {
        node->uplink_up = !problem;
        node->uplink_kbps = node->uplink.available_kbps;
        olsr_set_uplink(node->engine, node->uplink_up, node->uplink_kbps, now);
    }

    if (router->config->olsr.gateway_mode != GATEWAY_PROACTIVE && now >= node->survey_at) {
        queue->sprung |= has_internet_traffic(node);
        node->survey_at = now + GATEWAY_TRAFFIC_MS / 2;
    }
    if (queue->sprung)
        olsr_want_internet(node->engine, now);
    queue->sprung = false;
}

static bool has_default(const struct node *node)
{
    const struct fib *fib = node->router->fib;

    return fib_has_mesh_default(fib, node->family) || fib_own_default(fib, node->family);
}

void gateway_plan_routes(struct node *node, time_ms now)
{
    struct router *router = node->router;
    enum internet_state state = node->engine ? olsr_internet_state(node->engine) : INTERNET_NONE;
    bool catching =
        (state == INTERNET_UNKNOWN || state == INTERNET_SEARCHING) && !has_default(node);

    /*
     * Our own default route stays in force even when it leads nowhere. But the neighbours' path to
     * the next gateway may cross this node, and their packets must not end here.
     */
    bool detour = gateway_problem(node) && fib_own_default(router->fib, node->family) &&
                  fib_has_mesh_default(router->fib, node->family);

    fib_set_trap(router->fib, node->family, catching ? router->trap.ifindex : 0);
    fib_set_detour(router->fib, node->family, detour);
    if (detour != node->detour)
        router_scan_soon(router, now);
    node->detour = detour;
}

void gateway_release_packets(struct node *node, time_ms now)
{
    struct trap *trap = &node->router->trap;

    if (has_default(node))
        trap_release(trap, node->family, true);
    else if (!node->engine || olsr_internet_state(node->engine) == INTERNET_NONE ||
             now >= trap_deadline(trap, node->family))
        trap_release(trap, node->family, false);
}

time_ms gateway_deadline(const struct node *node)
{
    const struct router *router = node->router;
    bool surveying = node->engine && router->config->olsr.gateway_mode != GATEWAY_PROACTIVE;
    time_ms deadline =
        MIN(uplink_deadline(&node->uplink), trap_deadline(&router->trap, node->family));

    /* The survey rides on other wake-ups, unless they are too far apart. */
    return surveying ? MIN(deadline, node->survey_at + GATEWAY_TRAFFIC_MS / 4) : deadline;
}
