/* What is wanted, and writing the difference. */
#include <errno.h>

#include "fib_table.h"

static struct entry *find_key(const struct fib *fib, const struct key *key)
{
    struct entry *entry;

    HASH_FIND(hh, fib->entries, key, sizeof(*key), entry);
    return entry;
}

struct entry *fib_find(const struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    return find_key(fib, &(struct key){*prefix, .purpose = (uint8_t)purpose});
}

struct entry *fib_obtain_key(struct fib *fib, const struct key *key)
{
    struct entry *entry = find_key(fib, key);

    if (entry)
        return entry;
    entry = calloc(1, sizeof(*entry));
    if (entry) {
        entry->key = *key;
        HASH_ADD(hh, fib->entries, key, sizeof(entry->key), entry);
        if (entry->hh.tbl)
            return entry;
    }
    free(entry);
    fib->incomplete = true;
    log_printf(&fib->log, LEVEL_WARNING, "out of memory: some routes are not in the kernel");
    return NULL;
}

struct entry *fib_obtain(struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    return fib_obtain_key(fib, &(struct key){*prefix, .purpose = (uint8_t)purpose});
}

void fib_touch(struct fib *fib, struct entry *entry)
{
    if (entry)
        entry->dirty = true;
    fib->flush_at = 0;
}

void fib_touch_all(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        fib_touch(fib, entry);
}

static void touch_default(struct fib *fib, enum family family, enum purpose purpose)
{
    struct prefix everything = default_prefix(family);

    fib_touch(fib, fib_obtain(fib, &everything, purpose));
}

/* What failed may work now. */
static void forgive(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        entry->retry_at = 0;
    fib_touch_all(fib);
}

static bool is_host(const struct prefix *prefix)
{
    return prefix->length == prefix_of_host(&prefix->addr).length;
}

struct hop fib_engine_hop(const struct fib *fib, const struct entry *entry,
                          enum traffic_class traffic)
{
    if (!entry)
        return (struct hop){0};

    const struct slot *slot = &entry->slots[traffic];
    struct hop hop = {fib->ifindex[slot->iface], HOP_UNICAST, slot->next_hop};

    if (slot->next_hop.family == FAMILY_NONE || !hop.ifindex)
        return (struct hop){0};
    if (is_host(&entry->key.prefix) && addr_equal(&entry->key.prefix.addr, &hop.gateway))
        hop.gateway = (struct addr){0};
    return hop;
}

bool fib_is_mesh_iface(const struct fib *fib, int ifindex)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (fib->ifindex[i] == ifindex)
            return ifindex != 0;
    return false;
}

static struct hop wanted_hop(const struct fib *fib, const struct entry *entry,
                             enum traffic_class traffic)
{
    const struct prefix *prefix = &entry->key.prefix;
    const struct fib_family *family = &fib->families[family_index(prefix->addr.family)];
    const struct hop none = {0};

    for (size_t i = 0; entry->has_hole && !entry->foreign && i < fib->holes.count; i++)
        if (fib->holes.items[i].entry == entry)
            return fib->holes.items[i].hops[traffic];
    if (entry->key.purpose == FOR_DETOUR)
        return family->detour && !prefix->length
                   ? fib_engine_hop(fib, fib_find(fib, prefix, FOR_MESH), traffic)
                   : none;
    if (entry->key.purpose >= FOR_PIN)
        return fib_engine_hop(fib, entry, traffic);
    if (entry->key.purpose == FOR_LAST_RESORT)
        return family->trap_ifindex && !prefix->length && traffic == CLASS_BEST_EFFORT
                   ? (struct hop){.ifindex = family->trap_ifindex, .kind = HOP_UNICAST}
                   : none;

    /* Without the throw, a wider prefix in the real-time table would capture marked packets. */
    if (entry->foreign)
        return traffic == CLASS_REALTIME && (prefix->length || entry->key.from.length)
                   ? (struct hop){.kind = HOP_THROW}
                   : none;
    if (traffic == CLASS_REALTIME && fib->too_many_foreign && !is_host(prefix))
        return none;
    if (entry->slots[traffic].inherited && entry->slots[traffic].installed.kind == HOP_UNICAST)
        return entry->slots[traffic].installed;
    return fib_engine_hop(fib, entry, traffic);
}

static int settle_slot(struct fib *fib, struct entry *entry, enum traffic_class traffic)
{
    struct slot *slot = &entry->slots[traffic];
    struct hop wanted = wanted_hop(fib, entry, traffic);
    bool present = slot->installed.kind != HOP_NONE;

    /* A hole that leads out of the mesh must not give packets an address of the mesh. */
    bool sourced =
        wanted.kind == HOP_UNICAST && (!entry->has_hole || fib_is_mesh_iface(fib, wanted.ifindex));

    if (hop_equal(&wanted, &slot->installed) && (!sourced || !slot->outdated || slot->inherited))
        return 0;

    enum route_action action = wanted.kind == HOP_NONE ? ROUTE_DELETE
                               : present               ? ROUTE_REPLACE
                                                       : ROUTE_ADD;
    struct route route = {
        .destination = entry->key.prefix,
        .from = entry->key.from,
        .table = table_for(fib, &entry->key, traffic),
        .metric = metric_for(fib, &entry->key),
        .protocol = (uint8_t)fib->protocol,
        .hop = action == ROUTE_DELETE ? slot->installed : wanted,
    };

    if (sourced)
        route.source = fib->families[family_index(route.destination.addr.family)].source;

    int result = fib->ops.change(fib->ops.context, action, &route);

    if (action == ROUTE_DELETE && (result == ESRCH || result == ENODEV))
        result = 0;
    log_printf(&fib->log, result ? LEVEL_WARNING : LEVEL_DEBUG,
               "%s route to %s via %s in table %u: %s",
               action == ROUTE_DELETE ? "deleting the" : "setting the",
               prefix_text(&route.destination).text, addr_text(&route.hop.gateway).text,
               route.table, result ? strerror(result) : "done");
    if (result == 0) {
        slot->installed = wanted;
        slot->outdated = false;
    }
    return result;
}

static bool is_idle(const struct entry *entry)
{
    for (const struct slot *slot = entry->slots; slot < entry->slots + CLASS_COUNT; slot++)
        if (slot->installed.kind != HOP_NONE || slot->next_hop.family != FAMILY_NONE)
            return false;
    return !entry->foreign && !entry->has_hole && !entry->dirty;
}

static void settle(struct fib *fib, struct entry *entry, time_ms now)
{
    if (now >= entry->retry_at) {
        int realtime = settle_slot(fib, entry, CLASS_REALTIME);
        int best_effort = settle_slot(fib, entry, CLASS_BEST_EFFORT);

        entry->dirty = realtime || best_effort;
        if (entry->dirty) {
            time_ms pause_ms = (time_ms)FIB_FIRST_RETRY_MS << entry->failures;

            entry->retry_at = now + pause_ms;
            if (pause_ms < FIB_LAST_RETRY_MS)
                entry->failures++;
        } else {
            entry->failures = 0;
        }
    }
    if (entry->dirty)
        fib->flush_at = MIN(fib->flush_at, entry->retry_at);
}

static void sweep(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        entry->slots[CLASS_REALTIME].inherited = entry->slots[CLASS_BEST_EFFORT].inherited = false;
    fib->sweep_at = TIME_NEVER;
    fib_touch_all(fib);
}

enum turn {
    TURN_EARLY,
    TURN_NORMAL,
    TURN_LATE,
    TURNS,
};

/*
 * A throw comes before the route that it makes a hole in. The trap comes before a default route
 * goes, and goes after one has come, so that no packet in between is refused.
 */
static enum turn turn_of(const struct fib *fib, const struct entry *entry)
{
    if (entry->key.purpose == FOR_LAST_RESORT)
        return wanted_hop(fib, entry, CLASS_BEST_EFFORT).kind == HOP_NONE ? TURN_LATE : TURN_EARLY;
    return entry->foreign || entry->has_hole ? TURN_EARLY : TURN_NORMAL;
}

void fib_flush(struct fib *fib, time_ms now)
{
    struct entry *entry, *next;

    if (now < fib_deadline(fib))
        return;
    if (now >= fib->sweep_at)
        sweep(fib);
    fib->flush_at = TIME_NEVER;

    for (unsigned turn = 0; turn < TURNS; turn++)
        for (entry = fib->entries; entry; entry = entry->hh.next)
            if (entry->dirty && turn_of(fib, entry) == turn)
                settle(fib, entry, now);
    HASH_ITER (hh, fib->entries, entry, next) {
        if (is_idle(entry)) {
            HASH_DEL(fib->entries, entry); /* NOLINT(clang-analyzer-unix.Malloc): misread macro */
            free(entry);
        }
    }
}

void fib_flush_pins(struct fib *fib, time_ms now)
{
    for (struct entry *entry = fib->entries; entry && fib->scanned; entry = entry->hh.next)
        if (entry->dirty && entry->key.purpose >= FOR_PIN)
            settle(fib, entry, now);
}

time_ms fib_deadline(const struct fib *fib)
{
    return fib->scanned ? MIN(fib->flush_at, fib->sweep_at) : TIME_NEVER;
}

/* Taking note */

struct fib *fib_create(const struct route_ops *ops, const struct config_kernel *settings,
                       time_ms sweep_at, const struct logger *log)
{
    struct fib *fib = malloc(sizeof(*fib));

    if (fib)
        *fib =
            (struct fib){*ops,        fib_tables_of(settings), settings->metric, settings->protocol,
                         .log = *log, .sweep_at = sweep_at};
    return fib;
}

void fib_destroy(struct fib *fib)
{
    if (!fib)
        return;

    struct entry *entry = fib->entries;

    HASH_CLEAR(hh, fib->entries);
    while (entry) {
        struct entry *next = entry->hh.next;

        free(entry);
        entry = next;
    }
    ARRAY_FREE(fib->used);
    ARRAY_FREE(fib->holes);
    ARRAY_FREE(fib->tunnels);
    free(fib);
}

void fib_configure(struct fib *fib, const struct config_kernel *settings)
{
    struct fib_tables tables = fib_tables_of(settings);

    if (memcmp(&tables, &fib->tables, sizeof(tables)) != 0 || fib->protocol != settings->protocol ||
        fib->metric != settings->metric) {
        fib_purge(&fib->ops, fib->protocol, &fib->tables);
        for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
            for (unsigned i = 0; i < CLASS_COUNT; i++)
                entry->slots[i].installed = (struct hop){0};
    }
    fib->tables = tables;
    fib->metric = settings->metric;
    fib->protocol = settings->protocol;
    forgive(fib);
}

static void set_slot(struct fib *fib, struct entry *entry, const struct olsr_route *route,
                     bool present)
{
    if (!entry)
        return;

    struct slot *slot = &entry->slots[route->traffic];

    slot->next_hop = present ? route->next_hop : (struct addr){0};
    slot->iface = route->iface;
    slot->inherited = false;
    entry->retry_at = 0;
    fib_touch(fib, entry);
}

void fib_set_route(struct fib *fib, const struct olsr_route *route, bool present)
{
    struct entry *entry = fib_obtain(fib, &route->destination, FOR_MESH);

    set_slot(fib, entry, route, present);
    if (!route->destination.length)
        touch_default(fib, route->destination.addr.family, FOR_DETOUR);
    else if (present && entry && entry->foreign &&
             !fib_is_mesh_iface(fib, entry->foreign_hop.ifindex))
        log_printf(&fib->log, LEVEL_WARNING,
                   "the mesh offers %s, but this node has another route to it, which stays",
                   prefix_text(&route->destination).text);
}

void fib_set_pin(struct fib *fib, unsigned number, uint8_t iface, const struct addr *next_hop,
                 bool present)
{
    struct prefix everything = default_prefix(next_hop->family);

    set_slot(fib, fib_obtain(fib, &everything, FOR_PIN + number),
             &(struct olsr_route){everything, *next_hop, iface, CLASS_REALTIME}, present);
}

void fib_drop_family(struct fib *fib, enum family family)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        for (unsigned i = 0; i < CLASS_COUNT && entry->key.prefix.addr.family == family; i++)
            entry->slots[i].next_hop = (struct addr){0};
    forgive(fib);
}

void fib_set_iface(struct fib *fib, unsigned iface, int ifindex)
{
    if (fib->ifindex[iface] == ifindex)
        return;
    fib->ifindex[iface] = ifindex;
    forgive(fib);
}

void fib_set_source(struct fib *fib, enum family family, const struct addr *source)
{
    struct addr *current = &fib->families[family_index(family)].source;

    if (addr_equal(current, source))
        return;
    *current = *source;
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        for (unsigned i = 0; i < CLASS_COUNT && entry->key.prefix.addr.family == family; i++)
            entry->slots[i].outdated = true;
    forgive(fib);
}

void fib_set_trap(struct fib *fib, enum family family, int ifindex)
{
    int *current = &fib->families[family_index(family)].trap_ifindex;

    if (*current != ifindex)
        touch_default(fib, family, FOR_LAST_RESORT);
    *current = ifindex;
}

void fib_set_detour(struct fib *fib, enum family family, bool on)
{
    bool *current = &fib->families[family_index(family)].detour;

    if (*current != on)
        touch_default(fib, family, FOR_DETOUR);
    *current = on;
}

bool fib_take_incomplete(struct fib *fib)
{
    bool incomplete = fib->incomplete;

    fib->incomplete = false;
    return incomplete;
}

/* Questions */

const struct route *fib_own_default(const struct fib *fib, enum family family)
{
    const struct route *route = &fib->families[family_index(family)].own_default;

    return route->hop.kind == HOP_UNICAST ? route : NULL;
}

bool fib_is_mesh_hop(const struct fib *fib, const struct hop *hop)
{
    struct prefix host = prefix_of_host(&hop->gateway);

    return fib_is_mesh_iface(fib, hop->ifindex) &&
           fib_engine_hop(fib, fib_find(fib, &host, FOR_MESH), CLASS_BEST_EFFORT).kind != HOP_NONE;
}

bool fib_has_mesh_default(const struct fib *fib, enum family family)
{
    struct prefix everything = default_prefix(family);

    return fib_engine_hop(fib, fib_find(fib, &everything, FOR_MESH), CLASS_BEST_EFFORT).kind !=
           HOP_NONE;
}

bool fib_is_beyond_mesh(const struct fib *fib, const struct addr *addr)
{
    for (unsigned length = prefix_of_host(addr).length; length > 0; length--) {
        struct prefix prefix = prefix_around(addr, length);

        if (fib_find(fib, &prefix, FOR_MESH))
            return false;
    }
    return addr_is_routable(addr);
}

static bool has_source_specific(const struct fib *fib, const struct addr *addr,
                                const struct prefix *sources, unsigned min_length)
{
    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next) {
        const struct key *key = &entry->key;

        if (entry->foreign && key->from.length && key->prefix.length >= min_length &&
            prefix_contains(&key->prefix, addr) &&
            (prefix_contains(&key->from, &sources->addr) ||
             prefix_contains(sources, &key->from.addr)))
            return true;
    }
    return false;
}

struct fib_match fib_match(const struct fib *fib, const struct addr *addr,
                           const struct prefix *sources)
{
    /* The unspecified address stands for one that only a default route leads to. */
    unsigned longest = addr_is_routable(addr) ? prefix_of_host(addr).length : 0;

    for (unsigned length = longest + 1; length-- > 0;) {
        struct prefix prefix = prefix_around(addr, length);
        const struct entry *entry = fib_find(fib, &prefix, FOR_MESH);

        if (!entry ||
            !(entry->foreign || entry->has_hole || entry->slots[CLASS_REALTIME].next_hop.family))
            continue;
        if (sources && fib->source_specific && has_source_specific(fib, addr, sources, length))
            break;
        return (struct fib_match){
            .length = (uint8_t)length,
            .ours = !entry->has_hole && wanted_hop(fib, entry, CLASS_REALTIME).kind == HOP_UNICAST,
            .uplink = entry->foreign && entry->foreign_hop.kind == HOP_UNICAST &&
                      is_uplink_prefix(&prefix) && fib_has_mesh_default(fib, addr->family),
        };
    }
    return (struct fib_match){0};
}

bool fib_find_route(const struct fib *fib, struct olsr_route *route)
{
    const struct entry *entry = fib_find(fib, &route->destination, FOR_MESH);

    if (fib_engine_hop(fib, entry, route->traffic).kind == HOP_NONE)
        return false;
    route->next_hop = entry->slots[route->traffic].next_hop;
    route->iface = entry->slots[route->traffic].iface;
    return true;
}

static int compare_hops(const void *a, const void *b)
{
    const struct hop *first = a, *second = b;
    int by_iface = COMPARE(first->ifindex, second->ifindex);

    return by_iface ? by_iface : addr_compare(&first->gateway, &second->gateway);
}

bool fib_list_next_hops(const struct fib *fib, fib_hops *hops)
{
    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next) {
        const struct slot *slot = &entry->slots[CLASS_BEST_EFFORT];
        struct hop hop =
            slot->inherited ? slot->installed : fib_engine_hop(fib, entry, CLASS_BEST_EFFORT);
        bool known = false;

        if (hop.kind != HOP_UNICAST)
            continue;
        if (hop.gateway.family == FAMILY_NONE)
            hop.gateway = entry->key.prefix.addr;
        FOR_EACH (other, *hops)
            known = known || hop_equal(other, &hop);
        if (!known && !ARRAY_PUSH(*hops, hop))
            return false;
    }
    ARRAY_SORT(*hops, compare_hops);
    return true;
}

struct fib_table_use fib_table_use(const struct fib *fib, enum family family, uint32_t table)
{
    FOR_EACH (used, fib->used)
        if (used->table == table)
            return used->use[family_index(family)];
    return (struct fib_table_use){0};
}

uint32_t fib_shared_table(const struct fib *fib)
{
    FOR_EACH (used, fib->used)
        if (fib_owns_table(fib->tables.realtime, used->table))
            return used->table;
    return 0;
}

size_t fib_refused(const struct fib *fib)
{
    size_t count = 0;

    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        count += entry->failures > 0;
    return count;
}
