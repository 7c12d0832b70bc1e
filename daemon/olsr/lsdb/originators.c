/* The table of addresses that we have heard of. */
#include "daemon/olsr/node.h"

/* Every flooded message looks here, so chains are kept short. */
#undef HASH_BKT_CAPACITY_THRESH
#define HASH_BKT_CAPACITY_THRESH 5U

/* Keyed, so that a neighbour cannot choose addresses that all collide. */
static uint32_t hash_address(const struct olsr *node, const struct addr *addr)
{
    uint64_t halves[2];

    memcpy(halves, addr->bytes, sizeof(halves));
    halves[0] ^= node->originators.hash_key;
    halves[1] ^= random_next(&halves[0]);
    return (uint32_t)random_next(&halves[1]);
}

struct originator *originator_find(const struct olsr *node, const struct addr *addr)
{
    uint32_t hash = hash_address(node, addr);
    struct originator *found;

    HASH_FIND_BYHASHVALUE(hh, node->originators.by_address, addr, sizeof(*addr), hash, found);
    return found;
}

static struct originator *add(struct olsr *node, const struct addr *addr)
{
    struct originators *table = &node->originators;
    struct originator *originator =
        ARRAY_RESERVE(table->all, table->all.count + 1) ? calloc(1, sizeof(*originator)) : NULL;
    uint32_t hash = hash_address(node, addr);

    if (!originator)
        return NULL;
    originator->addr = *addr;
    HASH_ADD_BYHASHVALUE(hh, table->by_address, addr, sizeof(*addr), hash, originator);
    if (!originator->hh.tbl) {
        free(originator);
        return NULL;
    }
    originator->index = (uint32_t)table->all.count;
    table->all.items[table->all.count++] = originator;
    return originator;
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

    originator =
        node->originators.all.count < vouched_share(OLSR_MAX_PEERS, vouch) ? add(node, addr) : NULL;
    if (!originator) {
        warn_refused(node, "a new node");
        return NULL;
    }
    originator->own = is_own_address(node, addr);
    originator->keep_until = node->now + ORIGINATOR_HOLD_MS;

    return originator;
}

struct originator *originator_get(struct olsr *node, const struct addr *addr)
{
    return originator_get_vouched(node, addr, VOUCH_HELLO);
}

void originator_remove(struct olsr *node, struct originator *originator)
{
    struct originators *table = &node->originators;
    struct originator *last = table->all.items[--table->all.count];

    last->index = originator->index;
    table->all.items[last->index] = last;
    HASH_DELETE(hh, table->by_address, originator);
    free(originator);
}

void originators_mark_own(struct olsr *node)
{
    FOR_EACH_ORIGINATOR (originator, node)
        originator->own = is_own_address(node, &originator->addr);
}

void originators_free(struct olsr *node)
{
    HASH_CLEAR(hh, node->originators.by_address);
    FOR_EACH_ORIGINATOR (originator, node)
        free(originator);
    ARRAY_FREE(node->originators.all);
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
