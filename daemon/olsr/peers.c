/* The table of addresses that we have heard of. */
#include "engine.h"

/* Keyed, so that a neighbour cannot choose addresses that all collide. */
static unsigned hash_address(const struct olsr *node, const struct addr *addr)
{
    uint64_t halves[2];

    memcpy(halves, addr->bytes, sizeof(halves));
    halves[0] ^= node->hash_key;
    halves[1] ^= random_next(&halves[0]);
    return (unsigned)random_next(&halves[1]);
}

struct peer *peer_find(const struct olsr *node, const struct addr *addr)
{
    unsigned hash = hash_address(node, addr);
    struct peer *peer;

    HASH_FIND_BYHASHVALUE(hh, node->peer_table, addr, sizeof(*addr), hash, peer);
    return peer;
}

static bool peer_insert(struct olsr *node, struct peer *peer)
{
    unsigned hash = hash_address(node, &peer->addr);

    if (!ARRAY_RESERVE(node->peers, node->peers.count + 1))
        return false;
    HASH_ADD_BYHASHVALUE(hh, node->peer_table, addr, sizeof(peer->addr), hash, peer);
    if (!peer->hh.tbl)
        return false;
    peer->index = (uint32_t)node->peers.count;
    node->peers.items[node->peers.count++] = peer;
    return true;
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

    peer = node->peers.count < OLSR_MAX_PEERS ? calloc(1, sizeof(*peer)) : NULL;
    if (peer)
        peer->addr = *addr;
    if (!peer || !peer_insert(node, peer)) {
        free(peer);
        warn_refused(node, "a new node");
        return NULL;
    }
    peer->own = is_own_address(node, addr);
    peer->keep_until = node->now + PEER_HOLD_MS;
    return peer;
}

void peer_remove(struct olsr *node, struct peer *peer)
{
    struct peer *last = node->peers.items[--node->peers.count];

    last->index = peer->index;
    node->peers.items[last->index] = last;
    if (node->peer_table)
        HASH_DELETE(hh, node->peer_table, peer);
    free(peer->name.text);
    free(peer);
}
