/* The packets of a port, between its socket and the engine: this is where they are authenticated.
 */
#include <errno.h>

#include "router.h"
#include "udp.h"

/* The engine makes no larger packets. */
#define MAX_SIGNED_MTU 1500
#define PAUSE_MS       20
#define MIN_MTU        68

static void transmit(void *context, const uint8_t *packet, size_t size)
{
    const struct port *port = context;
    struct router *router = port->iface->router;
    int result = udp_send(port->socket.fd, &port->address, packet, size);

    /* The next reading of the kernel will report an interface or address that has gone. */
    if (result == ENETDOWN || result == ENETUNREACH || result == ENODEV)
        router_scan_soon(router, clock_now());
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
    uint32_t overhead = (uint32_t)auth_overhead(keys_of(port), port->node->family);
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

/* False if there was none. */
static bool receive_one(struct port *port)
{
    const struct iface *iface = port->iface;
    struct router *router = iface->router;
    struct neighbor_key sender = {.ifindex = iface->device.index};
    time_ms waited_ms;
    ssize_t got = udp_receive(port->socket.fd, router->packet, &sender.addr, &waited_ms);

    /* An empty one only exercises the sender's radio. */
    if (got <= 0)
        return got == 0;

    /* Waiting for the processor is not the link's delay. But the engine's time must not go back. */
    time_ms now = router->engine_time = MAX(clock_now() - waited_ms, router->engine_time);
    size_t size = (size_t)got;

    if (!is_believed(port, &sender.addr, router->packet, &size, now))
        return true;
    neighbors_heard(&router->neighbors, &sender, now);
    if (port->node->engine)
        olsr_receive(port->node->engine, iface->number, &sender.addr, router->packet, size, now);
    return true;
}

void port_receive(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct port *port = watcher->data;

    /* After a pause a packet is seldom in company, and the loop comes back if it is. */
    int burst = clock_now() - port->iface->router->engine_time < PAUSE_MS ? READ_BURST : 1;

    (void)loop, (void)events;
    while (burst-- > 0 && receive_one(port))
        continue;
}
