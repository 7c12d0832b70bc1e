/* The mesh interfaces, as they come and go: their addresses, sockets and probers. */
#include <errno.h>

#include "daemon/linux/netlink/sysctl.h"
#include "daemon/linux/udp.h"
#include "router.h"

/* Probers */

static void on_prober(struct ev_loop *loop, ev_io *watcher, int events)
{
    (void)loop, (void)events;
    prober_read(watcher->data);
}

static void close_prober(struct iface *iface)
{
    if (!iface->prober)
        return;
    ev_io_stop(iface->router->loop, &iface->prober_watcher);
    prober_close(iface->prober);
    iface->prober = NULL;
}

static void open_prober(struct iface *iface, time_ms now)
{
    struct router *router = iface->router;

    iface->tuning = router->config->tuning;
    iface->prober =
        prober_open(iface->settings.name, &iface->settings.probe, &iface->tuning, &router->log);
    if (iface->prober && prober_fd(iface->prober) >= 0)
        watch_start(router->loop, &iface->prober_watcher, prober_fd(iface->prober), on_prober,
                    iface->prober);
    sampling_take(iface, now);
}

static bool probe_settings_equal(const struct probe_settings *a, const struct probe_settings *b)
{
    return a->source == b->source && a->medium == b->medium &&
           a->capacity_kbps == b->capacity_kbps && strcmp(a->file, b->file) == 0 &&
           strcmp(a->monitor, b->monitor) == 0;
}

/* Ports */

/* `problem` is empty when the port is simply not wanted. */
static void close_port(struct port *port, const char *problem, time_ms now)
{
    const struct iface *iface = port->iface;
    struct router *router = iface->router;

    if (problem[0] && strcmp(problem, port->problem.text) != 0)
        log_printf(&router->log, LEVEL_WARNING, "%s: %s", iface->settings.name, problem);
    error_set(&port->problem, "%s", problem);
    if (!ev_is_active(&port->socket))
        return;
    if (port->instance->engine)
        olsr_iface_down(port->instance->engine, iface->number, now);
    watch_close(router->loop, &port->socket);
    port_forget_senders(port);
}

static bool open_port(struct port *port, struct error *problem)
{
    int fd = udp_open(&port->iface->device, port->instance->family);

    if (fd >= 0) {
        /* Packets are dated back, so they go before any event that tells the engine the time. */
        watch_start_first(port->iface->router->loop, &port->socket, fd, port_receive, port);
        return true;
    }
    port->open_error = errno;
    return error_set(problem, "cannot open UDP port %d for IPv%d: %s%s", OLSR_PORT,
                     port->instance->family, strerror(port->open_error),
                     port->open_error == EADDRINUSE ? " (is another OLSR daemon running?)" : "");
}

static const struct netdev_address *best_address(const struct port *port,
                                                 const struct addr *shunned)
{
    return netdevs_best_address(&port->iface->router->netdevs, port->iface->device.index,
                                port->instance->family, &port->address.addr, shunned);
}

/* NULL, with the reason, if the port cannot run. */
static const struct netdev_address *usable_address(const struct port *port, struct error *problem)
{
    const struct netdev *device = &port->iface->device;
    const struct netdev_address *address = best_address(port, &(struct addr){0});

    if (!device->index)
        error_set(problem, "there is no such interface; waiting for it");
    else if (!device->running)
        error_set(problem, device->up ? "the interface has no carrier" : "the interface is down");
    else if (!address)
        error_set(problem, "waiting for a routable IPv%d address", port->instance->family);
    else if (address->rank == ADDRESS_DUPLICATE)
        error_set(problem, "duplicate address: a neighbour has %s too",
                  addr_text(&address->addr).text);
    else if (address->rank == ADDRESS_TENTATIVE)
        error_set(problem, "waiting for the kernel to check %s", addr_text(&address->addr).text);
    else
        return address;
    return NULL;
}

/* A cable may well lead to a radio, which is what the setting `medium` can tell. */
static bool is_wired(const struct iface *iface)
{
    return iface->settings.probe.medium != MEDIUM_SHARED && !iface->wireless;
}

static bool run_port(struct port *port, struct error *problem, time_ms now)
{
    const struct iface *iface = port->iface;
    const struct netdev_address *address = usable_address(port, problem);
    struct olsr *engine = port->instance->engine;
    bool was_open = ev_is_active(&port->socket);

    if (!address || (!engine && !error_set(problem, "out of memory")) ||
        (!was_open && !open_port(port, problem)))
        return false;

    bool moved = !was_open || !addr_equal(&address->addr, &port->address.addr);
    struct olsr_iface_info info = {
        .addr = address->addr,
        .mtu = port_mtu(port),
        .ethernet = is_wired(iface),
    };

    port->address = *address;
    if (moved)
        port_forget_senders(port);
    if (!moved && port->mtu == info.mtu && port->wired == info.ethernet)
        return true;
    port->mtu = info.mtu;
    port->wired = info.ethernet;
    memcpy(info.name, iface->settings.name, sizeof(info.name));
    if (!olsr_iface_up(engine, iface->number, &info, now))
        return error_set(problem, "out of memory");
    if (iface->prober)
        olsr_sample(engine, iface->number, &iface->sample, now);
    if (moved)
        log_printf(&iface->router->log, LEVEL_INFO, "%s: running with %s", info.name,
                   addr_text(&info.addr).text);
    iface->router->names.stale = true;
    port->problem.text[0] = '\0';
    return true;
}

static void update_port(struct port *port, time_ms now)
{
    struct error problem = {""};

    port->open_error = 0;
    if (!instance_is_enabled(port->instance) || !run_port(port, &problem, now))
        close_port(port, problem.text, now);
}

/* Derived addresses */

static void drop_derived(struct iface *iface)
{
    if (iface->derived.family != FAMILY_NONE)
        netdev_set_address(iface->router->rtnl, iface->device.index, &iface->derived, false);
    iface->derived = (struct addr){0};
}

/* True if the kernel's addresses have changed. */
static bool update_derived(struct iface *iface)
{
    struct router *router = iface->router;
    const struct port *port = &iface->ports[family_index(FAMILY_IPV6)];
    struct addr address =
        iface->derived.family ? iface->derived : netdev_derived_address(iface->device.mac);

    if (!iface->device.has_mac)
        return false;

    /* One that a killed run left is recognised here. */
    const struct netdev_address *own = netdevs_best_address(
        &router->netdevs, iface->device.index, FAMILY_IPV6, &address, &(struct addr){0});
    bool present = own && addr_equal(&own->addr, &address);
    const struct netdev_address *other = best_address(port, &address);
    bool wanted = instance_is_enabled(port->instance) && iface->device.up &&
                  (!other || (present && other->rank >= ADDRESS_TENTATIVE));

    iface->derived = present ? address : (struct addr){0};
    if (present == wanted)
        return false;
    if (present) {
        drop_derived(iface);
        return true;
    }

    int result = netdev_set_address(router->rtnl, iface->device.index, &address, true);

    if (result == 0)
        iface->derived = address;
    else
        log_printf(&router->log, LEVEL_WARNING, "%s: cannot add %s: %s", iface->settings.name,
                   addr_text(&address).text, strerror(result));
    return result == 0;
}

/* Interfaces */

int netdevs_refresh(struct router *router)
{
    struct netdevs fresh = {0};
    int result = netdevs_read(&fresh, router->rtnl);

    netdevs_free(result == 0 ? &router->netdevs : &fresh);
    if (result == 0)
        router->netdevs = fresh;
    return result;
}

static void detach(struct iface *iface, time_ms now)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        close_port(&iface->ports[i], "", now);
    close_prober(iface);
    drop_derived(iface);
    fib_set_iface(iface->router->fib, iface->number, 0);
}

static void remove_iface(struct iface *iface, time_ms now)
{
    detach(iface, now);
    sysctl_restore(&iface->router->state, iface->settings.name);
    iface->router->ifaces[iface->number] = NULL;
    free(iface);
}

void ifaces_close(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i])
            remove_iface(router->ifaces[i], now);
}

/* Finds the interface of that name, or makes it with the lowest free number. */
static struct iface *obtain_iface(struct router *router, const struct config_iface *settings)
{
    unsigned number = 0;

    for (unsigned i = OLSR_MAX_IFACES; i-- > 0;) {
        if (!router->ifaces[i])
            number = i;
        else if (strcmp(router->ifaces[i]->settings.name, settings->name) == 0)
            return router->ifaces[i];
    }

    struct iface *iface = malloc(sizeof(*iface));

    if (!iface)
        return NULL;
    *iface = (struct iface){.router = router, .number = number, .settings = *settings};
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        iface->ports[i] = (struct port){.iface = iface, .instance = &router->instances[i]};
    return router->ifaces[number] = iface;
}

static void remove_unwanted(struct router *router, time_ms now)
{
    const struct config *config = router->config;

    for (unsigned number = 0; number < OLSR_MAX_IFACES; number++) {
        struct iface *iface = router->ifaces[number];
        bool wanted = false;

        for (size_t i = 0; iface && i < config->iface_count; i++)
            wanted |= strcmp(config->ifaces[i].name, iface->settings.name) == 0;
        if (iface && !wanted)
            remove_iface(iface, now);
    }
}

static void update_device(struct iface *iface, const struct config_iface *settings, time_ms now)
{
    struct router *router = iface->router;
    const struct netdev *found = netdevs_named(&router->netdevs, settings->name);
    struct netdev device = found ? *found : (struct netdev){0};

    if (device.index != iface->device.index)
        detach(iface, now);
    iface->device = device;
    iface->wireless = found && netdev_is_wireless(device.name);
    for (unsigned i = 0; i < FAMILY_COUNT && found; i++)
        if (instance_is_enabled(&router->instances[i]))
            sysctl_prepare_iface(&router->state, family_at(i), device.name,
                                 router->config->iface_count > 1, &router->log);

    if (!device.running || !probe_settings_equal(&settings->probe, &iface->settings.probe) ||
        memcmp(&iface->tuning, &router->config->tuning, sizeof(iface->tuning)) != 0)
        close_prober(iface);
    iface->settings = *settings;
    if (device.running && !iface->prober)
        open_prober(iface, now);
    fib_set_iface(router->fib, iface->number, device.running ? device.index : 0);
}

void ifaces_update(struct router *router, time_ms now)
{
    const struct config *config = router->config;
    struct iface *listed[OLSR_MAX_IFACES];
    size_t count = 0;
    bool addresses_changed = false;

    remove_unwanted(router, now);
    for (size_t i = 0; i < config->iface_count; i++) {
        struct iface *iface = obtain_iface(router, &config->ifaces[i]);

        if (!iface)
            continue;
        update_device(iface, &config->ifaces[i], now);
        addresses_changed |= update_derived(iface);
        listed[count++] = iface;
    }
    if (addresses_changed) {
        netdevs_refresh(router);
        rescan_soon(&router->rescan, now);
    }

    for (unsigned family = 0; family < FAMILY_COUNT; family++) {
        const struct netdev_address *first = NULL;
        struct error unused;

        for (size_t i = 0; i < count && !first; i++)
            first = usable_address(&listed[i]->ports[family], &unused);
        if (instance_is_enabled(&router->instances[family]))
            instance_choose_address(&router->instances[family], first ? &first->addr : NULL, now);
        for (size_t i = 0; i < count; i++)
            update_port(&listed[i]->ports[family], now);
    }
}
