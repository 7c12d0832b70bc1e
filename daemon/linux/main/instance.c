/* One engine: its life, its main address, and the calls that it makes. */
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include "qolsr/olsr_view.h"
#include "router.h"

/* Larger unicast packets measure capacity, and radios would not aggregate them if marked CS6. */
#define MAX_UNICAST_CONTROL_BYTES 500

static struct port *open_port(const struct instance *instance, unsigned number)
{
    struct iface *iface = instance->router->ifaces[number];
    struct port *port = iface ? &iface->ports[family_index(instance->family)] : NULL;

    return port && ev_is_active(&port->socket) ? port : NULL;
}

static void send_to_all(void *context, unsigned number, const uint8_t *packet, size_t size)
{
    struct port *port = open_port(context, number);

    if (port)
        port_send(port, packet, size);
}

static void send_to(void *context, unsigned number, const struct addr *remote,
                    const uint8_t *packet, size_t size, bool as_realtime)
{
    struct port *port = open_port(context, number);
    enum port_queue queue = size > MAX_UNICAST_CONTROL_BYTES ? PORT_TRAIN : PORT_CONTROL;

    if (port)
        port_send_to(port, remote, packet, size, as_realtime ? PORT_REALTIME : queue);
}

static int64_t clock_us(void *context)
{
    (void)context;
    return clock_now_us();
}

static int64_t arrival_us(void *context)
{
    const struct instance *instance = context;

    return instance->router->arrival_us;
}

static void note_verdict(void *context, unsigned number, const struct addr *source,
                         enum auth_verdict verdict, bool believed)
{
    const struct instance *instance = context;
    struct router *router = instance->router;
    const struct port *port = open_port(instance, number);

    keyring_count(router->keyring, verdict, source, &router->log, router->engine_time);
    if (believed && port)
        port_heard(port, source);
}

static void change_route(void *context, const struct olsr_route *before,
                         const struct olsr_route *after)
{
    struct router *router = ((const struct instance *)context)->router;
    const struct olsr_route *route = after ? after : before;

    fib_set_route(router->fib, route, after != NULL);
    policy_invalidate(&router->policy, route->destination.length ? POLICY_ROUTES : POLICY_RULES);
}

static bool describe_link(void *context, unsigned number, const struct addr *remote,
                          struct probe_link *link)
{
    const struct instance *instance = context;
    struct router *router = instance->router;
    const struct iface *iface = router->ifaces[number];

    if (!iface || !iface->device.has_mac)
        return false;

    const uint8_t *mac = neighbors_mac(
        &router->neighbors, &(struct neighbor_key){iface->device.index, *remote}, clock_now());

    return mac && iface->prober && prober_link(iface->prober, mac, link);
}

static void note_names(void *context)
{
    const struct instance *instance = context;

    names_invalidate(&instance->router->names);
}

static void note_pins(void *context)
{
    const struct instance *instance = context;

    policy_invalidate(&instance->router->policy, POLICY_ROUTES);
}

static void publish(void *context, const struct olsr_event *event)
{
    const struct instance *instance = context;

    control_publish(instance->router->control, event);
}

static struct olsr_settings settings_of(const struct router *router)
{
    struct olsr_settings settings = config_olsr(router->config);

    memcpy(settings.hostname, router->hostname, sizeof(settings.hostname));
    return settings;
}

/* Early in a boot there may be no randomness, and routers that boot together must still differ. */
static uint64_t seed_for(const struct addr *address)
{
    uint64_t seed;
    struct timespec now;

    if (getrandom(&seed, sizeof(seed), GRND_NONBLOCK) == sizeof(seed))
        return seed;
    clock_gettime(CLOCK_REALTIME, &now);
    seed = (uint64_t)now.tv_sec << 32 ^ (uint64_t)now.tv_nsec;
    for (size_t i = 0; i < sizeof(address->bytes); i++)
        seed = random_next(&seed) ^ address->bytes[i];
    return seed;
}

static void set_keys(const struct instance *instance, time_ms now)
{
    const struct router *router = instance->router;

    olsr_set_keys(instance->engine, &router->keyring->keys, router->config->auth.accept_unsigned,
                  now);
}

static void start_engine(struct instance *instance, time_ms now)
{
    struct router *router = instance->router;
    struct olsr_settings settings = settings_of(router);
    struct olsr_host host = {
        .context = instance,
        .send = send_to_all,
        .send_to = send_to,
        .clock_us = clock_us,
        .arrival_us = arrival_us,
        .judged = note_verdict,
        .route = change_route,
        .link = describe_link,
        .names_changed = note_names,
        .pins_changed = note_pins,
        .event = publish,
        .log = router->log,
    };

    instance->engine =
        olsr_create(&settings, &instance->address, &host, seed_for(&instance->address), now);
    gateway_engine_started(&instance->gateway);
    if (instance->engine)
        set_keys(instance, now);
    else
        log_printf(&router->log, LEVEL_WARNING, "out of memory: IPv%d is not routed",
                   instance->family);
}

/* The machine must hold it, and no interface's setting `address` may rule it out. */
static bool is_fit(const struct router *router, const struct addr *addr)
{
    FOR_EACH (address, router->netdevs.addresses) {
        if (address->rank >= ADDRESS_TENTATIVE || !addr_equal(&address->addr, addr))
            continue;

        const struct netdev *device = netdevs_at(&router->netdevs, address->index);
        const struct config_iface *settings =
            device ? config_match_iface(router->config, device->name) : NULL;

        if (!settings || config_iface_allows(settings, addr))
            return true;
    }
    return false;
}

void instance_choose_address(struct instance *instance, const struct addr *offer, time_ms now)
{
    struct router *router = instance->router;
    bool held = is_fit(router, &instance->address);

    if (!held && offer) {
        instance->address = *offer;
        held = true;
        names_invalidate(&router->names);
        log_printf(&router->log, LEVEL_INFO, "main address %s", addr_text(offer).text);
        if (instance->engine)
            olsr_set_address(instance->engine, offer, now);
    }
    if (held && !instance->engine)
        start_engine(instance, now);

    /* Connections then outlive a change of path, and the loss of the interface they began on. */
    fib_set_source(router->fib, instance->family, held ? &instance->address : &(struct addr){0});
}

void instance_configure(struct instance *instance, time_ms now)
{
    struct olsr_settings settings = settings_of(instance->router);
    struct prefix announced[OLSR_MAX_ANNOUNCED];

    gateway_filter_announced(instance, &settings, announced);
    if (!instance_is_enabled(instance)) {
        instance_stop(instance, now);
    } else if (instance->engine) {
        set_keys(instance, now);
        olsr_configure(instance->engine, &settings, now);
    }
}

void instance_stop(struct instance *instance, time_ms now)
{
    if (!instance->engine)
        return;
    olsr_leave(instance->engine, now);
    olsr_destroy(instance->engine);
    instance->engine = NULL;
    instance->address = (struct addr){0};
    fib_drop_family(instance->router->fib, instance->family);
}

static void repeat_route(void *context, const struct olsr_route_view *view)
{
    fib_set_route(context, &view->route, true);
}

bool instance_repeat_routes(struct instance *instance)
{
    return !instance->engine ||
           olsr_each_route(instance->engine, repeat_route, instance->router->fib);
}
