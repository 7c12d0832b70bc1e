/* Which interfaces have our queues, and the ceiling that best effort has in them. */
#include <errno.h>

#include "daemon/linux/main/router.h"
#include "qdisc.h"
#include "qolsr/olsr_flow.h"

static struct olsr *engine_on(const struct port *port)
{
    return ev_is_active(&port->socket) ? port->instance->engine : NULL;
}

/* The families share the queues. */
static struct qos_shaper_input watch(const struct iface *iface, time_ms now)
{
    const struct config *config = iface->router->config;
    struct qos_shaper_input input = {.target_us = config->shaping.target_delay_ms * 1000};

    for (const struct port *port = iface->ports; port < iface->ports + FAMILY_COUNT; port++) {
        if (!engine_on(port))
            continue;

        struct olsr_congestion seen = olsr_watch_congestion(engine_on(port), iface->number, now);

        input.capacity_kbps = MAX(input.capacity_kbps, seen.capacity_kbps);
        input.queue_us = MAX(input.queue_us, seen.queue_us);
        input.realtime_nearby |= seen.realtime_nearby;
    }
    if (!input.capacity_kbps)
        input.capacity_kbps = MAX(config->olsr.default_bandwidth_kbps, 1);
    return input;
}

static void tell_engines(const struct iface *iface, time_ms now)
{
    for (const struct port *port = iface->ports; port < iface->ports + FAMILY_COUNT; port++)
        if (engine_on(port))
            olsr_set_overloaded(engine_on(port), iface->number,
                                qos_shaper_overloaded(&iface->shaping.shaper), now);
}

/* Keeping the tree */

static const struct qdisc_root *root_of(const qdisc_roots *roots, int ifindex)
{
    FOR_EACH (root, *roots)
        if (root->ifindex == ifindex)
            return root;
    return NULL;
}

static bool is_wanted(const struct router *router, int ifindex)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->device.index == ifindex)
            return router->config->shaping.enabled && router->ifaces[i]->device.running;
    return false;
}

static bool install(struct iface *iface, const struct qdisc_root *root, struct error *problem,
                    time_ms now)
{
    struct router *router = iface->router;
    struct shaping *shaping = &iface->shaping;
    int ifindex = iface->device.index;
    bool foreign = root && !root->ours;

    if (foreign && !router->config->shaping.replace_qdisc)
        return error_set(problem,
                         "not shaping, because someone else has set up a qdisc (%s); remove it, or "
                         "set shaping.replace_qdisc",
                         root->kind);

    int result = root && root->ours ? 0 : qdisc_create(router->rtnl, ifindex);

    if (result == 0 && foreign)
        log_printf(&router->log, LEVEL_WARNING, "%s: replaced the qdisc (%s), which stays gone",
                   iface->settings.name, root->kind);
    if (!shaping->active) {
        shaping->capacity_kbps = watch(iface, now).capacity_kbps;
        shaping->shaper.rate_kbps = shaping->shaper.recent_kbps = shaping->capacity_kbps;
    }
    if (result == 0)
        result = qdisc_configure(router->rtnl, ifindex, iface->device.mtu, shaping->capacity_kbps,
                                 shaping->shaper.rate_kbps);

    /* Without the u32 module there are no filters, and no choice of 802.11 queue. */
    uint64_t dscp = router->config->kernel.realtime_dscp;

    if (result == 0 && (!root || !root->ours || shaping->sorted_dscp != dscp))
        shaping->sorted_dscp = qdisc_sort_by_dscp(router->rtnl, ifindex, dscp) == 0 ? dscp : 0;
    if (result == 0)
        return true;
    qdisc_remove(router->rtnl, ifindex);
    return error_set(problem, "not shaping, because the kernel refuses the queues: %s%s",
                     strerror(result), result == ENOENT ? " (is the module sch_htb missing?)" : "");
}

static void update(struct iface *iface, const qdisc_roots *roots, time_ms now)
{
    struct shaping *shaping = &iface->shaping;
    struct error problem = {""};

    shaping->active = is_wanted(iface->router, iface->device.index) &&
                      install(iface, root_of(roots, iface->device.index), &problem, now);
    if (problem.text[0] && strcmp(problem.text, shaping->problem.text) != 0)
        log_printf(&iface->router->log, LEVEL_WARNING, "%s: %s", iface->settings.name,
                   problem.text);
    if (!shaping->active)
        *shaping = (struct shaping){0};
    shaping->problem = problem;
    tell_engines(iface, now);
}

int shaping_update(struct router *router, time_ms now)
{
    qdisc_roots roots = {0};
    int result = qdisc_list(router->rtnl, &roots);

    /* A killed run may have left a tree on any interface. */
    FOR_EACH (root, roots)
        if (root->ours && !is_wanted(router, root->ifindex))
            qdisc_remove(router->rtnl, root->ifindex);
    for (unsigned i = 0; i < OLSR_MAX_IFACES && result == 0; i++)
        if (router->ifaces[i])
            update(router->ifaces[i], &roots, now);
    ARRAY_FREE(roots);

    /* A kernel without traffic control still routes. */
    return result == EOPNOTSUPP ? 0 : result;
}

/* Steering the rate */

static void add_load(struct iface *iface, struct qos_shaper_input *input, time_ms now)
{
    struct shaping *shaping = &iface->shaping;
    struct qdisc_load load = {.best_effort_bytes = shaping->sent_bytes};

    qdisc_read_load(iface->router->rtnl, iface->device.index, &load);

    uint64_t bytes = load.best_effort_bytes - MIN(load.best_effort_bytes, shaping->sent_bytes);

    /* The checks that measure delay go first, so they do not see this queue. */
    uint64_t own_queue_us = (uint64_t)load.realtime_backlog_bytes * 8000 / input->capacity_kbps;

    input->sent_kbps =
        (uint32_t)MIN(bytes * 8 / (uint64_t)MAX(now - shaping->stepped_at, 1), UINT32_MAX);
    input->queue_us = (uint32_t)MIN(MAX(input->queue_us, own_queue_us), UINT32_MAX);
    shaping->sent_bytes = load.best_effort_bytes;
    shaping->stepped_at = now;
}

/* True if the interface has become overloaded, or has ceased to be. */
static bool step(struct iface *iface, time_ms now)
{
    struct router *router = iface->router;
    struct shaping *shaping = &iface->shaping;
    struct qos_shaper before = shaping->shaper, *shaper = &shaping->shaper;
    struct qos_shaper_input input = watch(iface, now);
    int ifindex = iface->device.index, result = 0;

    add_load(iface, &input, now);

    /* An open ceiling follows the capacity at once. */
    if (shaper->rate_kbps >= shaping->capacity_kbps)
        shaper->rate_kbps = input.capacity_kbps;
    qos_shaper_step(shaper, &input);
    if (input.capacity_kbps != shaping->capacity_kbps)
        result = qdisc_configure(router->rtnl, ifindex, iface->device.mtu, input.capacity_kbps,
                                 shaper->rate_kbps);
    else if (shaper->rate_kbps != before.rate_kbps)
        result = qdisc_limit(router->rtnl, ifindex, input.capacity_kbps, shaper->rate_kbps);
    if (result != 0)
        rescan_soon(&router->rescan, now);

    shaping->capacity_kbps = input.capacity_kbps;
    shaping->queue_us = input.queue_us;
    shaping->steering =
        input.realtime_nearby || shaper->rate_kbps < input.capacity_kbps || shaper->strain;
    tell_engines(iface, now);
    return qos_shaper_overloaded(shaper) != qos_shaper_overloaded(&before);
}

bool shaping_run(struct router *router, bool sampled, time_ms now)
{
    bool changed = false;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++) {
        struct iface *iface = router->ifaces[i];
        const struct shaping *shaping = iface ? &iface->shaping : NULL;

        if (shaping && shaping->active &&
            (shaping->steering ? now >= shaping->stepped_at + SHAPER_STEP_MS : sampled))
            changed |= step(iface, now);
    }
    return changed;
}

time_ms shaping_deadline(const struct router *router)
{
    time_ms first = TIME_NEVER;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->shaping.steering)
            first = MIN(first, router->ifaces[i]->shaping.stepped_at + SHAPER_STEP_MS);
    return first;
}
