/* The order of the daemon's work: starting, following the kernel, settling and stopping. */
#include "router.h"

#include <errno.h>
#include <malloc.h>
#include <unistd.h>

#define CHORES_GAP_MS 750

/* At rest, trimming the heap with each sample would be a tenth of all our work. */
#define TRIM_GAP_MS         5000
#define RESTING_TRIM_GAP_MS 60000

#define LONGEST_ADOPTION_MS 120000

/* Following the kernel */

static void take_event(void *context, struct nlmsghdr *message)
{
    struct router *router = context;
    time_ms now = clock_now();
    struct neighbor_failure failure;

    switch (message->nlmsg_type) {
    case RTM_NEWNEIGH:
        if (neighbors_notice(&router->neighbors, message, now, &failure))
            linklayer_resolution_failed(router, &failure, now);
        break;
    case RTM_DELNEIGH:
    case RTM_GETNEIGH:
    case RTM_NEWTFILTER:
    case RTM_DELTFILTER:
        break;
    case RTM_NEWQDISC:
    case RTM_DELQDISC:
    case RTM_NEWTCLASS:
    case RTM_DELTCLASS:
        if (router->config->shaping.enabled)
            rescan_soon(&router->rescan, now);
        break;
    case RTM_NEWROUTE:
    case RTM_DELROUTE:
    case RTM_NEWRULE:
    case RTM_DELRULE:
        rescan_soon(&router->rescan, now);
        break;
    default:
        rescan_twice(&router->rescan, now);
    }
}

static void on_events(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct router *router = watcher->data;

    (void)loop, (void)events;
    if (netlink_drain(router->events, take_event, router))
        return;
    log_printf(&router->log, LEVEL_DEBUG, "netlink overrun; reading the kernel's tables afresh");
    router->neighbors.unresolved = true;
    rescan_soon(&router->rescan, clock_now());
}

static bool is_in_mesh(const struct router *router, const struct netdev *device)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->device.index == device->index)
            return true;
    return false;
}

static void scan(struct router *router, time_ms now)
{
    int result = netdevs_refresh(router);

    rescan_begin(&router->rescan);
    if (result == 0) {
        for (unsigned i = 0; i < FAMILY_COUNT; i++)
            if (instance_is_enabled(&router->instances[i]))
                sysctl_prepare_family(&router->state, &router->forwarding, &router->netdevs,
                                      family_at(i), &router->log);
        ifaces_update(router, now);
        FOR_EACH (device, router->netdevs.devices)
            if (!is_in_mesh(router, device))
                sysctl_guard_outside(&router->state, &router->forwarding, device->name,
                                     &router->log);
        result = fib_scan(router->fib);
    }
    if (result == 0) {
        gateway_update(router, now);
        result = shaping_update(router, now);
    }
    policy_invalidate(&router->policy, POLICY_RULES);
    if (router->sampling.resting)
        sampling_wake(router, now);
    rescan_end(&router->rescan, result, now, clock_now());
    if (result != 0 && result != EINTR)
        log_printf(&router->log, LEVEL_WARNING, "cannot read the kernel's tables: %s",
                   strerror(result));
}

/* Chores */

/* True if it has changed. */
static bool update_hostname(struct router *router)
{
    char system[256] = "";
    char name[NAME_SIZE];

    gethostname(system, sizeof(system) - 1);
    name_normalise(router->config->olsr.hostname[0] ? router->config->olsr.hostname : system, name);
    if (strcmp(name, router->hostname) == 0)
        return false;
    memcpy(router->hostname, name, sizeof(name));
    return true;
}

static void configure_instances(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        instance_configure(&router->instances[i], now);
    names_invalidate(&router->names);
}

/* A port that would not open; the kernel tells nobody when it is free again. */
static const struct port *blocked_port(const struct router *router)
{
    for (unsigned i = 0; i < router->iface_end; i++)
        for (unsigned family = 0; router->ifaces[i] && family < FAMILY_COUNT; family++)
            if (router->ifaces[i]->ports[family].open_error)
                return &router->ifaces[i]->ports[family];
    return NULL;
}

static void complete_fib(struct router *router, time_ms now)
{
    if (!fib_take_incomplete(router->fib) && !router->fib_incomplete)
        return;
    router->fib_incomplete = false;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        router->fib_incomplete |= !instance_repeat_routes(&router->instances[i]);
    rescan_soon(&router->rescan, now);
}

/* glibc keeps the pages that a search or a large answer has freed; musl gives them back itself. */
static void trim_heap(struct router *router, time_ms now)
{
    if (now < router->trim_at)
        return;
    router->trim_at = now + (router->sampling.resting ? RESTING_TRIM_GAP_MS : TRIM_GAP_MS);
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

/* What nothing announces. It is done when the loop is awake anyway. */
static void do_chores(struct router *router, bool sampled, time_ms now)
{
    if (!sampled && (!router->sampling.resting || now < router->chores_at))
        return;
    router->chores_at = now + CHORES_GAP_MS;
    complete_fib(router, now);
    trim_heap(router, now);
    if (sampled)
        policy_invalidate(&router->policy, POLICY_TABLE);
    if (sampled || router->config->names.hosts_file[0])
        names_check(&router->names);
    if (sampled && update_hostname(router))
        configure_instances(router, now);
    if (blocked_port(router))
        rescan_soon(&router->rescan, now);
}

/* Before each sleep */

static time_ms next_deadline(const struct router *router)
{
    time_ms deadlines[] = {
        sampling_deadline(router),
        linklayer_deadline(router),
        rescan_deadline(&router->rescan),
        fib_deadline(router->fib),
        marking_deadline(router->marking),
        names_deadline(&router->names),
        router->config->shaping.enabled ? shaping_deadline(router) : TIME_NEVER,
    };
    time_ms first = TIME_NEVER;

    for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++)
        first = MIN(first, deadlines[i]);
    for (const struct instance *instance = router->instances;
         instance < router->instances + FAMILY_COUNT; instance++) {
        first = MIN(first, gateway_deadline(instance));
        if (instance->engine)
            first = MIN(first, olsr_deadline(instance->engine));
    }
    return first;
}

void router_settle(struct router *router)
{
    const struct olsr *engines[FAMILY_COUNT];
    time_ms now = clock_now();

    if (rescan_is_due(&router->rescan, now))
        scan(router, now);

    bool sampled = sampling_run(router, now);

    linklayer_run(router, now);
    do_chores(router, sampled, now);
    if (router->config->shaping.enabled && shaping_run(router, sampled, now))
        policy_invalidate(&router->policy, POLICY_TABLE);

    now = router->engine_time = clock_now();
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        struct instance *instance = &router->instances[i];

        if (gateway_inform_engine(instance, now))
            instance_configure(instance, now);
        if (instance->engine && now >= olsr_deadline(instance->engine))
            olsr_run(instance->engine, now);
        gateway_plan_routes(instance, now);
        engines[i] = instance->engine;
    }
    policy_settle(router, sampling_idle_bytes(router), now);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        gateway_release_packets(&router->instances[i], now);
    names_flush(&router->names, engines, now);
    neighbors_resolve(&router->neighbors, router->rtnl, now);
    alarm_set(router->loop, &router->alarm, next_deadline(router));
}

/* Starting, changing and stopping */

static struct fib_tables recorded_tables(const struct state *state)
{
    return fib_tables_of(&(struct config_kernel){.table = state->table,
                                                 .best_effort_table = state->best_effort_table,
                                                 .default_table = state->default_table});
}

/* Clears what only earlier settings, of this run or a killed one, could find. */
static void record_settings(struct router *router)
{
    const struct config *config = router->config;
    struct state *state = &router->state;
    struct route_ops ops = route_kernel_ops(router->rtnl);
    struct fib_tables old = recorded_tables(state), tables = fib_tables_of(&config->kernel);

    if (state->protocol && state->protocol != config->kernel.protocol)
        rules_install(router->rtnl, state->protocol, NULL, NULL);
    if (state->protocol &&
        (state->protocol != config->kernel.protocol || memcmp(&old, &tables, sizeof(old)) != 0))
        fib_purge(&ops, state->protocol, &old);
    if (strcmp(state->hosts_file, config->names.hosts_file) != 0)
        names_remove_block(&router->names, state->hosts_file);
    state->protocol = config->kernel.protocol;
    state->table = tables.realtime;
    state->best_effort_table = tables.best_effort;
    state->default_table = tables.defaults;
    memcpy(state->hosts_file, config->names.hosts_file, sizeof(state->hosts_file));
    state_save(state, &router->log);
}

void router_reconfigure(struct router *router)
{
    time_ms now = clock_now();

    record_settings(router);
    fib_configure(router->fib, &router->config->kernel);
    update_hostname(router);
    configure_instances(router, now);
    scan(router, now);
    sampling_wake(router, now);
}

static bool open_netlink(struct router *router, struct error *error)
{
    static const int groups[] = {
        RTNLGRP_LINK,
        RTNLGRP_NEIGH,
        RTNLGRP_NEXTHOP,
        RTNLGRP_IPV4_IFADDR,
        RTNLGRP_IPV4_ROUTE,
        RTNLGRP_IPV4_RULE,
        RTNLGRP_IPV6_IFADDR,
        RTNLGRP_IPV6_ROUTE,
        RTNLGRP_IPV6_RULE,
        RTNLGRP_TC,
        0,
    };

    router->rtnl = netlink_open(NETLINK_ROUTE);
    if (router->rtnl)
        router->events = netlink_listen(NETLINK_ROUTE, groups, router->rtnl);
    if (!router->events)
        return error_set(error, "cannot open a netlink socket: %s", strerror(errno));
    watch_start(router->loop, &router->events_watcher, nl_socket_get_fd(router->events), on_events,
                router);
    return true;
}

/* Long enough to hear from the whole mesh again, with a message or two lost. */
static time_ms adoption_ms(const struct olsr_settings *settings)
{
    return MIN(2 * ((time_ms)settings->hello_interval_ms + settings->tc_interval_ms),
               LONGEST_ADOPTION_MS);
}

bool router_start(struct router *router, struct ev_loop *loop, const struct config *config,
                  struct keyring *keyring, const char *run_dir, struct control *control,
                  const struct logger *log, struct error *error)
{
    time_ms now = clock_now();

    *router = (struct router){
        .loop = loop,
        .config = config,
        .keyring = keyring,
        .log = *log,
        .control = control,
        .trap.loop = loop,
        .unicast_fd = -1,
        .rescan.again_at = TIME_NEVER,
    };
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        router->instances[i] = (struct instance){
            .router = router,
            .family = family_at(i),
            .gateway.uplink = {.loop = loop, .family = family_at(i), .config = config, .log = *log},
        };
    sampling_start(router, now);
    alarm_init(&router->alarm);
    if (!open_netlink(router, error))
        return false;

    struct route_ops ops = route_kernel_ops(router->rtnl);

    router->marking = marking_open(loop, log);
    if (router->marking)
        router->fib = fib_create(&ops, &config->kernel, now + adoption_ms(&config->olsr), log);
    if (!router->fib)
        return error_set(error, "out of memory");
    state_load(&router->state, run_dir);
    names_init(&router->names, run_dir, &config->names, log);
    router_reconfigure(router);

    const struct port *blocked = blocked_port(router);

    return !blocked ||
           error_set(error, "%s: %.400s", blocked->iface->settings.name, blocked->problem.text);
}

void router_stop(struct router *router)
{
    time_ms now = clock_now();

    if (router->fib) {
        struct route_ops ops = route_kernel_ops(router->rtnl);
        struct fib_tables tables = recorded_tables(&router->state);

        for (unsigned i = 0; i < FAMILY_COUNT; i++)
            instance_stop(&router->instances[i], now);
        names_close(&router->names);
        gateway_close(router, now);
        policy_close(router);
        fib_purge(&ops, router->state.protocol, &tables);
        netdevs_refresh(router);
        FOR_EACH (device, router->netdevs.devices)
            if (!is_in_mesh(router, device))
                sysctl_spare_bridge(&router->state, device, &router->log);
        ifaces_close(router, now);
        shaping_update(router, now);
        sysctl_restore_all(&router->state, &router->forwarding, &router->log);
        state_close(&router->state);
    }
    marking_close(router->marking);
    if (router->unicast_fd >= 0)
        close(router->unicast_fd);
    fib_destroy(router->fib);
    neighbors_free(&router->neighbors);
    netdevs_free(&router->netdevs);
    alarm_set(router->loop, &router->alarm, TIME_NEVER);
    ev_io_stop(router->loop, &router->events_watcher);
    nl_socket_free(router->events);
    nl_socket_free(router->rtnl);
}
