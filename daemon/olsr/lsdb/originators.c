/*
 * The table of addresses that we have heard of. Every flooded message looks here, so the table is
 * open-addressed, with the hashes beside the pointers: a look-up touches no originator but the
 * right one.
 */
#include "daemon/olsr/node.h"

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
    halves[0] ^= node->originators.hash_key;
    halves[1] ^= random_next(&halves[0]);
    return (uint32_t)random_next(&halves[1]);
}

/* The slot that holds the address, or else the free one that would. */
static struct originator_slot *slot_for(const struct olsr *node, const struct addr *addr,
                                        uint32_t hash)
{
    for (size_t i = hash;; i++) {
        struct originator_slot *slot =
            &node->originators.slots[i & (node->originators.slot_count - 1)];

        if (!slot->originator || (slot->hash == hash && addr_equal(&slot->originator->addr, addr)))
            return slot;
    }
}

struct originator *originator_find(const struct olsr *node, const struct addr *addr)
{
    return node->originators.slot_count ? slot_for(node, addr, hash_address(node, addr))->originator
                                        : NULL;
}

static void place(struct olsr *node, struct originator *originator)
{
    uint32_t hash = hash_address(node, &originator->addr);

    *slot_for(node, &originator->addr, hash) = (struct originator_slot){originator, hash};
}

static bool grow_table(struct olsr *node)
{
    size_t count = MAX(2 * node->originators.slot_count, MIN_SLOTS);
    struct originator_slot *slots = calloc(count, sizeof(*slots));

    if (!slots)
        return false;
    free(node->originators.slots);
    node->originators.slots = slots;
    node->originators.slot_count = count;
    FOR_EACH_ORIGINATOR (originator, node)
        place(node, originator);
    return true;
}

static bool make_room(struct olsr *node, enum vouch vouch)
{
    return node->originators.all.count < vouched_share(OLSR_MAX_PEERS, vouch) &&
           (node->originators.all.count < node->originators.slot_count / 2 || grow_table(node)) &&
           ARRAY_RESERVE(node->originators.all, node->originators.all.count + 1);
}

struct originator *originator_get_vouched(struct olsr *node, const struct addr *addr,
                                          enum vouch vouch)
{
    struct originator *originator = originator_find(node, addr);

    if (originator)
        return originator;
    if (!addr_is_routable(addr)) {
        node->counters.refused++;
        return NULL;
    }

    originator = make_room(node, vouch) ? calloc(1, sizeof(*originator)) : NULL;
    if (!originator) {
        warn_refused(node, "a new node");
        return NULL;
    }
    originator->addr = *addr;
    originator->own = is_own_address(node, addr);
    originator->keep_until = node->now + ORIGINATOR_HOLD_MS;
    originator->index = (uint32_t)node->originators.all.count;
    node->originators.all.items[node->originators.all.count++] = originator;
    place(node, originator);
    return originator;
}

struct originator *originator_get(struct olsr *node, const struct addr *addr)
{
    return originator_get_vouched(node, addr, VOUCH_HELLO);
}

void originator_remove(struct olsr *node, struct originator *originator)
{
    struct originator_slot *slots = node->originators.slots;
    size_t mask = node->originators.slot_count - 1;
    size_t i =
        (size_t)(slot_for(node, &originator->addr, hash_address(node, &originator->addr)) - slots);
    struct originator *last = node->originators.all.items[--node->originators.all.count];

    /* Those after it may have been pushed past it, and must not be left behind a gap. */
    slots[i].originator = NULL;
    for (i = (i + 1) & mask; slots[i].originator; i = (i + 1) & mask) {
        struct originator *moved = slots[i].originator;

        slots[i].originator = NULL;
        place(node, moved);
    }

    last->index = originator->index;
    node->originators.all.items[last->index] = last;

    free(originator);
}

void originators_mark_own(struct olsr *node)
{
    FOR_EACH_ORIGINATOR (originator, node)
        originator->own = is_own_address(node, &originator->addr);
}

void originators_free(struct olsr *node)
{
    FOR_EACH_ORIGINATOR (originator, node)
        free(originator);
    ARRAY_FREE(node->originators.all);
    free(node->originators.slots);
}

const char *olsr_name_of(const struct olsr *node, const struct addr *address)
{
    if (is_own_address(node, address))
        return node->settings.hostname;

    struct originator *originator = originator_find(node, address);
    const char *name = originator ? originator_main(originator)->name.text : NULL;

    return name ? name : "";
}

uint32_t gateway_uplink_kbps(const struct olsr *node, const struct originator *originator,
                             bool *plain)
{
    /* A default route sorts first. */
    const struct tuple *first = originator->tuples.count ? &originator->tuples.items[0] : NULL;
    bool announced = first && first->kind == ENTRY_PREFIX && first->prefix_length == 0;
    uint32_t offered_kbps = originator->offer.expires_at ? originator->offer.uplink_kbps : 0;

    if (plain)
        *plain = !offered_kbps;

    /* Beside olsrd, HNA alone says who is a gateway, so that every node agrees. */
    if (!announced)
        return node->profile->native ? offered_kbps : 0;
    return offered_kbps ? offered_kbps : MAX(node->settings.default_bandwidth_kbps, 1);
}
