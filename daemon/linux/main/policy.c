/* The order in which holes, pins, rules, the nftables table and routes reach the kernel. */
#include "router.h"

#include <errno.h>

/* How often a group that takes no new connections is checked for having none left. */
#define GROUP_CHECK_MS 60000

/* Connections that keep their gateway */

/* Runs through the places of all groups of one family. */
#define GROUP_PLACES ((size_t)CLASS_COUNT * GROUPS_PER_CLASS)

static struct group *group_at(struct affinity *affinity, unsigned place)
{
    return &affinity->groups[place / GROUPS_PER_CLASS][place % GROUPS_PER_CLASS];
}

static void follow_gateways(struct router *router, unsigned family, time_ms now)
{
    struct policy *policy = &router->policy;
    struct affinity *affinity = &policy->affinity[family];
    const struct instance *instance = &router->instances[family];
    struct addr self = gateway_is_offering(instance) ? instance->address : (struct addr){0};

    if (affinity_update(affinity, policy->steering.gateway_mark ? instance->engine : NULL, &self,
                        &policy->group_serial, now))
        policy_invalidate(policy, POLICY_ROUTES);
    for (unsigned place = 0; place < GROUP_PLACES && policy->due == POLICY_DONE; place++) {
        struct group *group = group_at(affinity, place);

        if (!group->serial || now < group->check_at)
            continue;
        group->check_at = now + GROUP_CHECK_MS;
        if (!marking_has_connections(router->marking, group->serial)) {
            *group = (struct group){0};
            policy_invalidate(policy, POLICY_ROUTES);
        }
    }
}

static void pin_groups(struct router *router, struct affinity *affinity)
{
    for (unsigned place = 0; place < GROUP_PLACES; place++) {
        const struct group *group = group_at(affinity, place);
        struct olsr_route route;

        if (group->serial &&
            affinity_route(affinity, router->fib, place / GROUPS_PER_CLASS, group, &route))
            pins_add_group(&router->policy.pins, &router->policy.pin_tables, router->fib,
                           place % GROUPS_PER_CLASS + 1, &route);
    }
}

/* 0 unless the group has a pin. */
static uint32_t mark_of_group(const struct policy *policy, enum family family, unsigned place)
{
    FOR_EACH (pin, policy->pins.groups)
        if (pin->family == family && pin->traffic * GROUPS_PER_CLASS + pin->number - 1U == place)
            return steering_group_mark(policy->steering.gateway_mark, pin->traffic, pin->number);
    return 0;
}

/* The nftables table */

static bool plan_groups(struct router *router, enum family family, struct ruleset_plan *plan)
{
    struct policy *policy = &router->policy;
    bool whole = true;

    /* Once the node has a way out of its own, such as a VPN, its own connections must take it. */
    bool transit_only = gateway_has_own_uplink(&router->instances[family_index(family)]);

    for (unsigned place = 0; place < GROUP_PLACES; place++) {
        const struct group *group = group_at(&policy->affinity[family_index(family)], place);
        struct ruleset_group planned = {
            .serial = group->serial,
            .mark = mark_of_group(policy, family, place),
            .family = (uint8_t)family,
            .traffic = (uint8_t)(place / GROUPS_PER_CLASS),
            .open = group_is_open(group),
            .transit_only = transit_only,
        };

        if (group->serial)
            whole &= ARRAY_PUSH(plan->groups, planned);
    }
    return whole;
}

static bool plan_iface(struct ruleset_plan *plan, const char *name, uint32_t roles,
                       uint32_t priority)
{
    struct ruleset_iface planned = {.roles = roles | ROLE_COUNTED, .priority = priority};

    FOR_EACH (iface, plan->ifaces)
        if (strcmp(iface->name, name) == 0)
            return true;
    snprintf(planned.name, sizeof(planned.name), "%s", name);
    return !name[0] || ARRAY_PUSH(plan->ifaces, planned);
}

static bool plan_mesh_iface(struct ruleset_plan *plan, const struct iface *iface)
{
    bool congested =
        iface->router->config->shaping.ecn && qos_shaper_overloaded(&iface->shaping.shaper);

    plan->settings.tunnels |= iface->device.kind == NETDEV_TUNNEL;
    return plan_iface(plan, iface->settings.name,
                      ROLE_MESH | (iface->shaping.active ? ROLE_SHAPED : 0) |
                          (congested ? ROLE_CONGESTED : 0),
                      flows_priority(iface));
}

/* A packet whose next hop is none of these was routed by others, or by its socket's choice. */
static bool plan_next_hops(const struct router *router, struct ruleset_plan *plan)
{
    fib_hops hops = {0};
    bool whole = fib_list_next_hops(router->fib, &hops);

    FOR_EACH (hop, hops) {
        const struct netdev *device = netdevs_at(&router->netdevs, hop->ifindex);
        struct ruleset_hop planned = {.next_hop = hop->gateway};

        if (!device)
            continue;
        memcpy(planned.iface, device->name, sizeof(planned.iface));
        whole &= ARRAY_PUSH(plan->next_hops, planned);
    }
    ARRAY_FREE(hops);
    return whole;
}

static void plan_table(struct router *router, uint32_t idle_bytes)
{
    const struct config *config = router->config;
    const struct policy *policy = &router->policy;
    struct ruleset_plan plan;
    bool whole = true;

    memset(&plan, 0, sizeof(plan));
    memcpy(&plan.settings.kernel, &config->kernel, sizeof(config->kernel));
    plan.settings.mark = policy->steering.mark;
    plan.settings.gateway_mark = policy->steering.gateway_mark;
    plan.settings.load_bytes = idle_bytes;
    plan.settings.next_hops_ms = config->tuning.interval_ms * 3 / 2;
    if (config->olsr.gateway_mode != GATEWAY_PROACTIVE)
        plan.settings.destinations_ms = GATEWAY_TRAFFIC_MS;
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i])
            whole &= plan_mesh_iface(&plan, router->ifaces[i]);
    plan.settings.several = plan.ifaces.count > 1;
    if (plan.settings.several)
        whole &= plan_next_hops(router, &plan);
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        plan.settings.families[i] = instance_is_enabled(&router->instances[i]);
        whole &= plan_iface(&plan, router->instances[i].gateway.uplink.device.name, 0, 0);
        whole &= plan_groups(router, family_at(i), &plan);
    }
    FOR_EACH (match, policy->steering.exempt)
        whole &= ARRAY_PUSH(plan.exempt, *match);
    if (whole)
        marking_configure(router->marking, &plan);
    else
        ruleset_plan_free(&plan);
}

/* Routes and rules */

static void plan_rules(void *context, const struct rules *others, struct rules *wanted)
{
    struct router *router = context;
    struct steering_input input = {router->config, router->fib, &router->policy.pins,
                                   .ipsec_marks = &router->policy.ipsec.marks};

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i])
            wanted->short_of_memory |= !ARRAY_PUSH(input.ifaces, router->ifaces[i]->settings.name);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        input.families[i] = (struct steering_family){
            .enabled = instance_is_enabled(&router->instances[i]),
            .offering = gateway_is_offering(&router->instances[i]),
            .onward = gateway_passes_on(&router->instances[i]),
            .bypass = router->instances[i].gateway.own_default == DEFAULT_BROKEN,
        };
    steering_plan(&router->policy.steering, &input, others, wanted);
    ARRAY_FREE(input.ifaces);
}

static void install_rules(struct router *router)
{
    struct policy *policy = &router->policy;
    uint32_t marks[PMTU_MAX_MARKS] = {0};

    policy->rules_error =
        rules_install(router->rtnl, router->config->kernel.protocol, plan_rules, router);
    if (policy->rules_error == 0 && policy->steering.unsupported)
        policy->rules_error = EAFNOSUPPORT;
    if (policy->rules_error != 0)
        log_printf(&router->log, LEVEL_WARNING, "cannot set the policy rules: %s",
                   strerror(policy->rules_error));
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        fib_set_detour(router->fib, family_at(i), policy->steering.detour[i]);
    for (unsigned place = 0; place < GROUP_PLACES; place++)
        marks[place] = mark_of_group(policy, FAMILY_IPV6, place);
    if (instance_is_enabled(&router->instances[family_index(FAMILY_IPV6)]))
        marks[GROUP_PLACES] = policy->steering.mark;
    pmtu_follow(&policy->pmtu, marks);
}

static void protect_outsider(void *context, const struct addr *addr)
{
    fib_protect_outsider(context, addr);
}

static void make_holes(struct router *router)
{
    fib_clear_holes(router->fib);
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++) {
        const struct netdev *device = router->ifaces[i] ? &router->ifaces[i]->device : NULL;

        if (device && device->kind == NETDEV_TUNNEL)
            fib_add_tunnel(router->fib, device->index, &device->remote);
    }
    fib_make_holes(router->fib, router->config->announce, router->config->announce_count);
    FOR_EACH (address, router->netdevs.addresses)
        fib_protect_source(router->fib, &address->addr);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        marking_each_recent(router->marking, RECENT_OUTSIDERS, family_at(i), protect_outsider,
                            router->fib);
}

static void update_routes(struct router *router, time_ms now)
{
    struct policy *policy = &router->policy;
    struct pins old = policy->pins;
    bool detour[FAMILY_COUNT];

    make_holes(router);
    policy->pins = (struct pins){0};
    flows_gather_pins(router);
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        pin_groups(router, &policy->affinity[i]);
        detour[i] = policy->steering.detour[i];
    }
    pins_write_tables(&policy->pins, router->fib, now);
    if (policy->due == POLICY_RULES || !ARRAYS_EQUAL(old.flows, policy->pins.flows) ||
        !ARRAYS_EQUAL(old.groups, policy->pins.groups))
        install_rules(router);
    pins_release_tables(&policy->pin_tables, router->fib);
    pins_free(&old);

    /* The detour tables need holes as well. */
    if (memcmp(detour, policy->steering.detour, sizeof(detour)) != 0)
        make_holes(router);
}

/* Otherwise real-time packets take best-effort routes here, and the next node may send them back.
 */
static bool can_steer(const struct router *router)
{
    const struct policy *policy = &router->policy;

    return policy->steering.mark && !policy->steering.crowded_out && !policy->rules_error &&
           !marking_problem(router->marking);
}

void policy_settle(struct router *router, uint32_t idle_bytes, time_ms now)
{
    struct policy *policy = &router->policy;

    if (ipsec_update(&policy->ipsec, router->loop))
        policy_invalidate(policy, POLICY_RULES);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        follow_gateways(router, i, now);
    if (policy->due >= POLICY_ROUTES)
        update_routes(router, now);
    if (policy->due >= POLICY_TABLE)
        plan_table(router, idle_bytes);
    policy->due = POLICY_DONE;

    /* The connections that keep an old gateway are marked before the default route leaves it. */
    marking_flush(router->marking, now);
    fib_flush(router->fib, now);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (router->instances[i].engine)
            olsr_set_steering(router->instances[i].engine, can_steer(router), now);
}

void policy_close(struct router *router)
{
    struct policy *policy = &router->policy;

    rules_install(router->rtnl, router->state.protocol, NULL, NULL);
    pmtu_follow(&policy->pmtu, (uint32_t[PMTU_MAX_MARKS]){0});
    ipsec_close(&policy->ipsec);
    pins_free(&policy->pins);
    ARRAY_FREE(policy->pin_tables);
    ARRAY_FREE(policy->steering.exempt);
    flows_free(&router->flows);
}

/* Warnings */

void policy_each_warning(const struct router *router, void (*visit)(void *context, const char *),
                         void *context)
{
    static const char *const conflicts[CONFLICTS] = {
        [CONFLICT_MARK] =
            "tests the bits of routing.mark, so real-time packets are not marked here",
        [CONFLICT_GATEWAY_MARK] =
            "tests the bits of routing.gateway_mark, so connections do not keep their gateway",
        [CONFLICT_NO_ROOM] = ("leaves no room for ours before it, so the packets that it matches "
                              "take best-effort routes"),
        [CONFLICT_TABLE] = "leads to one of the tables that routing.table and pins use",
    };
    const struct policy *policy = &router->policy;
    struct error warnings[CONFLICTS + 4];
    size_t count = 0;

    for (unsigned kind = 0; kind < CONFLICTS; kind++)
        if (policy->steering.conflicts[kind].found)
            error_set(&warnings[count++], "another program's rule at priority %u %s",
                      policy->steering.conflicts[kind].priority, conflicts[kind]);
    if (fib_shared_table(router->fib))
        error_set(&warnings[count++],
                  "another program has routes in table %u, one of the tables that routing.table "
                  "and pins use",
                  fib_shared_table(router->fib));
    if (marking_problem(router->marking))
        error_set(&warnings[count++], "cannot mark packets with nftables: %s%s",
                  strerror(marking_problem(router->marking)), marking_hint(router->marking));
    if (policy->rules_error)
        error_set(&warnings[count++], "cannot set the policy rules: %s",
                  strerror(policy->rules_error));
    if (policy->pins.refused)
        error_set(&warnings[count++],
                  "%zu pins of flows exceed the limits, and take the ordinary route",
                  policy->pins.refused);
    for (size_t i = 0; i < count; i++)
        visit(context, warnings[i].text);
}
