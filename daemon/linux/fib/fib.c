/* What is wanted, and writing the difference. */
#include <errno.h>

#include "fib_table.h"

struct entry *fib_find(const struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    struct key key = {*prefix, (uint8_t)purpose};
    struct entry *entry;

    HASH_FIND(hh, fib->entries, &key, sizeof(key), entry);
    return entry;
}

struct entry *fib_obtain(struct fib *fib, const struct prefix *prefix, enum purpose purpose)
{
    struct entry *entry = fib_find(fib, prefix, purpose);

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
    fib->forgetful = true;
    log_printf(&fib->log, LEVEL_WARNING, "out of memory: some routes are not in the kernel");
    return NULL;
}

static void touch(struct fib *fib, struct entry *entry)
{
    if (entry)
        entry->dirty = true;
    fib->flush_at = 0;
}

void fib_touch_all(struct fib *fib)
{
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        touch(fib, entry);
}

static void touch_default(struct fib *fib, enum family family, enum purpose purpose)
{
    struct prefix everything = default_prefix(family);

    touch(fib, fib_obtain(fib, &everything, purpose));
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
        return family->detour ? engine_hop(fib, fib_find(fib, prefix, FOR_MESH), traffic) : none;
    if (entry->key.purpose >= FOR_PIN)
        return engine_hop(fib, entry, traffic);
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
    if (entry->key.purpose == FOR_TRAP)
        return wanted_hop(fib, entry, CLASS_BEST_EFFORT).kind == HOP_NONE ? TURN_LATE : TURN_EARLY;
    return entry->foreign ? TURN_EARLY : TURN_NORMAL;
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
        for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
            for (unsigned i = 0; i < CLASS_COUNT; i++)
                entry->slots[i].installed = (struct hop){0};
    }
    fib->settings = *settings;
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
    touch(fib, entry);
}

void fib_set_route(struct fib *fib, const struct olsr_route *route, bool present)
{
    struct entry *entry = fib_obtain(fib, &route->destination, FOR_MESH);

    set_slot(fib, entry, route, present);
    if (!route->destination.length)
        touch_default(fib, route->destination.addr.family, FOR_DETOUR);
    else if (present && entry && entry->foreign)
        log_printf(&fib->log, LEVEL_WARNING,
                   "the mesh offers %s, but the main table has another route to it, which stays",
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

bool fib_take_forgetful(struct fib *fib)
{
    bool forgetful = fib->forgetful;

    fib->forgetful = false;
    return forgetful;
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

    return engine_hop(fib, fib_find(fib, &everything, FOR_MESH), CLASS_BEST_EFFORT).kind !=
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

bool fib_leads_through_mesh(const struct fib *fib, const struct addr *addr)
{
    for (unsigned length = prefix_of_host(addr).length + 1U; length-- > 0;) {
        struct prefix prefix = prefix_around(addr, length);
        const struct entry *entry = fib_find(fib, &prefix, FOR_MESH);

        if (entry && (entry->foreign || entry->slots[CLASS_REALTIME].next_hop.family))
            return wanted_hop(fib, entry, CLASS_REALTIME).kind == HOP_UNICAST;
    }
    return false;
}

size_t fib_refused(const struct fib *fib)
{
    size_t count = 0;

    for (const struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        count += entry->failures > 0;
    return count;
}
