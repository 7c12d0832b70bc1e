/* Signing the packets that we send, and checking those that arrive. */
#ifndef QOLSR_OLSR_SIGNING_H
#define QOLSR_OLSR_SIGNING_H

#include "daemon/olsr/timer.h"

struct iface;

struct signing {
    struct auth_keys keys;
    bool accept_unsigned;
    ARRAY(uint8_t) packet; /* the one being read, without its signature */
};

struct iface_signing {
    struct olsr *node;
    struct auth *auth; /* NULL until it is needed */
};

void signing_set_keys(struct olsr *node, const struct auth_keys *keys, bool accept_unsigned);

/* Signs in place, with AUTH_MAX_OVERHEAD to spare. Returns the new size; 0 if it must not go. */
size_t signing_sign(struct olsr *node, struct iface *iface, uint8_t *packet, size_t size);

/* Returns what the engine is to read, and its size; NULL if the packet is not believed. */
const uint8_t *signing_check(struct olsr *node, struct iface *iface, const struct addr *source,
                             const uint8_t *packet, size_t *size);

/* The interface is going, or its address is. */
void signing_reset(struct iface *iface);
void signing_free(struct olsr *node);

#endif
