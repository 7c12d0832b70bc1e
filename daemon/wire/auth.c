#include "qolsr/auth.h"

#include "dialect.h"
#include "mac.h"

/* Version, purpose, number of MACs, a reserved byte; the index; the counter. */
#define FIXED_SIZE (4 + AUTH_INDEX_SIZE + 4)

#define CHALLENGE_GAP_MS  100
#define CHALLENGE_HOLD_MS 10000
#define ANSWER_GAP_MS     5
#define REPEAT_GAP_MS     90
#define SENDER_HOLD_MS    300000

/* Packets in different queues overtake each other (RFC 9467, 3.2). */
#define WINDOW 64

struct sender {
    struct addr address;
    bool proven;
    uint8_t index[AUTH_INDEX_SIZE];
    uint32_t counter; /* the highest */
    uint64_t seen;    /* bit n: counter - n */
    uint8_t nonce[AUTH_NONCE_SIZE];
    time_ms nonce_until; /* 0 when no challenge is open */
    uint8_t answered[AUTH_NONCE_SIZE];
    time_ms challenge_from, answered_at, keep_until;
};

struct auth {
    struct mac *mac;
    struct addr address;
    uint8_t index[AUTH_INDEX_SIZE]; /* names this run of the counter */
    uint32_t counter;
    ARRAY(struct sender) senders;
    void (*send)(void *context, const uint8_t *packet, size_t size);
    void *context;
};

size_t auth_overhead(const struct auth_keys *keys, enum family family)
{
    return keys->count ? 8 + family_size(family) + FIXED_SIZE + keys->count * AUTH_MAC_SIZE : 0;
}

struct auth *auth_create(const struct addr *address,
                         void (*send)(void *context, const uint8_t *packet, size_t size),
                         void *context)
{
    struct mac *mac = mac_create(&(struct error){""});
    struct auth *auth = mac ? malloc(sizeof(*auth)) : NULL;

    if (auth)
        *auth = (struct auth){.mac = mac, .address = *address, .send = send, .context = context};
    else
        free(mac);
    return auth;
}

void auth_destroy(struct auth *auth)
{
    if (!auth)
        return;
    ARRAY_FREE(auth->senders);
    free(auth->mac);
    free(auth);
}

static size_t append_signature(struct auth *auth, const struct auth_keys *keys, uint8_t *packet,
                               size_t size, const struct auth_signature *signature)
{
    enum family family = auth->address.family;
    size_t length =
        auth_overhead(keys, family) +
        (signature->purpose == PURPOSE_SIGNATURE ? 0 : family_size(family) + AUTH_NONCE_SIZE);
    struct writer out = {packet, size + length, size, false};

    if (auth->counter == 0)
        mac_random(auth->mac, auth->index, sizeof(auth->index));

    put_u8(&out, WIRE_SIGNATURE_TYPE);
    put_time(&out, 0);
    put_u16(&out, length);
    put_addr(&out, &(struct addr){.family = (uint8_t)family});
    put_u32(&out, UINT32_C(1) << 24); /* TTL 1, no hops, no sequence number */
    put_u8(&out, QOLSR_WIRE_VERSION);
    put_u8(&out, signature->purpose);
    put_u16(&out, keys->count << 8);
    put_bytes(&out, auth->index, sizeof(auth->index));
    put_u32(&out, auth->counter++);
    if (signature->purpose != PURPOSE_SIGNATURE) {
        put_addr(&out, &signature->target);
        put_bytes(&out, signature->nonce, AUTH_NONCE_SIZE);
    }
    patch_u16(&out, 0, size + length);

    for (size_t i = 0; i < keys->count; i++)
        mac_compute(auth->mac, keys->keys[i], &auth->address, packet, out.size,
                    packet + out.size + i * AUTH_MAC_SIZE);
    return size + length;
}

size_t auth_sign(struct auth *auth, const struct auth_keys *keys, uint8_t *packet, size_t size)
{
    return keys->count ? append_signature(auth, keys, packet, size, &(struct auth_signature){0})
                       : size;
}

static void send_handshake(struct auth *auth, const struct auth_keys *keys,
                           enum auth_purpose purpose, const struct addr *target,
                           const uint8_t nonce[AUTH_NONCE_SIZE])
{
    uint8_t packet[WIRE_PACKET_HEADER_SIZE + AUTH_MAX_OVERHEAD + 16 + AUTH_NONCE_SIZE] = {0};
    struct auth_signature signature = {.purpose = purpose, .target = *target};

    memcpy(signature.nonce, nonce, AUTH_NONCE_SIZE);
    auth->send(auth->context, packet,
               append_signature(auth, keys, packet, WIRE_PACKET_HEADER_SIZE, &signature));
}

enum wire_verdict auth_read_signature(const struct wire_frame *frame,
                                      struct auth_signature *signature)
{
    enum family family = frame->header.originator.family;
    struct reader in = {frame->data, frame->size, false};

    get_part(&in, 8 + family_size(family));
    if (frame->header.type != WIRE_SIGNATURE_TYPE ||
        (get_u8(&in) != QOLSR_WIRE_VERSION && !in.overrun))
        return WIRE_IGNORE;

    *signature = (struct auth_signature){.purpose = get_u8(&in)};
    signature->mac_count = get_u16(&in) >> 8;
    get_bytes(&in, signature->index, AUTH_INDEX_SIZE);
    signature->counter = get_u32(&in);
    if (signature->purpose == PURPOSE_CHALLENGE || signature->purpose == PURPOSE_ANSWER) {
        signature->target = get_addr(&in, family);
        get_bytes(&in, signature->nonce, AUTH_NONCE_SIZE);
    }

    size_t macs_size = signature->mac_count * AUTH_MAC_SIZE;

    get_part(&in, in.left - MIN(macs_size, in.left)); /* what a later release may add */
    signature->macs = get_part(&in, macs_size).data;
    return in.overrun ? WIRE_REJECT : WIRE_ACCEPT;
}

/* A signature is a packet's last message. Returns where that starts, or 0 if there is none. */
static size_t find_signature(enum family family, const uint8_t *packet, size_t size,
                             struct auth_signature *signature)
{
    struct wire_packet reader;
    struct wire_frame frame = {0};

    wire_packet_open(&reader, family, packet, size);
    while (wire_packet_next(&reader, &frame))
        continue;
    if (reader.problem || !frame.data || auth_read_signature(&frame, signature) != WIRE_ACCEPT)
        return 0;
    return (size_t)(frame.data - packet);
}

/* The cost is one hash for each of our keys, however many MACs the packet offers. */
static bool is_genuine(const struct auth *auth, const struct auth_keys *keys,
                       const struct addr *source, const uint8_t *packet,
                       const struct auth_signature *signature)
{
    uint8_t mac[AUTH_MAC_SIZE];

    for (size_t i = 0; i < keys->count; i++) {
        mac_compute(auth->mac, keys->keys[i], source, packet, (size_t)(signature->macs - packet),
                    mac);
        for (size_t k = 0; k < signature->mac_count; k++)
            if (mac_equal(auth->mac, mac, signature->macs + k * AUTH_MAC_SIZE))
                return true;
    }
    return false;
}

/* Forgetting a sender is safe: its next packet is challenged. NULL beyond the limit. */
static struct sender *sender_get(struct auth *auth, const struct addr *address, time_ms now)
{
    struct sender fresh = {.address = *address, .keep_until = now + CHALLENGE_HOLD_MS};
    struct sender *spare = NULL;

    FOR_EACH (sender, auth->senders) {
        if (sender->keep_until <= now)
            spare = sender;
        else if (addr_equal(&sender->address, address))
            return sender;
    }
    if (spare)
        *spare = fresh;
    else if (auth->senders.count < AUTH_MAX_SENDERS && ARRAY_PUSH(auth->senders, fresh))
        spare = &auth->senders.items[auth->senders.count - 1];
    return spare;
}

/* A repeat keeps its nonce, or on a slow link each would void the answer to the one before. */
static void challenge(struct auth *auth, const struct auth_keys *keys, struct sender *sender,
                      time_ms now)
{
    if (now < sender->challenge_from)
        return;
    if (sender->nonce_until <= now) {
        mac_random(auth->mac, sender->nonce, AUTH_NONCE_SIZE);
        sender->nonce_until = now + CHALLENGE_HOLD_MS;
    }
    sender->challenge_from = now + CHALLENGE_GAP_MS;
    send_handshake(auth, keys, PURPOSE_CHALLENGE, &sender->address, sender->nonce);
}

/* A challenge that may be a recording. One played over and over must not crowd out the others. */
static bool may_answer(struct sender *sender, const struct auth_signature *signature, time_ms now)
{
    bool repeated = memcmp(sender->answered, signature->nonce, AUTH_NONCE_SIZE) == 0;

    if (now < sender->answered_at + (repeated ? REPEAT_GAP_MS : ANSWER_GAP_MS))
        return false;
    memcpy(sender->answered, signature->nonce, AUTH_NONCE_SIZE);
    sender->answered_at = now;
    return true;
}

static bool is_replay(const struct sender *sender, uint32_t counter)
{
    return counter <= sender->counter &&
           (sender->counter - counter >= WINDOW || sender->seen >> (sender->counter - counter) & 1);
}

/* Of what came before the proof, we cannot tell whether we saw it in an earlier run. */
static void note_counter(struct sender *sender, uint32_t counter, bool known)
{
    if (!known) {
        sender->seen = UINT64_MAX;
        sender->counter = counter;
    } else if (counter > sender->counter) {
        sender->seen =
            counter - sender->counter < WINDOW ? sender->seen << (counter - sender->counter) : 0;
        sender->counter = counter;
    }
    sender->seen |= UINT64_C(1) << (sender->counter - counter);
}

static enum auth_verdict check_freshness(struct auth *auth, const struct auth_keys *keys,
                                         struct sender *sender,
                                         const struct auth_signature *signature, time_ms now)
{
    bool for_us = addr_equal(&signature->target, &auth->address);
    bool known = sender->proven && memcmp(sender->index, signature->index, AUTH_INDEX_SIZE) == 0;
    bool proof = for_us && signature->purpose == PURPOSE_ANSWER && sender->nonce_until > now &&
                 mac_equal(auth->mac, sender->nonce, signature->nonce);

    if (known && is_replay(sender, signature->counter))
        return AUTH_REPLAYED;
    if (for_us && signature->purpose == PURPOSE_CHALLENGE &&
        (known || may_answer(sender, signature, now)))
        send_handshake(auth, keys, PURPOSE_ANSWER, &sender->address, signature->nonce);
    if (!known && !proof) {
        challenge(auth, keys, sender, now);
        return signature->purpose == PURPOSE_SIGNATURE ? AUTH_UNPROVEN : AUTH_HANDSHAKE;
    }

    /* An open nonce would let a delayed answer from an earlier run win the counter back. */
    if (proof)
        sender->nonce_until = 0;
    sender->proven = true;
    memcpy(sender->index, signature->index, AUTH_INDEX_SIZE);
    note_counter(sender, signature->counter, known);
    sender->keep_until = now + SENDER_HOLD_MS;
    return signature->purpose == PURPOSE_SIGNATURE ? AUTH_ACCEPTED : AUTH_HANDSHAKE;
}

enum auth_verdict auth_check(struct auth *auth, const struct auth_keys *keys,
                             const struct addr *source, uint8_t *packet, size_t *size, time_ms now)
{
    struct auth_signature signature;
    size_t unsigned_size = find_signature(auth->address.family, packet, *size, &signature);

    if (!unsigned_size)
        return AUTH_UNSIGNED;

    bool genuine = is_genuine(auth, keys, source, packet, &signature);

    *size = unsigned_size;
    patch_u16(&(struct writer){packet, *size, *size, false}, 0, *size);
    if (!genuine)
        return AUTH_WRONG_KEY;
    if (memcmp(signature.index, auth->index, AUTH_INDEX_SIZE) == 0)
        return AUTH_HANDSHAKE; /* our own, looped back */

    struct sender *sender = sender_get(auth, source, now);

    return sender ? check_freshness(auth, keys, sender, &signature, now) : AUTH_UNPROVEN;
}
