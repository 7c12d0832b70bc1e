/* The packets of a port, between its socket and the engine, where they are authenticated. */
#include <errno.h>

#include "daemon/linux/udp.h"
#include "router.h"

/* The engine makes no larger packets. */
#define MAX_SIGNED_MTU 1500
#define MIN_MTU        68

/* Packets that come closer together than this are taken for a burst. */
#define PAUSE_MS 20

static void transmit(void *context, const uint8_t *packet, size_t size)
{
    const struct port *port = context;
    struct router *router = port->iface->router;
    int result = udp_send(port->socket.fd, &port->address, packet, size);

    /* The next reading of the kernel will report an interface or address that has gone. */
    if (result == ENETDOWN || result == ENETUNREACH || result == ENODEV)
        rescan_soon(&router->rescan, clock_now());
    else if (result != 0)
        log_printf(&router->log, LEVEL_WARNING, "%s: cannot send: %s", port->iface->settings.name,
                   strerror(result));
}

static const struct auth_keys *keys_of(const struct port *port)
{
    return &port->iface->router->keyring->keys;
}

/* False if memory is short; the port is then deaf and dumb, rather than unprotected. */
static bool has_auth(struct port *port)
{
    if (!port->auth)
        port->auth = auth_create(&port->address.addr, transmit, port);
    return port->auth;
}

void port_forget_senders(struct port *port)
{
    auth_destroy(port->auth);
    port->auth = NULL;
}

uint32_t port_mtu(const struct port *port)
{
    uint32_t overhead = (uint32_t)auth_overhead(keys_of(port), port->instance->family);
    uint32_t mtu = port->iface->device.mtu;

    return overhead ? MAX(MIN(mtu, MAX_SIGNED_MTU), overhead + MIN_MTU) - overhead : mtu;
}

void port_send(struct port *port, const uint8_t *packet, size_t size)
{
    uint8_t copy[MAX_SIGNED_MTU + AUTH_MAX_OVERHEAD];

    if (!keys_of(port)->count) {
        transmit(port, packet, size);
    } else if (size <= MAX_SIGNED_MTU && has_auth(port)) {
        memcpy(copy, packet, size);
        transmit(port, copy, auth_sign(port->auth, keys_of(port), copy, size));
    }
}

static bool is_believed(struct port *port, const struct addr *source, uint8_t *packet, size_t *size,
                        time_ms now)
{
    struct router *router = port->iface->router;

    if (!keys_of(port)->count)
        return true;
    if (!has_auth(port))
        return false;

    enum auth_verdict verdict = auth_check(port->auth, keys_of(port), source, packet, size, now);

    keyring_count(router->keyring, verdict, source, &router->log, now);

    /* Where anyone is believed, so is a neighbour that has just begun to sign. */
    return verdict == AUTH_ACCEPTED || (router->config->auth.accept_unsigned &&
                                        (verdict == AUTH_UNSIGNED || verdict == AUTH_UNPROVEN));
}

static void deliver(struct port *port, const struct addr *source, size_t size, time_ms waited_ms)
{
    const struct iface *iface = port->iface;
    struct router *router = iface->router;

    /* Waiting for the processor is not the link's delay. But the engine's time must not go back. */
    time_ms now = router->engine_time = MAX(clock_now() - waited_ms, router->engine_time);

    if (!is_believed(port, source, router->packet, &size, now))
        return;
    neighbors_heard(&router->neighbors, &(struct neighbor_key){iface->device.index, *source}, now);
    if (port->instance->engine)
        olsr_receive(port->instance->engine, iface->number, source, router->packet, size, now);
}

void port_receive(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct port *port = watcher->data;
    struct router *router = port->iface->router;
    bool in_burst = clock_now() - router->engine_time < PAUSE_MS;

    (void)loop, (void)events;
    for (int i = 0; i < READ_BURST; i++) {
        struct addr source;
        time_ms waited_ms;
        ssize_t size = udp_receive(watcher->fd, router->packet, &source, &waited_ms);

        /* An empty one only exercises the sender's radio. */
        if (size > 0)
            deliver(port, &source, (size_t)size, waited_ms);

        /*
         * A lone, fresh packet is not worth a second look at the socket. Behind one that has
         * waited may lie the answers that the engine must see before its timers run.
         */
        if (size < 0 || (!in_burst && !waited_ms))
            return;
    }
}
