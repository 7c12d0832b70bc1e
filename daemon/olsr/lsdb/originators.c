/*
 * The table of addresses that we have heard of. Every flooded message looks here, so the table is
 * open-addressed, with the hashes beside the pointers: a look-up touches no originator but the
 * right one.
 */
#include "daemon/olsr/engine.h"

#define MIN_SLOTS 16 /* a power of two; the table is at most half full */

struct originator_slot {
    struct originator *originator;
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
static struct originator_slot *slot_for(const struct olsr *node, const struct addr *addr,
                                        uint32_t hash)
{
    for (size_t i = hash;; i++) {
        struct originator_slot *slot = &node->originator_slots[i & (node->slot_count - 1)];

        if (!slot->originator || (slot->hash == hash && addr_equal(&slot->originator->addr, addr)))
            return slot;
    }
}

struct originator *originator_find(const struct olsr *node, const struct addr *addr)
{
    return node->slot_count ? slot_for(node, addr, hash_address(node, addr))->originator : NULL;
}

static void place(struct olsr *node, struct originator *originator)
{
    uint32_t hash = hash_address(node, &originator->addr);

    *slot_for(node, &originator->addr, hash) = (struct originator_slot){originator, hash};
}

static bool grow_table(struct olsr *node)
{
    size_t count = MAX(2 * node->slot_count, MIN_SLOTS);
    struct originator_slot *slots = calloc(count, sizeof(*slots));

    if (!slots)
        return false;
    free(node->originator_slots);
    node->originator_slots = slots;
    node->slot_count = count;
    FOR_EACH_ORIGINATOR (originator, node)
        place(node, originator);
    return true;
}

static bool make_room(struct olsr *node)
{
    return node->originators.count < OLSR_MAX_PEERS &&
           (node->originators.count < node->slot_count / 2 || grow_table(node)) &&
           ARRAY_RESERVE(node->originators, node->originators.count + 1);
}

struct originator *originator_get(struct olsr *node, const struct addr *addr)
{
    struct originator *originator = originator_find(node, addr);

    if (originator)
        return originator;
    if (!addr_is_routable(addr)) {
        node->counters.refused++;
        return NULL;
    }

    originator = make_room(node) ? calloc(1, sizeof(*originator)) : NULL;
    if (!originator) {
        warn_refused(node, "a new node");
        return NULL;
    }
    originator->addr = *addr;
    originator->own = is_own_address(node, addr);
    originator->keep_until = node->now + ORIGINATOR_HOLD_MS;
    originator->index = (uint32_t)node->originators.count;
    node->originators.items[node->originators.count++] = originator;
    place(node, originator);
    return originator;
}

void originator_remove(struct olsr *node, struct originator *originator)
{
    struct originator_slot *slots = node->originator_slots;
    size_t mask = node->slot_count - 1;
    size_t i =
        (size_t)(slot_for(node, &originator->addr, hash_address(node, &originator->addr)) - slots);
    struct originator *last = node->originators.items[--node->originators.count];

    /* Those after it may have been pushed past it, and must not be left behind a gap. */
    slots[i].originator = NULL;
    for (i = (i + 1) & mask; slots[i].originator; i = (i + 1) & mask) {
        struct originator *moved = slots[i].originator;

        slots[i].originator = NULL;
        place(node, moved);
    }

    last->index = originator->index;
    node->originators.items[last->index] = last;
    free(originator->name.text);
    free(originator);
}
