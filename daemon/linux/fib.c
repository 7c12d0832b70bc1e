#include "fib.h"

#include <errno.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

enum purpose {
    FOR_MESH,   /* the real-time table and the main one */
    FOR_DETOUR, /* the detour tables */
    FOR_TRAP,   /* the main table, at the worst metric */
    PURPOSES,
};

struct key {
    struct prefix prefix;
    uint8_t purpose;
};

/* One class of one destination. */
struct slot {
    struct hop installed;
    struct addr next_hop; /* of no family if the engine has no route */
    uint8_t iface;
    bool outdated;  /* installed with another source address */
    bool inherited; /* from an earlier run, and not yet claimed by the engine */
    bool seen;      /* by the scan in progress */
};

struct entry {
    struct key key;
    bool foreign, seen_foreign; /* the main table has someone else's route */
    bool dirty;
    uint8_t failures;
    time_ms retry_at;
    struct slot slots[CLASS_COUNT];
    UT_hash_handle hh;
};

struct fib_family {
    struct addr source;
    int trap_ifindex;
    bool detour;
    struct route own_default;
};

struct fib {
    struct route_ops ops;
    struct config_kernel settings;
    struct logger log;
    struct entry *entries;
    struct fib_family families[FAMILY_COUNT];
    int ifindex[OLSR_MAX_IFACES];
    bool scanned;
    bool too_many_foreign;
    time_ms sweep_at, flush_at;
};

static struct entry *find(const struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    struct key key = {*prefix, (uint8_t)purpose};
    struct entry *entry;

    HASH_FIND(hh, fib->entries, &key, sizeof(key), entry);
    return entry;
}

static struct entry *obtain(struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    struct entry *entry = find(fib, prefix, purpose);

    if (entry)
        return entry;
    entry = calloc(1, sizeof(*entry));
    if (entry) {
        entry->key = (struct key){*prefix, (uint8_t)purpose};
        HASH_ADD(hh, fib->entries, key, sizeof(entry->key), entry);
        if (entry->hh.tbl)
            return entry;
    }
    free(entry);
    log_printf(&fib->log, LEVEL_WARNING, "out of memory: some routes are not in the kernel");
    return NULL;
}

static void touch(struct fib *fib, struct entry *entry)
{
    if (entry)
        entry->dirty = true;
    fib->flush_at = 0;
}

static void touch_all(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        touch(fib, entry);
}

static void touch_default(struct fib *fib, enum family family, enum purpose purpose)
{
    struct prefix everything = default_prefix(family);

    touch(fib, obtain(fib, &everything, purpose));
}

/* What failed may work now. */
static void forgive(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        entry->retry_at = 0;
    touch_all(fib);
}

static uint32_t table_for(uint32_t realtime_table, enum purpose purpose, enum traffic_class traffic)
{
    if (purpose == FOR_DETOUR)
        return fib_detour_table(realtime_table, traffic);
    return traffic == CLASS_REALTIME ? realtime_table : TABLE_MAIN;
}

static uint32_t metric_for(const struct fib *fib, const struct key *key)
{
    if (key->purpose == FOR_TRAP)
        return UINT32_MAX;
    /* IPv6 has no metric 0, and would put its default in that place. */
    return MAX(fib->settings.metric, key->prefix.addr.family == FAMILY_IPV6 ? 1U : 0U);
}

static bool is_our_table(uint32_t realtime_table, uint32_t table)
{
    return table == TABLE_MAIN ||
           (table >= realtime_table && table <= fib_detour_table(realtime_table, CLASS_COUNT - 1));
}

static bool hop_equal(const struct hop *a, const struct hop *b)
{
    return a->kind == b->kind && a->ifindex == b->ifindex && addr_equal(&a->gateway, &b->gateway);
}

static bool is_host(const struct prefix *prefix)
{
    return prefix->length == prefix_of_host(&prefix->addr).length;
}

static struct hop engine_hop(const struct fib *fib, const struct entry *entry,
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

static struct hop wanted_hop(const struct fib *fib, const struct entry *entry,
                             enum traffic_class traffic)
{
    const struct prefix *prefix = &entry->key.prefix;
    const struct fib_family *family = &fib->families[family_index(prefix->addr.family)];
    const struct hop none = {0};

    if (entry->key.purpose == FOR_DETOUR)
        return family->detour ? engine_hop(fib, find(fib, prefix, FOR_MESH), traffic) : none;
    if (entry->key.purpose == FOR_TRAP)
        return family->trap_ifindex && traffic == CLASS_BEST_EFFORT
                   ? (struct hop){.ifindex = family->trap_ifindex, .kind = HOP_UNICAST}
                   : none;

    /* Without the throw, a wider prefix in the real-time table would capture marked packets. */
    if (entry->foreign)
        return traffic == CLASS_REALTIME && prefix->length ? (struct hop){.kind = HOP_THROW} : none;
    if (traffic == CLASS_REALTIME && fib->too_many_foreign && !is_host(prefix))
        return none;
    if (entry->slots[traffic].inherited && entry->slots[traffic].installed.kind == HOP_UNICAST)
        return entry->slots[traffic].installed;
    return engine_hop(fib, entry, traffic);
}

static int settle_slot(struct fib *fib, struct entry *entry, enum traffic_class traffic)
{
    struct slot *slot = &entry->slots[traffic];
    struct hop wanted = wanted_hop(fib, entry, traffic);
    bool present = slot->installed.kind != HOP_NONE;

    if (hop_equal(&wanted, &slot->installed) &&
        (wanted.kind != HOP_UNICAST || !slot->outdated || slot->inherited))
        return 0;

    enum route_action action = wanted.kind == HOP_NONE ? ROUTE_DELETE
                               : present               ? ROUTE_REPLACE
                                                       : ROUTE_ADD;
    struct route route = {
        .destination = entry->key.prefix,
        .table = table_for(fib->settings.table, entry->key.purpose, traffic),
        .metric = metric_for(fib, &entry->key),
        .protocol = (uint8_t)fib->settings.protocol,
        .hop = action == ROUTE_DELETE ? slot->installed : wanted,
    };

    if (wanted.kind == HOP_UNICAST)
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
    return !entry->foreign && !entry->dirty;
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
    touch_all(fib);
}

void fib_flush(struct fib *fib, time_ms now)
{
    struct entry *entry, *next;

    if (now < fib_deadline(fib))
        return;
    if (now >= fib->sweep_at)
        sweep(fib);
    fib->flush_at = TIME_NEVER;

    /* Throws go first, before any route that they are to make a hole in. */
    for (entry = fib->entries; entry; entry = entry->hh.next)
        if (entry->dirty && entry->foreign)
            settle(fib, entry, now);
    HASH_ITER (hh, fib->entries, entry, next) {
        if (entry->dirty)
            settle(fib, entry, now);
        if (is_idle(entry)) {
            HASH_DEL(fib->entries, entry); /* NOLINT(clang-analyzer-unix.Malloc): misread macro */
            free(entry);
        }
    }
}

time_ms fib_deadline(const struct fib *fib)
{
    return fib->scanned ? MIN(fib->flush_at, fib->sweep_at) : TIME_NEVER;
}

/* Reading the kernel */

struct scan {
    struct fib *fib;
    uint32_t protocol, realtime_table;
    size_t foreign_count;
    struct route own_default[FAMILY_COUNT];
    ARRAY(struct route) strays; /* to delete when the listing is over */
};

static bool is_ours(const struct scan *scan, const struct route *route)
{
    return route->protocol == scan->protocol && is_our_table(scan->realtime_table, route->table);
}

static void take_stray(void *context, const struct route *route)
{
    struct scan *scan = context;

    if (is_ours(scan, route))
        (void)ARRAY_PUSH(scan->strays, *route);
}

static void delete_strays(const struct route_ops *ops, struct scan *scan)
{
    FOR_EACH (route, scan->strays)
        ops->change(ops->context, ROUTE_DELETE, route);
    ARRAY_FREE(scan->strays);
}

void fib_purge(const struct route_ops *ops, uint32_t protocol, uint32_t realtime_table)
{
    struct scan scan = {.protocol = protocol, .realtime_table = realtime_table};

    /* A listing that others disturb may miss routes. */
    for (int tries = 3, result = EINTR; result == EINTR && tries > 0; tries--) {
        result = ops->list(ops->context, take_stray, &scan);
        delete_strays(ops, &scan);
    }
}

static void take_foreign(struct scan *scan, const struct route *route)
{
    struct fib *fib = scan->fib;
    struct route *own = &scan->own_default[family_index(route->destination.addr.family)];

    /* An `unreachable default` behind our metric is a last resort, meant to give way to us. */
    if (!route->destination.length && route->hop.kind != HOP_UNICAST &&
        route->metric > fib->settings.metric)
        return;
    if (route->destination.length && ++scan->foreign_count > FIB_MAX_FOREIGN &&
        !find(fib, &route->destination, FOR_MESH))
        return;

    struct entry *entry = obtain(fib, &route->destination, FOR_MESH);

    if (entry)
        entry->seen_foreign = true;
    if (!route->destination.length && !route->dead &&
        (own->hop.kind == HOP_NONE || route->metric < own->metric))
        *own = *route;
}

/* False if the route has no place in our plan. */
static bool take_own(struct fib *fib, const struct route *route)
{
    const struct addr *source = &fib->families[family_index(route->destination.addr.family)].source;

    for (unsigned purpose = 0; purpose < (route->destination.length ? 1 : PURPOSES); purpose++) {
        for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++) {
            struct key key = {route->destination, (uint8_t)purpose};

            if (route->table != table_for(fib->settings.table, purpose, traffic) ||
                route->metric != metric_for(fib, &key))
                continue;

            struct entry *entry = obtain(fib, &key.prefix, purpose);

            if (!entry)
                return true;

            struct slot *slot = &entry->slots[traffic];

            if (slot->seen)
                return hop_equal(&slot->installed, &route->hop);
            slot->seen = true;
            slot->installed = route->hop;
            slot->outdated = !addr_equal(&route->source, source);
            slot->inherited |= !fib->scanned && slot->next_hop.family == FAMILY_NONE;
            return true;
        }
    }
    return false;
}

static void take_route(void *context, const struct route *route)
{
    struct scan *scan = context;

    if (is_ours(scan, route)) {
        if (!take_own(scan->fib, route))
            take_stray(scan, route);
    } else if (route->table == TABLE_MAIN) {
        take_foreign(scan, route);
    }
}

/* Only a whole listing shows that a route is gone. */
static void conclude(struct entry *entry, bool whole)
{
    if (whole && entry->foreign != entry->seen_foreign)
        entry->retry_at = 0;
    entry->foreign = entry->seen_foreign || (entry->foreign && !whole);
    entry->seen_foreign = false;
    for (struct slot *slot = entry->slots; slot < entry->slots + CLASS_COUNT; slot++) {
        if (whole && !slot->seen) {
            slot->installed = (struct hop){0};
            slot->inherited = false;
        }
        slot->seen = false;
    }
}

int fib_scan(struct fib *fib)
{
    struct scan scan = {fib, fib->settings.protocol, .realtime_table = fib->settings.table};
    int result = fib->ops.list(fib->ops.context, take_route, &scan);

    delete_strays(&fib->ops, &scan);
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        conclude(entry, result == 0);
    touch_all(fib);
    if (result != 0)
        return result;

    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        fib->families[i].own_default = scan.own_default[i];
    fib->scanned = true;
    fib->too_many_foreign = scan.foreign_count > FIB_MAX_FOREIGN;
    if (fib->too_many_foreign)
        log_printf(&fib->log, LEVEL_WARNING,
                   "the main table has over %d routes of others: real-time traffic to announced "
                   "prefixes follows best-effort routes",
                   FIB_MAX_FOREIGN);
    return 0;
}

/* Taking note */

struct fib *fib_create(const struct route_ops *ops, const struct config_kernel *settings,
                       time_ms sweep_at, const struct logger *log)
{
    struct fib *fib = malloc(sizeof(*fib));

    if (fib)
        *fib = (struct fib){.ops = *ops, .settings = *settings, .log = *log, .sweep_at = sweep_at};
    return fib;
}

void fib_destroy(struct fib *fib)
{
    struct entry *entry = fib ? fib->entries : NULL;

    if (fib)
        HASH_CLEAR(hh, fib->entries);
    while (entry) {
        struct entry *next = entry->hh.next;

        free(entry);
        entry = next;
    }
    free(fib);
}

void fib_configure(struct fib *fib, const struct config_kernel *settings)
{
    const struct config_kernel *old = &fib->settings;

    if (old->table != settings->table || old->protocol != settings->protocol ||
        old->metric != settings->metric) {
        fib_purge(&fib->ops, old->protocol, old->table);
        for (struct entry *entry = fib->entries; entry; entry = entry->hh.next) {
            entry->seen_foreign = entry->foreign;
            conclude(entry, true);
        }
    }
    fib->settings = *settings;
    forgive(fib);
}

void fib_set_route(struct fib *fib, const struct olsr_route *route, bool present)
{
    struct entry *entry = obtain(fib, &route->destination, FOR_MESH);

    if (!entry)
        return;

    struct slot *slot = &entry->slots[route->traffic];

    slot->next_hop = present ? route->next_hop : (struct addr){0};
    slot->iface = route->iface;
    slot->inherited = false;
    entry->retry_at = 0;
    touch(fib, entry);
    if (!route->destination.length)
        touch_default(fib, route->destination.addr.family, FOR_DETOUR);
    else if (present && entry->foreign)
        log_printf(&fib->log, LEVEL_WARNING,
                   "the mesh offers %s, but the main table has another route to it, which stays",
                   prefix_text(&route->destination).text);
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
        touch_default(fib, family, FOR_TRAP);
    *current = ifindex;
}

void fib_set_detour(struct fib *fib, enum family family, bool on)
{
    bool *current = &fib->families[family_index(family)].detour;

    if (*current != on)
        touch_default(fib, family, FOR_DETOUR);
    *current = on;
}

/* Questions */

const struct route *fib_own_default(const struct fib *fib, enum family family)
{
    const struct route *route = &fib->families[family_index(family)].own_default;

    return route->hop.kind == HOP_UNICAST ? route : NULL;
}

bool fib_has_mesh_default(const struct fib *fib, enum family family)
{
    struct prefix everything = default_prefix(family);

    return engine_hop(fib, find(fib, &everything, FOR_MESH), CLASS_BEST_EFFORT).kind != HOP_NONE;
}

bool fib_is_beyond_mesh(const struct fib *fib, const struct addr *addr)
{
    for (unsigned length = prefix_of_host(addr).length; length > 0; length--) {
        struct prefix prefix = prefix_around(addr, length);

        if (find(fib, &prefix, FOR_MESH))
            return false;
    }
    return addr_is_routable(addr);
}

size_t fib_refused(const struct fib *fib)
{
    size_t count = 0;

    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        count += entry->failures > 0;
    return count;
}
