/* The mesh interfaces, as they come and go: which devices they are, and their probers. */
#include "daemon/linux/netlink/sysctl.h"
#include "router.h"

/* In every network namespace. */
#define LOOPBACK_INDEX 1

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
    bool present = false;

    FOR_EACH (held, router->netdevs.addresses)
        present |= held->index == iface->device.index && addr_equal(&held->addr, &address);

    const struct netdev_address *other = port_best_address(port, &address);
    bool wanted = instance_is_enabled(port->instance) && iface->device.up &&
                  config_iface_allows(&iface->settings, &address) &&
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
        port_close(&iface->ports[i], "", now);
    close_prober(iface);
    drop_derived(iface);
    fib_set_iface(iface->router->fib, iface->number, 0);
}

static void remove_iface(struct iface *iface, time_ms now)
{
    detach(iface, now);
    sysctl_restore_iface(&iface->router->state, iface->settings.name);
    iface->router->ifaces[iface->number] = NULL;
    free(iface);
}

void ifaces_close(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i])
            remove_iface(router->ifaces[i], now);
}

/* Finds the interface of that name, or makes it with the lowest free number. NULL at the limit. */
static struct iface *obtain_iface(struct router *router, const char *name)
{
    unsigned number = OLSR_MAX_IFACES;

    for (unsigned i = OLSR_MAX_IFACES; i-- > 0;) {
        if (!router->ifaces[i])
            number = i;
        else if (strcmp(router->ifaces[i]->settings.name, name) == 0)
            return router->ifaces[i];
    }

    struct iface *iface = number < OLSR_MAX_IFACES ? malloc(sizeof(*iface)) : NULL;

    if (!iface)
        return NULL;
    *iface = (struct iface){.router = router, .number = number};
    snprintf(iface->settings.name, sizeof(iface->settings.name), "%s", name);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        iface->ports[i] = (struct port){.iface = iface, .instance = &router->instances[i]};
    router->iface_end = MAX(router->iface_end, number + 1);
    return router->ifaces[number] = iface;
}

/*
 * The settings for a name, or NULL if it is no mesh interface. One that is named outright is waited
 * for. A pattern takes only devices that are there, and neither the loopback nor our own TUN.
 */
static const struct config_iface *settings_for(const struct router *router, const char *name)
{
    const struct config_iface *settings = config_match_iface(router->config, name);

    if (!settings || !config_iface_is_pattern(settings))
        return settings;

    const struct netdev *device = netdevs_named(&router->netdevs, name);

    return device && device->index != LOOPBACK_INDEX && device->index != router->trap.ifindex
               ? settings
               : NULL;
}

/* In the order of the configuration, which is the order of preference for the main address. */
struct listing {
    struct iface *ifaces[OLSR_MAX_IFACES];
    size_t count;
};

static void list_iface(struct router *router, const char *name, struct listing *listing)
{
    struct iface *iface = obtain_iface(router, name);

    if (iface)
        listing->ifaces[listing->count++] = iface;
    else
        router->ifaces_refused++;
}

static void list_ifaces(struct router *router, struct listing *listing)
{
    const struct config_iface *first = router->config->ifaces;
    const struct config_iface *end = first + router->config->iface_count;

    /* At the limit, what is named outright goes before what a pattern finds. */
    for (const struct config_iface *entry = first; entry < end; entry++)
        if (!config_iface_is_pattern(entry))
            obtain_iface(router, entry->name);

    router->ifaces_refused = listing->count = 0;
    for (const struct config_iface *entry = first; entry < end; entry++) {
        if (!config_iface_is_pattern(entry)) {
            list_iface(router, entry->name, listing);
            continue;
        }
        FOR_EACH (device, router->netdevs.devices)
            if (settings_for(router, device->name) == entry)
                list_iface(router, device->name, listing);
    }
    if (router->ifaces_refused)
        log_printf(&router->log, LEVEL_WARNING, IFACES_REFUSED, router->ifaces_refused,
                   OLSR_MAX_IFACES);
}

static void prepare_sysctls(struct router *router, const struct listing *listing)
{
    const char *names[OLSR_MAX_IFACES];

    for (size_t i = 0; i < listing->count; i++)
        names[i] = listing->ifaces[i]->settings.name;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (instance_is_enabled(&router->instances[i]))
            sysctl_prepare_ifaces(&router->state, family_at(i), names, listing->count,
                                  &router->log);
}

static void update_device(struct iface *iface, time_ms now)
{
    struct router *router = iface->router;
    struct config_iface settings = *settings_for(router, iface->settings.name);

    memcpy(settings.name, iface->settings.name, sizeof(settings.name));

    const struct netdev *found = netdevs_named(&router->netdevs, settings.name);
    struct netdev device = found ? *found : (struct netdev){0};

    if (device.index != iface->device.index) {
        detach(iface, now);
        iface->wireless = found && netdev_is_wireless(device.name);
    }
    iface->device = device;

    if (!device.running || !probe_settings_equal(&settings.probe, &iface->settings.probe) ||
        memcmp(&iface->tuning, &router->config->tuning, sizeof(iface->tuning)) != 0)
        close_prober(iface);
    iface->settings = settings;
    if (device.running && !iface->prober)
        open_prober(iface, now);
    fib_set_iface(router->fib, iface->number, device.running ? device.index : 0);
}

static void update_ports(struct instance *instance, const struct listing *listing, time_ms now)
{
    unsigned family = family_index(instance->family);
    const struct netdev_address *first = NULL;
    struct error unused;

    for (size_t i = 0; i < listing->count && !first; i++)
        first = port_usable_address(&listing->ifaces[i]->ports[family], &unused);
    if (instance_is_enabled(instance))
        instance_choose_address(instance, first ? &first->addr : NULL, now);
    for (size_t i = 0; i < listing->count; i++)
        port_update(&listing->ifaces[i]->ports[family], now);
}

void ifaces_update(struct router *router, time_ms now)
{
    struct listing listing;
    bool addresses_changed = false;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && !settings_for(router, router->ifaces[i]->settings.name))
            remove_iface(router->ifaces[i], now);
    list_ifaces(router, &listing);
    prepare_sysctls(router, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        update_device(listing.ifaces[i], now);
        addresses_changed |= update_derived(listing.ifaces[i]);
    }
    if (addresses_changed) {
        netdevs_refresh(router);
        rescan_soon(&router->rescan, now);
    }
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        update_ports(&router->instances[i], &listing, now);
}
