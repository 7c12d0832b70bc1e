/* Which nftables table and policy rules the settings and the router's state call for. */
#include "daemon/linux/fib/rules.h"
#include "router.h"

static void plan_iface(struct ruleset_plan *plan, const char *name)
{
    for (size_t i = 0; i < plan->count; i++)
        if (strcmp(plan->ifaces[i], name) == 0)
            return;
    if (name[0])
        snprintf(plan->ifaces[plan->count++], IFACE_NAME_SIZE, "%s", name);
}

static void plan_shaping(struct ruleset_plan *plan, const struct iface *iface)
{
    bool congested =
        iface->router->config->shaping.ecn && qos_shaper_overloaded(&iface->shaping.shaper);

    for (size_t i = 0; i < plan->count; i++) {
        if (strcmp(plan->ifaces[i], iface->settings.name) == 0) {
            plan->shaped |= UINT32_C(1) << i;
            plan->congested |= (uint32_t)congested << i;
        }
    }
}

void policy_plan_marking(struct router *router)
{
    const struct config *config = router->config;
    struct ruleset_plan plan;

    memset(&plan, 0, sizeof(plan));
    plan.realtime_dscp = config->kernel.realtime_dscp;
    plan.mark = config->kernel.mark;
    plan.load_bytes = sampling_idle_bytes(router);
    plan.recent_ms[RECENT_NEXT_HOPS] = config->tuning.interval_ms * 3 / 2;
    if (config->olsr.gateway_mode != GATEWAY_PROACTIVE)
        plan.recent_ms[RECENT_DESTINATIONS] = GATEWAY_TRAFFIC_MS;
    for (size_t i = 0; i < config->iface_count; i++)
        plan_iface(&plan, config->ifaces[i].name);
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->shaping.active)
            plan_shaping(&plan, router->ifaces[i]);
    plan.mesh_count = plan.count;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        plan_iface(&plan, router->instances[i].gateway.uplink.device.name);
    marking_configure(router->marking, &plan);
}

void policy_install_rules(struct router *router)
{
    struct rules rules = {0};

    for (const struct instance *instance = router->instances;
         instance < router->instances + FAMILY_COUNT; instance++) {
        if (instance_is_enabled(instance))
            rules_add_realtime(&rules, router->config, instance->family);
        if (instance->gateway.detour)
            rules_add_detour(&rules, router->config, instance->family);
    }
    FOR_EACH (rule, router->pins.rules.list)
        rules_add(&rules, rule);
    router->policy.rules_error =
        rules_install(&rules, router->rtnl, router->config->kernel.protocol);
    if (router->policy.rules_error != 0)
        log_printf(&router->log, LEVEL_WARNING, "cannot set the policy rules: %s",
                   strerror(router->policy.rules_error));
}

void policy_remove_rules(struct router *router, uint32_t protocol)
{
    rules_install(&(struct rules){0}, router->rtnl, protocol);
}
