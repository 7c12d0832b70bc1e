/* IP addresses and prefixes of either family. */
#ifndef QOLSR_ADDR_H
#define QOLSR_ADDR_H

#include "qolsr/base.h"

enum family {
    FAMILY_NONE = 0,
    FAMILY_IPV4 = 4,
    FAMILY_IPV6 = 6,
};

/* No padding, and unused bytes are zero: an address can be compared and hashed as memory. */
struct addr {
    uint8_t family;
    uint8_t bytes[16]; /* network order */
};

struct prefix {
    struct addr addr;
    uint8_t length;
};

/* Text returned by value, so that `addr_text(&a).text` can stand in a printf. */
struct addr_text {
    char text[52];
};

static inline size_t family_size(enum family family)
{
    return family == FAMILY_IPV6 ? 16 : 4;
}

static inline int addr_compare(const struct addr *a, const struct addr *b)
{
    return memcmp(a, b, sizeof(*a));
}

static inline bool addr_equal(const struct addr *a, const struct addr *b)
{
    return addr_compare(a, b) == 0;
}

struct addr addr_from_bytes(enum family family, const void *bytes);
bool addr_parse(const char *text, struct addr *addr);
struct addr_text addr_text(const struct addr *addr);

/* Steps to the next address; false if that wraps round to zero. */
bool addr_increment(struct addr *addr);

/* Whether a mesh may route to it: not unspecified, loopback, multicast or IPv6 link-local. */
bool addr_is_routable(const struct addr *addr);

/* The prefix that holds this address alone. */
struct prefix prefix_of_host(const struct addr *addr);

/* The prefix of that length, which must fit the family, around an address. */
struct prefix prefix_around(const struct addr *addr, unsigned length);

/* Reads "10.0.0.0/8", or a bare address as a host. Bits beyond the length are an error. */
bool prefix_parse(const char *text, struct prefix *prefix, struct error *error);
struct addr_text prefix_text(const struct prefix *prefix);
int prefix_compare(const struct prefix *a, const struct prefix *b);
bool prefix_contains(const struct prefix *prefix, const struct addr *addr);

/* Whether a mesh may carry a route to it: anything but a prefix wholly of unroutable addresses. */
bool prefix_is_routable(const struct prefix *prefix);

#endif
