/* Keyed BLAKE2b from libsodium, which is loaded only by a node that has keys. */
#ifndef QOLSR_WIRE_MAC_H
#define QOLSR_WIRE_MAC_H

#include "qolsr/auth.h"

struct mac;

/* NULL, with the reason, if the library is missing or memory is short. Give it to free(). */
struct mac *mac_create(struct error *error);

/* Covers the source address too, so that nobody else can pass the packet off as theirs. */
void mac_compute(const struct mac *mac, const uint8_t key[AUTH_KEY_SIZE], const struct addr *source,
                 const uint8_t *packet, size_t size, uint8_t result[AUTH_MAC_SIZE]);

/* Compares two MACs or nonces in constant time. */
bool mac_equal(const struct mac *mac, const uint8_t a[AUTH_MAC_SIZE],
               const uint8_t b[AUTH_MAC_SIZE]);

/* Bytes that nobody can guess. */
void mac_random(const struct mac *mac, void *bytes, size_t size);

#endif
