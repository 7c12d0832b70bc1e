/*
 * Shared-key authentication of packets; see olsr_set_keys(). As in RFC 8967, replays
 * are told by a counter, and a counter that we do not know is tested with a challenge, so neither
 * a clock nor saved state is needed. docs/protocol.md has the format.
 */
#ifndef QOLSR_AUTH_H
#define QOLSR_AUTH_H

#include "qolsr/wire.h"

#define AUTH_MAX_KEYS      4
#define AUTH_KEY_SIZE      32
#define AUTH_KEY_TEXT_SIZE (2 * AUTH_KEY_SIZE + 1)
#define AUTH_INDEX_SIZE    8
#define AUTH_NONCE_SIZE    16
#define AUTH_MAC_SIZE      16
#define AUTH_MAX_SENDERS   2048 /* on one interface */
#define AUTH_MAX_OVERHEAD  104

/* A packet is signed with every key, and accepted under any. */
struct auth_keys {
    size_t count;
    uint8_t keys[AUTH_MAX_KEYS][AUTH_KEY_SIZE];
};

/* Writes a new key in hexadecimal. False if the system has no randomness to give. */
bool auth_generate_key(char text[AUTH_KEY_TEXT_SIZE]);

/*
 * Reads a key file's text: a key on each line, and # comments. An error never quotes the text.
 * Fails too where the keys could not be used, for want of libsodium.
 */
bool auth_parse_keys(const char *text, struct auth_keys *keys, struct error *error);

/* What signing adds to a packet. */
size_t auth_overhead(const struct auth_keys *keys, enum family family);

enum auth_purpose {
    PURPOSE_SIGNATURE,
    PURPOSE_CHALLENGE,
    PURPOSE_ANSWER,
};

/* The body of a SIGNATURE message. */
struct auth_signature {
    enum auth_purpose purpose; /* or one from a later release */
    uint8_t index[AUTH_INDEX_SIZE];
    uint32_t counter;
    struct addr target; /* of a challenge or an answer, as is the nonce */
    uint8_t nonce[AUTH_NONCE_SIZE];
    const uint8_t *macs; /* in the packet */
    size_t mac_count;
};

/* Only reads, and verifies nothing. Ignores other types and versions, and rejects a short one. */
enum wire_verdict auth_read_signature(const struct wire_frame *frame,
                                      struct auth_signature *signature);

/* The state for one address on one interface. */
struct auth;

/* `send` broadcasts a challenge or an answer, which is signed already. NULL on failure. */
struct auth *auth_create(const struct addr *address,
                         void (*send)(void *context, const uint8_t *packet, size_t size),
                         void *context);
void auth_destroy(struct auth *auth);

/* Signs a packet in place. The buffer has room for the overhead. Returns the new size. */
size_t auth_sign(struct auth *auth, const struct auth_keys *keys, uint8_t *packet, size_t size);

enum auth_verdict {
    AUTH_ACCEPTED,
    AUTH_HANDSHAKE, /* there is nothing in it for the engine */
    AUTH_UNPROVEN,  /* the sender is new or has restarted, and is being challenged */
    AUTH_REPLAYED,
    AUTH_UNSIGNED,
    AUTH_WRONG_KEY,
    AUTH_VERDICTS,
};

/* Judges a packet. Whatever the verdict, a signature is taken off and `*size` lowered. */
enum auth_verdict auth_check(struct auth *auth, const struct auth_keys *keys,
                             const struct addr *source, uint8_t *packet, size_t *size, time_ms now);

#endif
