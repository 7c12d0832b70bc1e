/* Both sides of Internet access: offering an uplink, and asking for a gateway on demand. */
#include "daemon/linux/main/router.h"

static bool announces_default(const struct instance *instance)
{
    const struct config *config = instance->router->config;

    for (size_t i = 0; i < config->announce_count; i++)
        if (config->announce[i].length == 0 && config->announce[i].addr.family == instance->family)
            return instance_is_enabled(instance);
    return false;
}

const char *gateway_problem(const struct instance *instance)
{
    return announces_default(instance) ? uplink_problem(&instance->gateway.uplink) : NULL;
}

void gateway_engine_started(struct gateway *gateway)
{
    gateway->uplink_up = true;
    gateway->uplink_kbps = 0;
}

void gateway_update(struct router *router, time_ms now)
{
    for (struct instance *instance = router->instances; instance < router->instances + FAMILY_COUNT;
         instance++) {
        const struct route *route =
            announces_default(instance) ? fib_own_default(router->fib, instance->family) : NULL;
        const struct netdev *device =
            route ? netdevs_at(&router->netdevs, route->hop.ifindex) : NULL;

        uplink_update(&instance->gateway.uplink, device,
                      device && device->running && !route->no_carrier, now);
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
    for (struct instance *instance = router->instances; instance < router->instances + FAMILY_COUNT;
         instance++)
        uplink_update(&instance->gateway.uplink, NULL, false, now);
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
static bool has_internet_traffic(const struct instance *instance)
{
    const struct router *router = instance->router;
    struct survey survey = {.fib = router->fib};

    if (!fib_has_mesh_default(router->fib, instance->family))
        return !router->trap.ifindex && !fib_own_default(router->fib, instance->family);
    marking_each_recent(router->marking, RECENT_DESTINATIONS, instance->family, survey_destination,
                        &survey);
    return survey.beyond_mesh || survey.destinations >= RULESET_RECENT_MAX ||
           marking_problem(router->marking);
}

void gateway_sample(struct instance *instance, time_ms now)
{
    const struct router *router = instance->router;

    uplink_sample(&instance->gateway.uplink,
                  marking_totals(router->marking, instance->gateway.uplink.device.name), now);
}

void gateway_inform_engine(struct instance *instance, time_ms now)
{
    struct router *router = instance->router;
    struct trap_queue *queue = &router->trap.queues[family_index(instance->family)];

    uplink_run(&instance->gateway.uplink, now);
    if (!instance->engine)
        return;

    const char *problem = gateway_problem(instance);

    if (instance->gateway.uplink_up != !problem) {
        if (problem)
            log_printf(&router->log, LEVEL_INFO, "not offering an IPv%d gateway: %s",
                       instance->family, problem);
        else if (announces_default(instance))
            log_printf(&router->log, LEVEL_INFO, "the IPv%d uplink works", instance->family);
    }
    if (instance->gateway.uplink_up != !problem ||
        instance->gateway.uplink_kbps != instance->gateway.uplink.available_kbps) {
        instance->gateway.uplink_up = !problem;
        instance->gateway.uplink_kbps = instance->gateway.uplink.available_kbps;
        olsr_set_uplink(instance->engine, instance->gateway.uplink_up,
                        instance->gateway.uplink_kbps, now);
    }

    if (router->config->olsr.gateway_mode != GATEWAY_PROACTIVE &&
        now >= instance->gateway.survey_at) {
        queue->sprung |= has_internet_traffic(instance);
        instance->gateway.survey_at = now + GATEWAY_TRAFFIC_MS / 2;
    }
    if (queue->sprung)
        olsr_want_internet(instance->engine, now);
    queue->sprung = false;
}

static bool has_default(const struct instance *instance)
{
    const struct fib *fib = instance->router->fib;

    return fib_has_mesh_default(fib, instance->family) || fib_own_default(fib, instance->family);
}

void gateway_plan_routes(struct instance *instance, time_ms now)
{
    struct router *router = instance->router;
    enum internet_state state =
        instance->engine ? olsr_internet_state(instance->engine) : INTERNET_NONE;
    bool catching =
        (state == INTERNET_UNKNOWN || state == INTERNET_SEARCHING) && !has_default(instance);

    /*
     * Our own default route stays in force even when it leads nowhere. But the neighbours' path to
     * the next gateway may cross this node, and their packets must not end here.
     */
    bool detour = gateway_problem(instance) && fib_own_default(router->fib, instance->family) &&
                  fib_has_mesh_default(router->fib, instance->family);

    fib_set_trap(router->fib, instance->family, catching ? router->trap.ifindex : 0);
    fib_set_detour(router->fib, instance->family, detour);
    if (detour != instance->gateway.detour)
        rescan_soon(&router->rescan, now);
    instance->gateway.detour = detour;
}

void gateway_release_packets(struct instance *instance, time_ms now)
{
    struct trap *trap = &instance->router->trap;

    if (has_default(instance))
        trap_release(trap, instance->family, true);
    else if (!instance->engine || olsr_internet_state(instance->engine) == INTERNET_NONE ||
             now >= trap_deadline(trap, instance->family))
        trap_release(trap, instance->family, false);
}

time_ms gateway_deadline(const struct instance *instance)
{
    const struct router *router = instance->router;
    bool surveying = instance->engine && router->config->olsr.gateway_mode != GATEWAY_PROACTIVE;
    time_ms deadline = MIN(uplink_deadline(&instance->gateway.uplink),
                           trap_deadline(&router->trap, instance->family));

    /* The survey rides on other wake-ups, unless they are too far apart. */
    return surveying ? MIN(deadline, instance->gateway.survey_at + GATEWAY_TRAFFIC_MS / 4)
                     : deadline;
}
