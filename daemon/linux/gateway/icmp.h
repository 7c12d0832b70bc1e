/* The little ICMP that the daemon speaks, in either family. */
#ifndef QOLSR_ICMP_H
#define QOLSR_ICMP_H

#include "daemon/linux/inet.h"

#define ICMP_TOKEN_SIZE 8

/* A raw socket that hears only echo replies, on one interface or with NULL on all; or -1. */
int icmp_open(enum family family, const char *iface);

void icmp_send_echo(int fd, const struct addr *to, uint16_t sequence,
                    const uint8_t token[ICMP_TOKEN_SIZE]);

enum echo_result {
    ECHO_NOTHING, /* no packet waits */
    ECHO_FOREIGN,
    ECHO_ANSWERED,
};

/* Takes one packet, and tells whether it answers an echo with this token. */
enum echo_result icmp_receive_echo(int fd, enum family family,
                                   const uint8_t token[ICMP_TOKEN_SIZE]);

/* What the daemon reads of an IP packet. */
struct ip_summary {
    struct addr source, destination;
    bool answerable; /* with an ICMP error, by RFC 1122 and RFC 4443 */
};

bool ip_summarise(const uint8_t *packet, size_t size, struct ip_summary *summary);

/* Tells a packet's sender that there is no route. */
void icmp_send_unreachable(int fd, const uint8_t *packet, size_t size);

#endif
