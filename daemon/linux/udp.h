/* OLSR packets on the wire: the socket of one interface and family, and unicast past the routes. */
#ifndef QOLSR_UDP_H
#define QOLSR_UDP_H

#include "daemon/linux/netlink/netdev.h"

#define UDP_MAX_PAYLOAD 65535

#define DSCP_EF  46
#define DSCP_CS6 48 /* network control (RFC 4594, 3.2) */

/* Where a packet for all neighbours goes by default: 255.255.255.255, or OLSR's IPv6 group. */
struct addr udp_everyone(enum family family);

/* A descriptor that never blocks, or -1 with errno set. */
int udp_open(const struct netdev *device, enum family family);

/* Sends from that address on its interface. Returns an errno value. */
int udp_send(int fd, const struct netdev_address *from, const struct addr *to,
             const uint8_t *packet, size_t size);

struct udp_arrival {
    struct addr source;
    bool to_all_ones;
    int64_t date_us;   /* the kernel's timestamp */
    int64_t waited_us; /* in the socket since; bound it, in case the date has just been set */
};

/* The size of the next packet, or -1 if there is none. */
ssize_t udp_receive(int fd, uint8_t packet[UDP_MAX_PAYLOAD], struct udp_arrival *arrival);

/* A datagram that goes straight to a neighbour, though the route to it may lead through another. */
struct udp_unicast {
    int ifindex;
    const uint8_t *mac; /* NULL on a device without link-layer addresses */
    struct addr from, to;
    uint8_t dscp;
    uint32_t priority; /* the kernel's skb->priority, which chooses the queue */
    const uint8_t *payload;
    size_t size; /* at most UDP_MAX_UNICAST */
};

#define UDP_MAX_UNICAST 2000
#define UDP_MAX_HEADERS 48

/* Writes the whole IP packet, and returns its size. */
size_t udp_build(uint8_t packet[UDP_MAX_HEADERS + UDP_MAX_UNICAST],
                 const struct udp_unicast *unicast);

/* One descriptor serves all interfaces and both families. -1 with errno set on failure. */
int udp_open_unicast(void);

/* Returns an errno value. */
int udp_send_unicast(int fd, const struct udp_unicast *unicast);

#endif
