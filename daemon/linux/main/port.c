/* One family on one interface: its address, its socket, and its packets to and from the engine. */
#include <errno.h>
#include <linux/pkt_sched.h>

#include "daemon/linux/tc/qdisc.h"
#include "daemon/linux/udp.h"
#include "router.h"

/* Packets that come closer together than this are taken for a burst. */
#define PAUSE_MS 20

/* Sending */

static void note_result(const struct port *port, const struct addr *to, int result)
{
    struct router *router = port->iface->router;

    port->iface->own_packets += result == 0;

    /* The next reading of the kernel will report an interface or address that has gone. */
    if (result == ENETDOWN || result == ENETUNREACH || result == ENODEV || result == ENXIO)
        rescan_soon(&router->rescan, clock_now());
    else if (result != 0)
        log_printf(&router->log, LEVEL_WARNING, "%s: cannot send to %s: %s",
                   port->iface->settings.name, addr_text(to).text,
                   result == ENOKEY ? "no WireGuard peer has that address among its AllowedIPs"
                                    : strerror(result));
}

/* A neighbour with a /32 address sends to all ones, and is deaf to the broadcasts of our subnet. */
static struct addr broadcast_address(const struct port *port)
{
    const struct addr *stated = &port->iface->settings.broadcast;

    if (stated->family == port->instance->family)
        return *stated;
    if (port->address.broadcast.family && !port->heard_all_ones)
        return port->address.broadcast;
    return udp_everyone(port->instance->family);
}

void port_send(const struct port *port, const uint8_t *packet, size_t size)
{
    struct addr to = broadcast_address(port);

    note_result(port, &to, udp_send(port->socket.fd, &port->address, &to, packet, size));
}

/* A packet socket passes by nftables, which chooses the queue for all other packets. */
static void choose_queue(const struct iface *iface, enum port_queue queue,
                         struct udp_unicast *unicast)
{
    if (queue == PORT_CONTROL || queue == PORT_TRAIN) {
        unicast->dscp = queue == PORT_CONTROL ? DSCP_CS6 : 0;
        unicast->priority = iface->shaping.active ? QDISC_CONTROL : TC_PRIO_CONTROL;
    } else if (queue == PORT_REALTIME) {
        unicast->dscp = ruleset_ingress_dscp(&iface->router->config->kernel);
        unicast->priority = flows_priority(iface);
    }
}

void port_send_to(const struct port *port, const struct addr *remote, const uint8_t *packet,
                  size_t size, enum port_queue queue)
{
    const struct netdev *device = &port->iface->device;
    struct router *router = port->iface->router;
    struct udp_unicast unicast = {device->index, .from = port->address.addr, .to = *remote,
                                  .payload = packet, .size = size};

    if (device->has_mac) {
        unicast.mac = neighbors_mac(&router->neighbors,
                                    &(struct neighbor_key){device->index, *remote}, clock_now());
        if (!unicast.mac)
            return;
    }
    if (router->unicast_fd < 0)
        router->unicast_fd = udp_open_unicast();
    choose_queue(port->iface, queue, &unicast);

    int result = router->unicast_fd < 0 ? errno : udp_send_unicast(router->unicast_fd, &unicast);

    /* A full queue is among the things that these packets are sent to find. */
    if (result != ENOBUFS && result != EAGAIN)
        note_result(port, remote, result);
}

/* Receiving */

void port_heard(const struct port *port, const struct addr *source)
{
    struct router *router = port->iface->router;

    neighbors_heard(&router->neighbors, &(struct neighbor_key){port->iface->device.index, *source},
                    router->engine_time);
}

static void deliver(struct port *port, const struct udp_arrival *arrival, const uint8_t *packet,
                    size_t size)
{
    const struct iface *iface = port->iface;
    struct router *router = iface->router;

    /* Waiting for the processor is not the link's delay. But the engine's time must not go back. */
    time_ms now = router->engine_time =
        MAX(clock_now() - arrival->waited_us / 1000, router->engine_time);

    router->arrival_us = arrival->date_us;
    port->heard_all_ones |= arrival->to_all_ones;

    /* With keys, the engine tells us whom it believes. */
    if (!router->keyring->keys.count)
        port_heard(port, &arrival->source);
    if (port->instance->engine)
        olsr_receive(port->instance->engine, iface->number, &arrival->source, packet, size, now);
}

void port_receive(struct ev_loop *loop, ev_io *watcher, int events)
{
    /* On the stack or the heap, more of its pages would take memory than packets ever fill. */
    static uint8_t packet[UDP_MAX_PAYLOAD];
    struct port *port = watcher->data;
    struct router *router = port->iface->router;
    bool in_burst = clock_now() - router->engine_time < PAUSE_MS;

    (void)loop, (void)events;
    for (int i = 0; i < READ_BURST; i++) {
        struct udp_arrival arrival;
        ssize_t size = udp_receive(watcher->fd, packet, &arrival);

        /* An empty one only exercises the sender's radio. */
        if (size > 0)
            deliver(port, &arrival, packet, (size_t)size);

        /*
         * A lone, fresh packet is not worth a second look at the socket. Behind one that has
         * waited may lie the answers that the engine must see before its timers run.
         */
        if (size < 0 || (!in_burst && arrival.waited_us < 1000))
            return;
    }
}

/* Opening and closing */

void port_close(struct port *port, const char *problem, time_ms now)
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
    port->heard_all_ones = false;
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

const struct netdev_address *port_best_address(const struct port *port, const struct addr *shunned)
{
    const struct iface *iface = port->iface;
    const struct netdev_address *best = NULL;

    FOR_EACH (address, iface->router->netdevs.addresses) {
        if (address->index != iface->device.index ||
            address->addr.family != port->instance->family || addr_equal(&address->addr, shunned) ||
            !config_iface_allows(&iface->settings, &address->addr))
            continue;
        if (address->rank < ADDRESS_TENTATIVE && addr_equal(&address->addr, &port->address.addr))
            return address;
        if (!best || address->rank < best->rank)
            best = address;
    }
    return best;
}

static const struct prefix *stated_address(const struct port *port)
{
    const struct config_iface *settings = &port->iface->settings;

    for (size_t i = 0; i < settings->address_count; i++)
        if (settings->addresses[i].addr.family == port->instance->family)
            return &settings->addresses[i];
    return NULL;
}

const struct netdev_address *port_usable_address(const struct port *port, struct error *problem)
{
    const struct netdev *device = &port->iface->device;
    const struct netdev_address *address = port_best_address(port, &(struct addr){0});

    if (!device->index)
        error_set(problem, "there is no such interface; waiting for it");
    else if (!device->running)
        error_set(problem, device->up ? "the interface has no carrier" : "the interface is down");
    else if (!address && stated_address(port))
        error_set(problem, "waiting for %s, which its setting \"address\" names",
                  prefix_text(stated_address(port)).text);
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
    return iface->settings.olsr.mode == IFACE_ETHER ||
           (iface->settings.probe.medium != MEDIUM_SHARED && !iface->wireless);
}

static void describe(const struct port *port, struct olsr_iface_info *info)
{
    const struct iface *iface = port->iface;

    memset(info, 0, sizeof(*info));
    memcpy(info->name, iface->settings.name, sizeof(info->name));
    info->addr = port->address.addr;
    info->mtu = iface->device.mtu;
    info->ethernet = is_wired(iface);
    info->settings = iface->settings.olsr;
}

static bool run_port(struct port *port, struct error *problem, time_ms now)
{
    const struct iface *iface = port->iface;
    const struct netdev_address *address = port_usable_address(port, problem);
    struct olsr *engine = port->instance->engine;
    bool was_open = ev_is_active(&port->socket);

    if (!address || (!engine && !error_set(problem, "out of memory")) ||
        (!was_open && !open_port(port, problem)))
        return false;

    bool moved = !was_open || !addr_equal(&address->addr, &port->address.addr);
    struct olsr_iface_info info;

    port->address = *address;
    describe(port, &info);

    /* NOLINTNEXTLINE(*-memory-comparison,cert-*): padding at worst tells the engine twice */
    if (was_open && memcmp(&info, &port->told, sizeof(info)) == 0)
        return true;
    memcpy(&port->told, &info, sizeof(info));
    if (!olsr_iface_up(engine, iface->number, &info, now))
        return error_set(problem, "out of memory");
    if (iface->prober)
        olsr_sample(engine, iface->number, &iface->sample, now);
    if (moved)
        log_printf(&iface->router->log, LEVEL_INFO, "%s: running with %s", info.name,
                   addr_text(&info.addr).text);
    names_invalidate(&iface->router->names);
    port->problem.text[0] = '\0';
    return true;
}

void port_update(struct port *port, time_ms now)
{
    struct error problem = {""};

    port->open_error = 0;
    if (!instance_is_enabled(port->instance) || !run_port(port, &problem, now))
        port_close(port, problem.text, now);
}
