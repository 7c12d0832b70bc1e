/* Our addresses as the socket interface has them. */
#ifndef QOLSR_INET_H
#define QOLSR_INET_H

#include <netinet/in.h>

#include "qolsr/addr.h"
#include "qolsr/checksum.h"

/* What the daemon keeps per family stands in arrays of two, IPv4 first. */
#define FAMILY_COUNT 2

static inline unsigned family_index(enum family family)
{
    return family == FAMILY_IPV6;
}

static inline enum family family_at(unsigned index)
{
    return index ? FAMILY_IPV6 : FAMILY_IPV4;
}

static inline uint8_t family_to_af(enum family family)
{
    return family == FAMILY_IPV6 ? AF_INET6 : AF_INET;
}

static inline enum family family_of_af(int af)
{
    return af == AF_INET ? FAMILY_IPV4 : af == AF_INET6 ? FAMILY_IPV6 : FAMILY_NONE;
}

static inline struct prefix default_prefix(enum family family)
{
    return (struct prefix){.addr.family = (uint8_t)family};
}

union endpoint {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static inline union endpoint endpoint_of(const struct addr *addr, uint16_t port)
{
    union endpoint endpoint = {.ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(port)}};

    if (addr->family == FAMILY_IPV6) {
        memcpy(&endpoint.ipv6.sin6_addr, addr->bytes, sizeof(endpoint.ipv6.sin6_addr));
    } else {
        endpoint.ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
        memcpy(&endpoint.ipv4.sin_addr, addr->bytes, sizeof(endpoint.ipv4.sin_addr));
    }
    return endpoint;
}

static inline struct addr endpoint_addr(const union endpoint *endpoint)
{
    return endpoint->any.sa_family == AF_INET6
               ? addr_from_bytes(FAMILY_IPV6, &endpoint->ipv6.sin6_addr)
               : addr_from_bytes(FAMILY_IPV4, &endpoint->ipv4.sin_addr);
}

static inline bool set_socket_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

#endif
