/* The OLSR socket of one interface and family. */
#ifndef QOLSR_UDP_H
#define QOLSR_UDP_H

#include "daemon/linux/netlink/netdev.h"

#define UDP_MAX_PAYLOAD 65535

/* A descriptor that never blocks, or -1 with errno set. */
int udp_open(const struct netdev *device, enum family family);

/* Broadcasts from that address on its interface. Returns an errno value. */
int udp_send(int fd, const struct netdev_address *from, const uint8_t *packet, size_t size);

/*
 * The size of the next packet, or -1 if there is none; and how long it lay in the socket. That is
 * measured by the date, so the caller must bound it in case the date has just been set.
 */
ssize_t udp_receive(int fd, uint8_t packet[UDP_MAX_PAYLOAD], struct addr *source,
                    time_ms *waited_ms);

#define UDP_EMPTY_MAX_BYTES 48

/* Writes a whole IP packet with an empty datagram for the OLSR port, and returns its size. */
size_t udp_build_empty(uint8_t packet[UDP_EMPTY_MAX_BYTES], const struct addr *from,
                       const struct addr *to);

#endif
