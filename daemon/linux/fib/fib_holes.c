/* Addresses that a route of the mesh covers, and must not take. */
#include "fib_table.h"

static void add_hole(struct fib *fib, struct key key, struct hop realtime, struct hop best_effort)
{
    struct entry *entry = fib_obtain_key(fib, &key);
    struct hole hole = {entry, {[CLASS_REALTIME] = realtime, [CLASS_BEST_EFFORT] = best_effort}};

    if (entry && !entry->has_hole && ARRAY_PUSH(fib->holes, hole))
        entry->has_hole = true;
    fib_touch(fib, entry);
}

static bool is_routed(const struct fib *fib, const struct entry *entry)
{
    return fib_engine_hop(fib, entry, CLASS_BEST_EFFORT).kind != HOP_NONE;
}

/* While a network that we announce is down, the mesh would bring its packets straight back. */
static void protect_network(struct fib *fib, const struct prefix *network)
{
    const struct hop throw = {.kind = HOP_THROW}, none = {0};
    bool detour = fib->families[family_index(network->addr.family)].detour;

    for (unsigned length = network->length + 1U; length-- > 0;) {
        struct prefix prefix = prefix_around(&network->addr, length);
        const struct entry *entry = fib_find(fib, &prefix, FOR_MESH);

        if (!entry || (!entry->foreign && !is_routed(fib, entry)))
            continue;
        if (detour && (length == 0 || !entry->foreign))
            add_hole(fib, (struct key){*network, .purpose = FOR_DETOUR}, throw, throw);
        if (entry->foreign || length == network->length)
            return;
        add_hole(fib, (struct key){*network, .purpose = FOR_MESH}, throw, none);
        add_hole(fib, (struct key){*network, .purpose = FOR_LAST_RESORT},
                 fib->tables.defaults != fib->tables.best_effort ? throw : none, throw);
        return;
    }
}

static bool is_tunnel(const struct fib *fib, int ifindex)
{
    FOR_EACH (tunnel, fib->tunnels)
        if (tunnel->ifindex == ifindex)
            return true;
    return false;
}

/*
 * The next hop of the best route to an address that avoids tunnels. `captured` is set if a better
 * one does not avoid them.
 */
static struct hop underlay_hop(const struct fib *fib, const struct addr *addr,
                               enum traffic_class traffic, bool *captured)
{
    for (unsigned length = prefix_of_host(addr).length + 1U; length-- > 0;) {
        struct prefix prefix = prefix_around(addr, length);
        const struct entry *entry = fib_find(fib, &prefix, FOR_MESH);
        struct hop hop = fib_engine_hop(fib, entry, traffic);

        if (entry && entry->foreign)
            return entry->foreign_hop.kind == HOP_UNICAST && traffic == CLASS_BEST_EFFORT
                       ? entry->foreign_hop
                       : (struct hop){.kind = HOP_THROW};
        if (hop.kind != HOP_NONE && !is_tunnel(fib, hop.ifindex))
            return hop;
        *captured |= hop.kind != HOP_NONE;
    }
    return (struct hop){0};
}

/* Whether the mesh's route to a tunnel's far end leads through other tunnels alone, as may be
 * meant. */
static bool is_nested(const struct fib *fib, const struct entry *entry, int ifindex)
{
    for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct hop hop = fib_engine_hop(fib, entry, traffic);

        if (hop.kind == HOP_NONE || hop.ifindex == ifindex)
            return false;
    }
    return ifindex != 0;
}

/* `ifindex` is the tunnel's, or 0 if the address is only known to be in use outside the mesh. */
static void protect_endpoint(struct fib *fib, const struct addr *addr, int ifindex)
{
    struct prefix host = prefix_of_host(addr);
    const struct entry *entry = fib_find(fib, &host, FOR_MESH);
    struct hop hops[CLASS_COUNT];
    bool captured = false;

    for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++)
        hops[traffic] = underlay_hop(fib, addr, traffic, &captured);
    if (!captured || (hops[CLASS_BEST_EFFORT].kind == HOP_NONE && is_nested(fib, entry, ifindex)))
        return;

    /* A tunnel across the mesh itself keeps the next hop with which it came up. */
    for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++) {
        const struct hop *old = entry ? &entry->slots[traffic].installed : NULL;

        if (hops[traffic].kind == HOP_NONE)
            hops[traffic] =
                ifindex && old && old->ifindex != ifindex && fib_is_mesh_iface(fib, old->ifindex)
                    ? *old
                    : (struct hop){.kind = HOP_THROW};
    }
    add_hole(fib, (struct key){host, .purpose = FOR_MESH}, hops[CLASS_REALTIME],
             hops[CLASS_BEST_EFFORT]);
}

void fib_clear_holes(struct fib *fib)
{
    FOR_EACH (hole, fib->holes) {
        hole->entry->has_hole = false;
        fib_touch(fib, hole->entry);
    }
    ARRAY_FREE(fib->holes);
    ARRAY_FREE(fib->tunnels);
}

void fib_add_tunnel(struct fib *fib, int ifindex, const struct addr *remote)
{
    fib->incomplete |= !ARRAY_PUSH(fib->tunnels, ((struct tunnel){ifindex, *remote}));
}

void fib_make_holes(struct fib *fib, const struct prefix *announced, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (announced[i].length)
            protect_network(fib, &announced[i]);
    FOR_EACH (tunnel, fib->tunnels)
        if (addr_is_routable(&tunnel->remote))
            protect_endpoint(fib, &tunnel->remote, tunnel->ifindex);
}

void fib_protect_outsider(struct fib *fib, const struct addr *addr)
{
    protect_endpoint(fib, addr, 0);
}

/*
 * IPv6 first looks for a route with no source, and tries a source of its own choice only if there
 * is none. That first lookup must go on failing, or our default route would take the node's own
 * packets from an uplink that is "default from" one of its addresses.
 */
void fib_protect_source(struct fib *fib, const struct addr *addr)
{
    const struct hop throw = {.kind = HOP_THROW};
    struct prefix everything = default_prefix(addr->family);

    if (!fib->source_specific || !fib_match(fib, &everything.addr, NULL).ours)
        return;
    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        if (entry->foreign && entry->key.from.length && !entry->key.prefix.length &&
            prefix_contains(&entry->key.from, addr))
            add_hole(fib, (struct key){everything, prefix_of_host(&everything.addr), FOR_MESH},
                     throw, throw);
}
