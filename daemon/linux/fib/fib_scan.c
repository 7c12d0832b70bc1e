/* Reading what the kernel has: our routes, others', and strays. */
#include <errno.h>

#include "fib_table.h"

struct scan {
    struct fib *fib;
    uint32_t protocol;
    struct fib_tables tables;
    size_t foreign_count, source_specific;
    struct route own_default[FAMILY_COUNT];
    used_tables used;
    ARRAY(struct route) strays; /* to delete when the listing is over */
};

static bool is_ours(const struct scan *scan, const struct route *route)
{
    return route->protocol == scan->protocol &&
           (route->table == TABLE_MAIN || route->table == scan->tables.best_effort ||
            route->table == scan->tables.defaults ||
            fib_owns_table(scan->tables.realtime, route->table));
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

void fib_purge(const struct route_ops *ops, uint32_t protocol, const struct fib_tables *tables)
{
    struct scan scan = {.protocol = protocol, .tables = *tables};

    /* A listing that others disturb may miss routes. */
    for (int tries = 3, result = EINTR; result == EINTR && tries > 0; tries--) {
        result = ops->list(ops->context, take_stray, &scan);
        delete_strays(ops, &scan);
    }
}

/* Others' routes */

static void note_table(struct scan *scan, const struct route *route)
{
    struct used_table *table = NULL;

    FOR_EACH (used, scan->used)
        table = used->table == route->table ? used : table;
    if (!table && (scan->used.count < FIB_MAX_TABLES || route->table == TABLE_MAIN) &&
        ARRAY_PUSH(scan->used, (struct used_table){.table = route->table}))
        table = &scan->used.items[scan->used.count - 1];
    if (!table || route->dead)
        return;

    struct fib_table_use *use = &table->use[family_index(route->destination.addr.family)];

    use->has_routes = true;
    if (route->from.length || !is_uplink_prefix(&route->destination))
        return;
    use->has_default |= !route->destination.length;
    if (route->hop.kind == HOP_UNICAST && !fib_is_mesh_hop(scan->fib, &route->hop))
        use->past_uplink = (uint8_t)MAX(use->past_uplink, route->destination.length + 1);
}

/* Keeps the default route that the kernel would use. */
static void note_own_default(struct scan *scan, const struct route *route)
{
    struct route *own = &scan->own_default[family_index(route->destination.addr.family)];
    int order = own->dead != route->dead       ? COMPARE(route->dead, own->dead)
                : own->metric != route->metric ? COMPARE(route->metric, own->metric)
                                               : COMPARE(route->no_carrier, own->no_carrier);

    if (own->hop.kind == HOP_NONE || order < 0)
        *own = *route;
}

/* An `unreachable default` behind our metric is a last resort, meant to give way to us. */
static bool gives_way(const struct fib *fib, const struct route *route)
{
    return !route->destination.length && !route->from.length && route->hop.kind != HOP_UNICAST &&
           route->metric > fib->metric;
}

static void take_foreign(struct scan *scan, const struct route *route)
{
    struct fib *fib = scan->fib;
    struct key key = {route->destination, route->from, FOR_MESH};

    note_table(scan, route);
    if (gives_way(fib, route))
        return;
    if (route->table == TABLE_MAIN && !key.prefix.length && !key.from.length)
        note_own_default(scan, route);
    if (route->table != fib->tables.defaults &&
        (route->table != fib->tables.best_effort || !key.prefix.length))
        return;

    /* The kernel passes over a dead route, which is in our way only if it has our metric. */
    if (route->dead && route->metric != metric_for(fib, &key))
        return;
    if ((key.prefix.length || key.from.length) && ++scan->foreign_count > FIB_MAX_FOREIGN &&
        !fib_find(fib, &key.prefix, FOR_MESH))
        return;

    struct entry *entry = fib_obtain_key(fib, &key);

    /* The kernel lists the lowest metric first. */
    if (entry && !entry->seen_foreign)
        entry->foreign_hop = route->hop;
    if (entry)
        entry->seen_foreign = true;
    scan->source_specific += key.from.length > 0;
}

/* Our routes */

static enum purpose purpose_of(const struct fib *fib, const struct route *route)
{
    if (route->table - CONFIG_FIRST_PIN_TABLE < CONFIG_PIN_TABLES)
        return FOR_PIN + (route->table - CONFIG_FIRST_PIN_TABLE);
    if (route->table - fib_detour_table(fib->tables.realtime, 0) < CLASS_COUNT)
        return FOR_DETOUR;
    return route->metric == UINT32_MAX ? FOR_LAST_RESORT : FOR_MESH;
}

/* False if the route has no place in our plan. */
static bool take_own(struct fib *fib, const struct route *route)
{
    const struct addr *source = &fib->families[family_index(route->destination.addr.family)].source;
    struct key key = {route->destination, route->from, (uint8_t)purpose_of(fib, route)};

    /* Where both classes share a table, a pin is real-time and a last resort best effort. */
    enum traffic_class traffic =
        key.purpose < FOR_PIN && route->table == table_for(fib, &key, CLASS_BEST_EFFORT)
            ? CLASS_BEST_EFFORT
            : CLASS_REALTIME;

    if (route->table != table_for(fib, &key, traffic) || route->metric != metric_for(fib, &key))
        return false;

    struct entry *entry = fib_obtain_key(fib, &key);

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

static void take_route(void *context, const struct route *route)
{
    struct scan *scan = context;

    if (!is_ours(scan, route))
        take_foreign(scan, route);
    else if (!take_own(scan->fib, route))
        take_stray(scan, route);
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
    struct scan scan = {fib, fib->protocol, .tables = fib->tables};
    int result = fib->ops.list(fib->ops.context, take_route, &scan);

    delete_strays(&fib->ops, &scan);
    for (struct entry *entry = fib->entries; entry; entry = entry->hh.next)
        conclude(entry, result == 0);
    fib_touch_all(fib);
    if (result != 0) {
        ARRAY_FREE(scan.used);
        return result;
    }
    ARRAY_FREE(fib->used);
    fib->used = scan.used;
    fib->source_specific = scan.source_specific;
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
