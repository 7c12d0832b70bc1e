/* Reading what the kernel has: our routes, others', and strays. */
#include <errno.h>

#include "fib_table.h"

static bool is_our_table(uint32_t realtime_table, uint32_t table)
{
    return table == TABLE_MAIN || table - FIB_FIRST_PIN_TABLE < FIB_PIN_TABLES ||
           (table >= realtime_table && table <= fib_detour_table(realtime_table, CLASS_COUNT - 1));
}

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
        !fib_find(fib, &route->destination, FOR_MESH))
        return;

    struct entry *entry = fib_obtain(fib, &route->destination, FOR_MESH);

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

            struct entry *entry = fib_obtain(fib, &key.prefix, purpose);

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
    fib_touch_all(fib);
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
