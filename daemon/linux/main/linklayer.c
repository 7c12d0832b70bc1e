/* What ARP, NDP and the radios know of the engines' neighbours (RFC 3626, 13). */
#include "qolsr/olsr_view.h"
#include "router.h"

#define NUDGE_GAP_MS 5000

/* Fewer packets in a sample may well be ARP and NDP alone. */
#define DATA_PACKETS 3

/* A symmetric link. They are listed first, since a visitor may not call back into the engine. */
struct live_link {
    struct addr remote;
    uint8_t lq, nlq;
    bool was_station; /* the radio had it among its stations at the last sample */
    struct port *port;
};

struct listing {
    struct iface *iface;
    ARRAY(struct live_link) links;
};

static void list_link(void *context, const struct olsr_link_view *view)
{
    struct listing *listing = context;
    struct live_link link = {view->remote, view->lq, view->nlq, view->radio.rate_kbps > 0,
                             &listing->iface->ports[family_index(view->remote.family)]};

    /* Without memory a link is passed over, and left to the engine's timers. */
    if (view->symmetric && view->iface == listing->iface->number)
        (void)ARRAY_PUSH(listing->links, link);
}

/* Free its links afterwards. */
static struct listing list_links(struct iface *iface)
{
    struct listing listing = {.iface = iface};

    for (const struct port *port = iface->ports; port < iface->ports + FAMILY_COUNT; port++)
        if (port->instance->engine)
            olsr_each_link(port->instance->engine, list_link, &listing);
    return listing;
}

static const uint8_t *mac_of(const struct live_link *link, time_ms now)
{
    const struct iface *iface = link->port->iface;

    return neighbors_mac(&iface->router->neighbors,
                         &(struct neighbor_key){iface->device.index, link->remote}, now);
}

/* Whether the engine asks a neighbour before it believes us, so that a false alarm costs little. */
static bool engine_asks(const struct config *config)
{
    return config->olsr.adaptive_timers && config->olsr.dialect == DIALECT_QOLSR;
}

static void fail(const struct live_link *link, const char *why, time_ms now)
{
    const struct iface *iface = link->port->iface;

    log_printf(&iface->router->log, LEVEL_INFO, "%s: %s %s", iface->settings.name,
               addr_text(&link->remote).text, why);
    olsr_link_failed(link->port->instance->engine, iface->number, &link->remote, now);
}

void linklayer_resolution_failed(struct router *router, const struct neighbor_failure *failure,
                                 time_ms now)
{
    for (unsigned i = 0; i < router->iface_end; i++) {
        if (!router->ifaces[i] || router->ifaces[i]->device.index != failure->key.ifindex)
            continue;

        struct listing listing = list_links(router->ifaces[i]);

        FOR_EACH (link, listing.links)
            if (addr_equal(&link->remote, &failure->key.addr) &&
                (engine_asks(router->config) ||
                 neighbor_failure_is_conclusive(failure, link->lq, link->nlq)))
                fail(link, "no longer answers address resolution", now);
        ARRAY_FREE(listing.links);
    }
}

static void watch_frames(struct iface *iface, time_ms now)
{
    struct linklayer *state = &iface->linklayer;
    int32_t packets = (int32_t)(iface->sample.tx_packets - state->tx_packets);

    state->tx_packets = iface->sample.tx_packets;
    if (packets < DATA_PACKETS)
        return;
    if (state->poll_at >= state->poll_until)
        state->poll_at = now;
    state->poll_until = now + 2 * (time_ms)iface->tuning.interval_ms;
}

void linklayer_check_stations(struct iface *iface, time_ms now)
{
    if (!iface->wireless)
        return;
    watch_frames(iface, now);

    struct listing listing = list_links(iface);
    bool nudging = now >= iface->linklayer.nudge_at;

    if (nudging)
        iface->linklayer.nudge_at = now + NUDGE_GAP_MS;
    FOR_EACH (link, listing.links) {
        const uint8_t *mac = mac_of(link, now);

        /* A driver that has stopped answering looks the same, so the engine must make sure. */
        if (mac && link->was_station && engine_asks(iface->router->config) &&
            !prober_link(iface->prober, mac, &(struct probe_link){0}))
            fail(link, "is no longer among the radio's stations", now);

        /*
         * Rate control learns from unicast frames alone. A link that has carried none shows the
         * driver's starting rate, and so might never be chosen; hence an empty datagram.
         */
        if (nudging)
            port_send_to(link->port, &link->remote, NULL, 0, PORT_BEST_EFFORT);
    }
    ARRAY_FREE(listing.links);
}

/* Failed frames */

struct polling {
    struct listing listing;
    time_ms now;
};

static void take_frames(void *context, const uint8_t station[MAC_SIZE], uint32_t sent_packets,
                        uint32_t failed_packets)
{
    const struct polling *poll = context;

    FOR_EACH (link, poll->listing.links) {
        const uint8_t *mac = mac_of(link, poll->now);

        if (mac && memcmp(mac, station, MAC_SIZE) == 0)
            olsr_link_frames(link->port->instance->engine, poll->listing.iface->number,
                             &link->remote, sent_packets, failed_packets, poll->now);
    }
}

static time_ms next_poll(const struct iface *iface)
{
    return iface && iface->prober && iface->linklayer.poll_at < iface->linklayer.poll_until
               ? iface->linklayer.poll_at
               : TIME_NEVER;
}

void linklayer_run(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < router->iface_end; i++) {
        struct iface *iface = router->ifaces[i];

        if (now < next_poll(iface))
            continue;

        struct polling poll = {list_links(iface), now};

        prober_poll_frames(iface->prober, take_frames, &poll);
        iface->linklayer.poll_at = now + OLSR_FRAMES_POLL_MS;
        ARRAY_FREE(poll.listing.links);
    }
}

time_ms linklayer_deadline(const struct router *router)
{
    time_ms first = TIME_NEVER;

    for (unsigned i = 0; i < router->iface_end; i++)
        first = MIN(first, next_poll(router->ifaces[i]));
    return first;
}
