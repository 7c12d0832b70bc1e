/*
 * The table of addresses that we have heard of. Every flooded message looks here, so the table is
 * open-addressed, with the hashes beside the pointers: a look-up touches no peer but the right one.
 */
#include "daemon/olsr/engine.h"

#define MIN_SLOTS 16 /* a power of two; the table is at most half full */

struct peer_slot {
    struct peer *peer;
    uint32_t hash;
};

/* Keyed, so that a neighbour cannot choose addresses that all collide. */
static uint32_t hash_address(const struct olsr *node, const struct addr *addr)
{
    uint64_t halves[2];

    memcpy(halves, addr->bytes, sizeof(halves));
    halves[0] ^= node->hash_key;
    halves[1] ^= random_next(&halves[0]);
    return (uint32_t)random_next(&halves[1]);
}

/* The slot that holds the address, or else the free one that would. */
static struct peer_slot *slot_for(const struct olsr *node, const struct addr *addr, uint32_t hash)
{
    for (size_t i = hash;; i++) {
        struct peer_slot *slot = &node->peer_slots[i & (node->slot_count - 1)];

        if (!slot->peer || (slot->hash == hash && addr_equal(&slot->peer->addr, addr)))
            return slot;
    }
}

struct peer *peer_find(const struct olsr *node, const struct addr *addr)
{
    return node->slot_count ? slot_for(node, addr, hash_address(node, addr))->peer : NULL;
}

static void place(struct olsr *node, struct peer *peer)
{
    uint32_t hash = hash_address(node, &peer->addr);

    *slot_for(node, &peer->addr, hash) = (struct peer_slot){peer, hash};
}

static bool grow_table(struct olsr *node)
{
    size_t count = MAX(2 * node->slot_count, MIN_SLOTS);
    struct peer_slot *slots = calloc(count, sizeof(*slots));

    if (!slots)
        return false;
    free(node->peer_slots);
    node->peer_slots = slots;
    node->slot_count = count;
    FOR_EACH_PEER (peer, node)
        place(node, peer);
    return true;
}

static bool make_room(struct olsr *node)
{
    return node->peers.count < OLSR_MAX_PEERS &&
           (node->peers.count < node->slot_count / 2 || grow_table(node)) &&
           ARRAY_RESERVE(node->peers, node->peers.count + 1);
}

struct peer *peer_get(struct olsr *node, const struct addr *addr)
{
    struct peer *peer = peer_find(node, addr);

    if (peer)
        return peer;
    if (!addr_is_routable(addr)) {
        node->counters.refused++;
        return NULL;
    }

    peer = make_room(node) ? calloc(1, sizeof(*peer)) : NULL;
    if (!peer) {
        warn_refused(node, "a new node");
        return NULL;
    }
    peer->addr = *addr;
    peer->own = is_own_address(node, addr);
    peer->keep_until = node->now + PEER_HOLD_MS;
    peer->index = (uint32_t)node->peers.count;
    node->peers.items[node->peers.count++] = peer;
    place(node, peer);
    return peer;
}

void peer_remove(struct olsr *node, struct peer *peer)
{
    struct peer_slot *slots = node->peer_slots;
    size_t mask = node->slot_count - 1;
    size_t i = (size_t)(slot_for(node, &peer->addr, hash_address(node, &peer->addr)) - slots);
    struct peer *last = node->peers.items[--node->peers.count];

    /* Those after it may have been pushed past it, and must not be left behind a gap. */
    slots[i].peer = NULL;
    for (i = (i + 1) & mask; slots[i].peer; i = (i + 1) & mask) {
        struct peer *moved = slots[i].peer;

        slots[i].peer = NULL;
        place(node, moved);
    }

    last->index = peer->index;
    node->peers.items[last->index] = last;
    free(peer->name.text);
    free(peer);
}
