/* A node's life: creation, settings, interfaces and timers. */
#include "engine.h"

/* The first TC waits this long for the neighbourhood to settle, which saves flooding several. */
#define FIRST_TC_DELAY_MS 700

struct olsr *olsr_create(const struct olsr_settings *settings, const struct addr *address,
                         const struct olsr_host *host, uint64_t seed, time_ms now)
{
    struct olsr *node = calloc(1, sizeof(*node));

    if (!node)
        return NULL;
    node->address = *address;
    if (!settings_adopt(node, settings)) {
        free(node);
        return NULL;
    }
    node->host = *host;
    node->now = node->started_at = node->changed_at = now;
    node->random = seed;
    node->hash_key = random_next(&node->random);
    node->sequence = (uint16_t)random_next(&node->random);
    node->local_tc.ansn = (uint16_t)random_next(&node->random);
    node->gateway.serial = (uint16_t)random_next(&node->random);
    node->flows.serial = (uint16_t)random_next(&node->random);
    node->gateway.uplink_up = true;

    node->links_at = node->relays_at = node->expiry_at = node->routes_at = TIME_NEVER;
    node->names_ask_at = node->names_tell_at = node->sync.retry_at = TIME_NEVER;
    node->gateway.offer_at = node->gateway.search_at = node->flows.review_at = TIME_NEVER;
    node->local_tc.commit_at = node->local_tc.repeat_at = TIME_NEVER;
    node->local_tc.hold_until = now + MIN(FIRST_TC_DELAY_MS, settings->hello_interval_ms);

    local_tc_trigger(node, URGENCY_NEWS);
    gateway_review(node);
    names_note_own_change(node);
    return node;
}

static void forget_mesh(struct olsr *node)
{
    links_remove(node, NULL);
    FOR_EACH_ORIGINATOR (originator, node)
        topology_forget(node, originator);
}

static void iface_free(struct olsr *node, struct iface *iface)
{
    node->ifaces[iface->id] = NULL;
    free(iface->packet);
    free(iface);
}

void olsr_destroy(struct olsr *node)
{
    if (!node)
        return;
    node->host = (struct olsr_host){0};
    forget_mesh(node);
    while (node->originators.count)
        originator_remove(node, node->originators.items[0]);
    FOR_EACH_IFACE (iface, node)
        iface_free(node, iface);
    free(node->originator_slots);
    ARRAY_FREE(node->announce);
    ARRAY_FREE(node->accept);
    ARRAY_FREE(node->deny);
    ARRAY_FREE(node->links);
    ARRAY_FREE(node->neighbors);
    ARRAY_FREE(node->originators);
    ARRAY_FREE(node->local_tc.entries);
    ARRAY_FREE(node->local_tc.broken);
    ARRAY_FREE(node->routes);
    ARRAY_FREE(node->flows.own);
    ARRAY_FREE(node->flows.reservations);
    ARRAY_FREE(node->flows.pins);
    ARRAY_FREE(node->merged);
    wire_message_free(&node->in);
    wire_message_free(&node->out);
    free(node);
}

void olsr_leave(struct olsr *node, time_ms now)
{
    node->now = now;
    flows_withdraw_all(node);
    FOR_EACH_LINK (link, node)
        link_break(node, link);
    FOR_EACH_IFACE (iface, node)
        hello_send(node, iface);
}

/* Has everything that we say of ourselves looked at again. */
static void reconsider(struct olsr *node)
{
    hello_trigger(node, NULL);
    relays_invalidate(node);
    local_tc_trigger(node, URGENCY_BANDWIDTH);
    gateway_review(node);
    node->surveyed = false;
    topology_changed(node, CAUSE_SETTINGS, NULL);
}

void olsr_configure(struct olsr *node, const struct olsr_settings *settings, time_ms now)
{
    struct olsr_settings old = node->settings;

    node->now = now;
    if (settings->dialect != old.dialect) {
        olsr_leave(node, now);
        forget_mesh(node);
        node->local_tc.entries.count = 0;
    }
    if (!settings_adopt(node, settings)) {
        warn_refused(node, "the new settings");
        return;
    }
    if (settings->bandwidth_change_percent != old.bandwidth_change_percent) {
        FOR_EACH_LINK (link, node)
            link->damper.anchor_kbps = 0;
        node->gateway.damper.anchor_kbps = 0;
    }
    if (strcmp(node->settings.hostname, old.hostname) != 0 || settings->names != old.names ||
        settings->dialect != old.dialect)
        names_note_own_change(node);

    /* The mesh holds our TC for as long as the old timers said. */
    node->local_tc.stale |= settings->tc_interval_ms != old.tc_interval_ms ||
                            settings->tc_validity_ms != old.tc_validity_ms ||
                            settings->adaptive_timers != old.adaptive_timers;
    if (node->gateway.offering)
        schedule(&node->gateway.offer_at, now);
    reconsider(node);
}

bool is_own_address(const struct olsr *node, const struct addr *addr)
{
    FOR_EACH_IFACE (iface, node)
        if (addr_equal(&iface->info.addr, addr))
            return true;
    return addr_equal(&node->address, addr);
}

static void addresses_changed(struct olsr *node)
{
    FOR_EACH_ORIGINATOR (originator, node)
        originator->own = is_own_address(node, &originator->addr);
    node->names_dirty = true;
    reconsider(node);
}

void olsr_set_address(struct olsr *node, const struct addr *address, time_ms now)
{
    node->now = now;
    if (address->family != node->address.family || addr_equal(address, &node->address))
        return;
    node->address = *address;
    node->local_tc.stale = true;
    names_note_own_change(node);
    addresses_changed(node);
}

static struct iface *iface_create(struct olsr *node, unsigned id)
{
    struct iface *iface = calloc(1, sizeof(*iface));

    if (!iface)
        return NULL;
    iface->id = id;
    iface->sample.source = PROBE_NONE;
    iface->sequence = (uint16_t)random_next(&node->random);
    iface->hello_at = iface->flush_at = TIME_NEVER;
    node->ifaces[id] = iface;
    node->iface_end = MAX(node->iface_end, id + 1);
    return iface;
}

bool olsr_iface_up(struct olsr *node, unsigned id, const struct olsr_iface_info *info, time_ms now)
{
    node->now = now;
    if (id >= OLSR_MAX_IFACES || info->addr.family != node->address.family)
        return false;

    struct iface *iface = node->ifaces[id] ? node->ifaces[id] : iface_create(node, id);

    if (!iface)
        return false;
    if (iface->info.mtu != info->mtu || !iface->packet) {
        output_flush(node, iface);
        if (!output_resize(iface, info->mtu, node->address.family)) {
            olsr_iface_down(node, id, now);
            return false;
        }
    }

    bool moved = !addr_equal(&iface->info.addr, &info->addr);

    iface->info = *info;
    if (moved) {
        links_remove(node, iface);
        iface_measure(node, iface);
        addresses_changed(node);
    }
    return true;
}

void olsr_iface_down(struct olsr *node, unsigned id, time_ms now)
{
    node->now = now;
    if (!iface_numbered(node, id))
        return;
    links_remove(node, node->ifaces[id]);
    iface_free(node, node->ifaces[id]);
    addresses_changed(node);
}

time_ms olsr_deadline(const struct olsr *node)
{
    const time_ms timers[] = {
        node->links_at,          node->relays_at,          node->expiry_at,
        node->routes_at,         node->local_tc.commit_at, node->local_tc.repeat_at,
        node->names_ask_at,      node->names_tell_at,      node->gateway.offer_at,
        node->gateway.search_at, node->flows.review_at,    node->sync.retry_at,
    };
    time_ms deadline = TIME_NEVER;

    for (size_t i = 0; i < ARRAY_SIZE(timers); i++)
        schedule(&deadline, timers[i]);
    FOR_EACH_IFACE (iface, node)
        schedule(&deadline, MIN(iface->hello_at, iface->flush_at));
    return MAX(deadline, node->now);
}

void olsr_run(struct olsr *node, time_ms now)
{
    node->now = now;
    if (take_timer(node, &node->links_at))
        links_run(node);
    if (take_timer(node, &node->expiry_at))
        topology_expire(node);
    if (take_timer(node, &node->relays_at))
        relays_select(node);
    gateway_run(node);
    local_tc_run(node);
    if (take_timer(node, &node->routes_at))
        routes_run(node);
    if (take_timer(node, &node->flows.review_at))
        reservations_run(node);
    if (take_timer(node, &node->sync.retry_at))
        summaries_run(node);
    discovery_run(node);
    names_run(node);

    FOR_EACH_IFACE (iface, node) {
        if (iface->hello_at <= now)
            hello_send(node, iface);
        if (iface->flush_at <= now)
            output_flush(node, iface);
    }
    topology_tidy(node);
}
