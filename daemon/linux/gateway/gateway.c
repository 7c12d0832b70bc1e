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

bool gateway_is_offering(const struct instance *instance)
{
    return announces_default(instance) && !gateway_problem(instance);
}

bool gateway_passes_on(const struct instance *instance)
{
    return gateway_is_offering(instance) && instance->engine &&
           olsr_gateway_in_use(instance->engine, CLASS_REALTIME).family != FAMILY_NONE;
}

bool gateway_has_own_uplink(const struct instance *instance)
{
    struct addr anywhere = {.family = (uint8_t)instance->family};

    return instance->gateway.own_default != DEFAULT_BROKEN &&
           !fib_match(instance->router->fib, &anywhere, NULL).ours;
}

void gateway_engine_started(struct gateway *gateway)
{
    gateway->uplink_up = true;
    gateway->uplink_kbps = 0;
    gateway->networks_withdrawn = false;
}

static void follow_own_default(struct instance *instance, time_ms now)
{
    const struct router *router = instance->router;
    struct gateway *gateway = &instance->gateway;
    const struct route *route = fib_own_default(router->fib, instance->family);
    const struct netdev *device = route ? netdevs_at(&router->netdevs, route->hop.ifindex) : NULL;
    bool carrier = device && device->running && !route->no_carrier && !route->dead;

    /* A VPN that is down keeps its route, so that nothing leaves without it. */
    bool broken =
        device && !carrier && (route->dead || (device->has_mac && device->kind != NETDEV_TUNNEL));

    gateway->own_default = broken ? DEFAULT_BROKEN : route ? DEFAULT_WORKING : DEFAULT_NONE;
    gateway->uplink.by_any_route = instance_is_enabled(instance) && !announces_default(instance) &&
                                   router->config->uplink.network_count;
    uplink_update(&gateway->uplink, announces_default(instance) ? device : NULL, carrier, now);
}

void gateway_update(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        follow_own_default(&router->instances[i], now);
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
         instance++) {
        instance->gateway.uplink.by_any_route = false;
        uplink_update(&instance->gateway.uplink, NULL, false, now);
    }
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
        return instance->gateway.own_default == DEFAULT_BROKEN ||
               (instance->gateway.own_default == DEFAULT_NONE && !router->trap.ifindex);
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

static bool is_probed_network(const struct config_uplink *settings, const struct prefix *prefix)
{
    for (size_t i = 0; i < settings->network_count; i++)
        if (prefix_compare(&settings->networks[i], prefix) == 0)
            return true;
    return false;
}

void gateway_filter_announced(const struct instance *instance, struct olsr_settings *settings,
                              struct prefix room[OLSR_MAX_ANNOUNCED])
{
    size_t count = 0;

    if (!instance->gateway.networks_withdrawn)
        return;
    for (size_t i = 0; i < settings->announce_count; i++)
        if (!is_probed_network(&instance->router->config->uplink, &settings->announce[i]))
            room[count++] = settings->announce[i];
    settings->announce = room;
    settings->announce_count = count;
}

/* True if they have come or gone. */
static bool follow_probed_networks(struct instance *instance)
{
    const struct router *router = instance->router;
    bool withdrawn = router->config->uplink.network_count && router->config->uplink.target_count;

    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        withdrawn &= !uplink_gets_answers(&router->instances[i].gateway.uplink);
    if (withdrawn == instance->gateway.networks_withdrawn)
        return false;
    log_printf(&router->log, LEVEL_INFO, "%s gateway.probed_networks",
               withdrawn ? "no probe target answers: withdrawing" : "announcing");
    instance->gateway.networks_withdrawn = withdrawn;
    return true;
}

bool gateway_inform_engine(struct instance *instance, time_ms now)
{
    struct router *router = instance->router;
    struct trap_queue *queue = &router->trap.queues[family_index(instance->family)];

    uplink_run(&instance->gateway.uplink, now);
    if (!instance->engine)
        return false;

    const char *problem = gateway_problem(instance);

    if (instance->gateway.uplink_up != !problem) {
        policy_invalidate(&router->policy, POLICY_RULES);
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
    return follow_probed_networks(instance);
}

static bool has_default(const struct instance *instance)
{
    return fib_has_mesh_default(instance->router->fib, instance->family) ||
           instance->gateway.own_default != DEFAULT_NONE;
}

void gateway_plan_routes(struct instance *instance, time_ms now)
{
    struct router *router = instance->router;
    enum internet_state state =
        instance->engine ? olsr_internet_state(instance->engine) : INTERNET_NONE;
    bool catching =
        (state == INTERNET_UNKNOWN || state == INTERNET_SEARCHING) && !has_default(instance);

    fib_set_trap(router->fib, instance->family, catching ? router->trap.ifindex : 0);

    /* A neighbour that comes or goes changes what the last scan found. */
    const struct route *own = fib_own_default(router->fib, instance->family);
    bool in_mesh = own && fib_is_mesh_hop(router->fib, &own->hop);

    if (in_mesh != instance->gateway.default_in_mesh)
        rescan_soon(&router->rescan, now);
    instance->gateway.default_in_mesh = in_mesh;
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
