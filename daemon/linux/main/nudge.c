/*
 * A radio's rate control learns from unicast frames alone. A link that has carried none shows the
 * driver's starting rate, and so might never be chosen; hence an empty datagram now and then.
 */
#include <linux/if_packet.h>
#include <net/ethernet.h>

#include "daemon/linux/udp.h"
#include "qolsr/olsr_view.h"
#include "router.h"

#define NUDGE_GAP_MS 5000

struct round {
    struct router *router;
    time_ms now;
};

/* By a packet socket, since the route to a neighbour may well lead through another. */
static void nudge(void *context, const struct olsr_link_view *link)
{
    const struct round *round = context;
    struct router *router = round->router;
    const struct iface *iface = router->ifaces[link->iface];

    if (!link->symmetric || !iface || !iface->wireless)
        return;

    const uint8_t *mac = neighbors_mac(
        &router->neighbors, &(struct neighbor_key){iface->device.index, link->remote}, round->now);
    uint8_t packet[UDP_EMPTY_MAX_BYTES];
    struct sockaddr_ll to = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(link->remote.family == FAMILY_IPV6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
        .sll_ifindex = iface->device.index,
        .sll_halen = MAC_SIZE,
    };

    if (mac && router->nudge_fd < 0)
        router->nudge_fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (!mac || router->nudge_fd < 0)
        return;
    memcpy(to.sll_addr, mac, MAC_SIZE);
    sendto(router->nudge_fd, packet, udp_build_empty(packet, &link->local, &link->remote), 0,
           (const struct sockaddr *)&to, sizeof(to));
}

void nudge_neighbors(struct router *router, time_ms now)
{
    bool wireless = false;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        wireless |= router->ifaces[i] && router->ifaces[i]->wireless;
    if (!wireless || now < router->nudge_at)
        return;
    router->nudge_at = now + NUDGE_GAP_MS;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (router->instances[i].engine)
            olsr_each_link(router->instances[i].engine, nudge, &(struct round){router, now});
}
