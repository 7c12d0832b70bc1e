/* What we flood about ourselves, and when: TC, and in the other dialects MID and HNA. */
#include "daemon/olsr/engine.h"

#define NEWS_DELAY_MS    150
#define SHAKEN_REPEAT_MS 400

/* Bandwidth may spend only part of the burst, so that a lost link need not wait behind it. */
#define BANDWIDTH_BURST 2
#define NEWS_BURST      3
#define LOSS_BURST      5

/* At rest a TC is refreshed after this many intervals: neighbours repair what flooding misses. */
#define REFRESH_INTERVALS 120
#define MAX_REFRESH_MS    1200000

/* How long a former selector stays in our TC, while its new QMPR's TC spreads. */
#define HANDOVER_MS 2000

void local_tc_trigger(struct olsr *node, enum urgency urgency)
{
    struct local_tc *local_tc = &node->local_tc;
    uint32_t gap_ms = node->settings.trigger_interval_ms;
    time_ms at;

    switch (urgency) {
    case URGENCY_QUALITY:
        at = MAX(local_tc->committed_at + node->settings.tc_interval_ms, node->now);
        break;
    case URGENCY_BANDWIDTH:
        at = MAX(rate_next(&local_tc->rate, gap_ms, BANDWIDTH_BURST), node->now);
        break;
    case URGENCY_NEWS:
        at = MAX(rate_next(&local_tc->rate, gap_ms, NEWS_BURST), node->now + NEWS_DELAY_MS);
        break;
    default:
        at = MAX(rate_next(&local_tc->rate, gap_ms, LOSS_BURST), node->now);
        break;
    }
    local_tc->hurried |= urgency != URGENCY_QUALITY;
    local_tc->shaken |= urgency == URGENCY_LOSS || (urgency == URGENCY_NEWS && !is_adaptive(node));
    schedule(&local_tc->commit_at, MAX(at, local_tc->hold_until));
}

static bool is_wanted(const struct olsr *node, const struct neighbor *neighbor)
{
    enum tc_redundancy redundancy = node->settings.tc_redundancy;

    /* olsrd uses a link only if both its ends advertise it. */
    if (speaks_olsrd(node) || (redundancy == TC_ALL && !speaks_qolsr(node)))
        return true;
    if (node->settings.willingness == WILL_NEVER)
        return false;
    if (redundancy == TC_AUTO && !speaks_qolsr(node))
        return true;

    /* Around a flow, admission needs to know who hears whom, and every way past. */
    if (redundancy == TC_ALL || node->flows.nearby ||
        (redundancy == TC_MPRS && (neighbor->mpr || neighbor->mpr_selector)))
        return true;
    return speaks_qolsr(node) ? neighbor->qmpr_selector : neighbor->mpr_selector;
}

void local_tc_note_selection(struct olsr *node, struct neighbor *neighbor, bool mpr, bool qmpr,
                             bool first_qmpr)
{
    if (is_wanted(node, neighbor))
        neighbor->advertise_until = node->now + HANDOVER_MS;
    neighbor->mpr_selector = mpr;
    neighbor->qmpr_selector = qmpr;
    neighbor->relies_on_us = first_qmpr;
    if ((is_wanted(node, neighbor) && !neighbor->advertised) || names_owed(node, neighbor))
        local_tc_trigger(node, URGENCY_NEWS);
}

void local_tc_note_break(struct olsr *node, const struct link *link)
{
    struct local_tc *local_tc = &node->local_tc;

    if (is_adaptive(node) && local_tc->broken.count < OLSR_MAX_LINKS)
        local_tc->stale |= ARRAY_PUSH(
            local_tc->broken, (struct wire_entry){.addr = link->remote, .kind = ENTRY_BROKEN});
}

struct merged_link neighbor_merge_links(const struct olsr *node, const struct neighbor *neighbor)
{
    struct link *link, *cheapest = NULL, *widest = NULL;

    LL_FOREACH (neighbor->links, link) {
        if (link->status != LINK_SYMMETRIC)
            continue;
        if (!cheapest || link_weight(node, link).etx < link_weight(node, cheapest).etx)
            cheapest = link;
        if (qos_allows(&node->policies[CLASS_REALTIME], link_weight(node, link)) &&
            (!widest || link->bandwidth_kbps > widest->bandwidth_kbps))
            widest = link;
    }
    if (!cheapest)
        return (struct merged_link){0};
    if (!widest)
        widest = cheapest;
    return (struct merged_link){
        .best = {[CLASS_REALTIME] = widest, [CLASS_BEST_EFFORT] = cheapest},
        .weight = {widest->bandwidth_kbps, link_weight(node, cheapest).etx},
    };
}

static bool list_link(entry_list *entries, const struct link *link, uint32_t bandwidth_kbps)
{
    return ARRAY_PUSH(*entries, (struct wire_entry){.addr = link->neighbor->originator->addr,
                                                    .lq = link->lq,
                                                    .nlq = link->nlq,
                                                    .bandwidth_kbps = bandwidth_kbps,
                                                    .service = link->service});
}

static bool list_neighbor(const struct olsr *node, entry_list *entries,
                          const struct neighbor *neighbor)
{
    const struct link *link;

    if (!speaks_qolsr(node)) {
        struct merged_link merged = neighbor_merge_links(node, neighbor);

        link = merged.best[CLASS_BEST_EFFORT];
        return !link || list_link(entries, link, merged.weight.width_kbps);
    }
    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC && !list_link(entries, link, link->bandwidth_kbps))
            return false;
    return true;
}

static bool lists(const entry_list *entries, const struct wire_entry *wanted)
{
    FOR_EACH (entry, *entries)
        if (wire_entry_compare(entry, wanted) == 0)
            return true;
    return false;
}

static bool list_once(entry_list *entries, struct wire_entry entry)
{
    return lists(entries, &entry) || ARRAY_PUSH(*entries, entry);
}

/* Orders parallel links too, so that equal lists are equal entry by entry. */
static int compare_fully(const void *left, const void *right)
{
    const struct wire_entry *a = left, *b = right;
    int order = wire_entry_compare(a, b);

    if (!order)
        order = COMPARE(a->bandwidth_kbps, b->bandwidth_kbps);
    if (!order)
        order = COMPARE(a->lq << 8 | a->nlq, b->lq << 8 | b->nlq);
    return order ? order : memcmp(&a->service, &b->service, sizeof(a->service));
}

static bool list_all(struct olsr *node, entry_list *entries)
{
    bool ok = true;

    FOR_EACH_IFACE (iface, node)
        if (!addr_equal(&iface->info.addr, &node->address))
            ok &= list_once(entries,
                            (struct wire_entry){.addr = iface->info.addr, .kind = ENTRY_ALIAS});

    /* Our own dialect offers a default route in GATEWAY messages alone. */
    FOR_EACH (prefix, node->announce)
        if (prefix->length || (node->gateway.offering && !speaks_qolsr(node)))
            ok &= list_once(entries, (struct wire_entry){.addr = prefix->addr,
                                                         .kind = ENTRY_PREFIX,
                                                         .prefix_length = prefix->length});

    FOR_EACH_NEIGHBOR (neighbor, node) {
        neighbor->advertised = neighbor->symmetric &&
                               (is_wanted(node, neighbor) ||
                                (neighbor->advertised && neighbor->advertise_until > node->now));
        if (neighbor->advertised)
            ok &= list_neighbor(node, entries, neighbor);
    }
    ARRAY_SORT(*entries, compare_fully);
    return ok;
}

static uint32_t refresh_ms(const struct olsr *node)
{
    const struct olsr_settings *settings = &node->settings;
    uint64_t longest_ms =
        MIN((uint64_t)settings->tc_interval_ms * REFRESH_INTERVALS, MAX_REFRESH_MS);

    if (settings->tc_validity_ms)
        longest_ms = settings->tc_validity_ms / 3;
    return is_adaptive(node) ? (uint32_t)MAX(longest_ms, settings->tc_interval_ms)
                             : settings->tc_interval_ms;
}

static uint32_t validity_ms(const struct olsr *node)
{
    return node->settings.tc_validity_ms ? node->settings.tc_validity_ms : 3 * refresh_ms(node);
}

/* Begins a message with our entries of one kind, or in our own dialect with all. */
static struct wire_message *compose(struct olsr *node, enum message_kind kind,
                                    enum entry_kind entry_kind)
{
    struct wire_message *message =
        output_begin(node, kind, kind == MESSAGE_COPY ? 1 : FLOOD_TTL, validity_ms(node));

    if (!ARRAY_RESERVE(message->entries, node->local_tc.entries.count)) {
        warn_refused(node, "to send a TC");
        return NULL;
    }
    message->ansn = node->local_tc.ansn;
    FOR_EACH (entry, node->local_tc.entries)
        if (speaks_qolsr(node) || entry->kind == entry_kind)
            message->entries.items[message->entries.count++] = *entry;
    return message;
}

void local_tc_send_copy(struct olsr *node, struct iface *iface, bool with_names)
{
    struct wire_message *copy = compose(node, MESSAGE_COPY, ENTRY_LINK);

    if (copy) {
        names_attach(node, copy, with_names);
        output_send(node, iface);
    }
}

void local_tc_flush(struct olsr *node, const struct addr *alias, uint16_t ansn)
{
    struct wire_message *tc = output_begin(node, MESSAGE_TC, FLOOD_TTL, validity_ms(node));

    tc->header.originator = *alias;
    tc->ansn = ansn;
    output_send(node, NULL);
}

static void flood_list(struct olsr *node, enum message_kind kind, enum entry_kind entry_kind)
{
    if (compose(node, kind, entry_kind) && node->out.entries.count)
        output_send(node, NULL);
}

/* An empty TC is sent only while the mesh may hold one that was not (RFC 3626, 9.3). */
static void flood(struct olsr *node)
{
    struct local_tc *local_tc = &node->local_tc;
    struct wire_message *tc = compose(node, MESSAGE_TC, ENTRY_LINK);

    if (tc && tc->entries.count)
        local_tc->valid_until = node->now + validity_ms(node);
    if (tc && local_tc->valid_until > node->now) {
        FOR_EACH (entry, local_tc->broken)
            if (speaks_qolsr(node) && !ARRAY_PUSH(tc->entries, *entry))
                break;
        names_attach(node, tc, false);
        output_send(node, NULL);
    }
    if (!speaks_qolsr(node)) {
        flood_list(node, MESSAGE_MID, ENTRY_ALIAS);
        flood_list(node, MESSAGE_HNA, ENTRY_PREFIX);
    }
}

/* HNA cannot take a prefix back, but it can say that the prefix is valid for no time. */
static void withdraw_prefixes(struct olsr *node, const entry_list *kept)
{
    struct wire_message *hna = output_begin(node, MESSAGE_HNA, FLOOD_TTL, 0);

    FOR_EACH (entry, node->local_tc.entries)
        if (entry->kind == ENTRY_PREFIX && !lists(kept, entry) && !ARRAY_PUSH(hna->entries, *entry))
            return;
    if (hna->entries.count)
        output_send(node, NULL);
}

static bool same_entries(const entry_list *a, const entry_list *b)
{
    for (size_t i = 0; i < a->count && a->count == b->count; i++)
        if (compare_fully(&a->items[i], &b->items[i]) != 0)
            return false;
    return a->count == b->count;
}

static void new_version(struct olsr *node)
{
    node->local_tc.ansn++;
    node->flooded_at = node->now;
}

static bool commit_links(struct olsr *node)
{
    bool changed = false;

    FOR_EACH_LINK (link, node) {
        uint32_t before_kbps = link->bandwidth_kbps;

        if (link->status != LINK_SYMMETRIC || !link_commit(node, link))
            continue;
        changed = true;
        routes_invalidate(node, CAUSE_OWN_FIGURES, &link->remote);
        if (link->bandwidth_kbps != before_kbps)
            event_bandwidth(node, link, before_kbps);
    }
    if (changed) {
        hello_trigger(node, NULL);
        relays_invalidate(node);
    }
    return changed;
}

/* Makes the present state the advertised one; returns whether the TC changed. */
static bool commit(struct olsr *node)
{
    struct local_tc *local_tc = &node->local_tc;
    entry_list entries = {0};
    bool links_changed = commit_links(node);
    bool listed = list_all(node, &entries);
    bool changed = listed && (local_tc->stale || !same_entries(&entries, &local_tc->entries));

    FOR_EACH_NEIGHBOR (neighbor, node)
        changed |= listed && names_owed(node, neighbor);
    if (links_changed || changed || !listed) {
        local_tc->committed_at = node->now;
        if (local_tc->hurried)
            rate_charge(&local_tc->rate, node->settings.trigger_interval_ms, LOSS_BURST, node->now);
    }
    local_tc->hurried = false;
    if (!listed) {
        warn_refused(node, "to update our TC");
        local_tc_trigger(node, URGENCY_QUALITY);
    }
    if (!changed) {
        ARRAY_FREE(entries);
        return false;
    }

    if (!speaks_qolsr(node))
        withdraw_prefixes(node, &entries);
    if (local_tc->stale && speaks_qolsr(node))
        local_tc->valid_until = node->now + validity_ms(node);
    free(local_tc->entries.items);
    local_tc->entries = entries;
    local_tc->stale = false;
    new_version(node);
    return true;
}

void local_tc_run(struct olsr *node)
{
    struct local_tc *local_tc = &node->local_tc;
    bool repeat = take_timer(node, &local_tc->repeat_at);

    if (!take_timer(node, &local_tc->commit_at) && !repeat)
        return;

    bool changed = commit(node), shaken = changed && local_tc->shaken;

    local_tc->shaken = false;
    if (!changed && !repeat)
        return;

    /* Newly selected MPRs must hear of it before the TC that they are to forward. */
    FOR_EACH_IFACE (iface, node)
        if (shaken && iface->triggered)
            hello_send(node, iface);

    /* A refresh is a new version, so that neighbours notice who missed it. */
    if (!changed && local_tc->repeated && is_adaptive(node))
        new_version(node);
    flood(node);
    local_tc->repeated = !changed;
    if (!shaken)
        ARRAY_FREE(local_tc->broken);

    uint32_t gap_ms = changed ? node->settings.tc_interval_ms : refresh_ms(node);

    local_tc->repeat_at = after_interval(node, shaken ? MIN(gap_ms, SHAKEN_REPEAT_MS) : gap_ms);
}
