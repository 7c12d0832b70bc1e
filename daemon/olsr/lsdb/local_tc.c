/* What we flood about ourselves, and when: TC, and in the other dialects MID and HNA. */
#include "daemon/olsr/node.h"

#define QUICK_REPEAT_MS 400

/* At rest a TC is refreshed after this many intervals: neighbours repair what flooding misses. */
#define REFRESH_INTERVALS 120
#define MAX_REFRESH_MS    1200000

/* How long a former selector stays in our TC, while its new QMPR's TC spreads. */
#define HANDOVER_MS 2000

/* Sent at doubling gaps, over 6 s. Each can give olsrd the route again for a moment, so no more. */
#define WITHDRAWALS   5
#define MAX_WITHDRAWN (OLSR_MAX_ANNOUNCED + OLSR_MAX_IFACES)

void local_tc_init(struct olsr *node)
{
    node->local_tc.ansn = (uint16_t)random_next(&node->random);

    /* An earlier run may have announced an uplink that has failed since. */
    FOR_EACH (prefix, node->announce)
        if (!prefix->length && !node->profile->native)
            (void)ARRAY_PUSH(node->local_tc.entries,
                             (struct wire_entry){.addr = prefix->addr, .kind = ENTRY_PREFIX});
    if (node->local_tc.entries.count)
        local_tc_outdate(node);
    trigger_tc(node, URGENCY_NEWS);
}

void local_tc_configure(struct olsr *node, const struct olsr_settings *old)
{
    const struct olsr_settings *settings = &node->settings;

    if (settings->dialect != old->dialect)
        node->local_tc.entries.count = 0;

    /* The mesh holds our TC for as long as the old timers said. */
    if (settings->tc_interval_ms != old->tc_interval_ms ||
        settings->tc_validity_ms != old->tc_validity_ms ||
        settings->adaptive_timers != old->adaptive_timers)
        local_tc_outdate(node);
}

bool local_tc_is_current(const struct olsr *node)
{
    return node->local_tc.state != TC_OUTDATED && node->breaks.count == node->local_tc.breaks_told;
}

void local_tc_outdate(struct olsr *node)
{
    node->local_tc.state = TC_OUTDATED;
}

void local_tc_supersede(struct olsr *node, uint16_t ansn)
{
    if (!sequence_after(node->local_tc.ansn, ansn))
        node->local_tc.ansn = ansn;
    local_tc_outdate(node);
    trigger_tc(node, URGENCY_NEWS);
}

/* The advertised neighbour set (RFC 3626, 9.2 and 15.1). */
static bool is_wanted(const struct olsr *node, const struct neighbor *neighbor)
{
    enum tc_redundancy redundancy = node->settings.tc_redundancy;

    /* olsrd uses a link only if both its ends advertise it. */
    if (node->profile->two_way_tcs || (redundancy == TC_ALL && !node->profile->qmprs))
        return true;
    if (node->settings.willingness == WILL_NEVER)
        return false;
    if (redundancy == TC_AUTO && !node->profile->qmprs)
        return true;

    if (redundancy == TC_ALL ||
        (redundancy == TC_MPRS && (neighbor->mpr || neighbor->mpr_selector)))
        return true;
    return node->profile->qmprs ? neighbor->qmpr_selector : neighbor->mpr_selector;
}

void local_tc_note_selection(struct olsr *node, const struct neighbor *before,
                             struct neighbor *neighbor)
{
    if (is_wanted(node, before))
        neighbor->tc.until = node->now + HANDOVER_MS;
    if (is_wanted(node, neighbor) && !neighbor->tc.listed)
        trigger_tc(node, URGENCY_NEWS);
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

    if (!node->profile->parallel_links) {
        struct merged_link merged = neighbor_merge_links(node, neighbor);

        link = merged.best[CLASS_BEST_EFFORT];
        return !link || list_link(entries, link, merged.weight.width_kbps);
    }
    LL_FOREACH (neighbor->links, link)
        if (link_is_worth_listing(node, link, false) &&
            !list_link(entries, link, link->bandwidth_kbps))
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
        if (prefix->length || (node->gateway.offering && !node->profile->native))
            ok &= list_once(entries, (struct wire_entry){.addr = prefix->addr,
                                                         .kind = ENTRY_PREFIX,
                                                         .prefix_length = prefix->length});

    FOR_EACH_NEIGHBOR (neighbor, node) {
        neighbor->tc.listed =
            neighbor->symmetric &&
            (is_wanted(node, neighbor) || (neighbor->tc.listed && neighbor->tc.until > node->now));
        if (neighbor->tc.listed)
            ok &= list_neighbor(node, entries, neighbor);
    }
    ARRAY_SORT(*entries, compare_fully);
    return ok;
}

/* 0 if it is left to us. So is RFC 3626's own TOP_HOLD_TIME, which an operator may write out. */
static uint32_t stated_validity_ms(const struct olsr_settings *settings)
{
    return settings->tc_validity_ms == 3 * settings->tc_interval_ms ? 0 : settings->tc_validity_ms;
}

static uint32_t refresh_ms(const struct olsr *node)
{
    const struct olsr_settings *settings = &node->settings;
    uint64_t longest_ms =
        MIN((uint64_t)settings->tc_interval_ms * REFRESH_INTERVALS, MAX_REFRESH_MS);

    if (stated_validity_ms(settings))
        longest_ms = settings->tc_validity_ms / 3;
    return is_adaptive(node) ? (uint32_t)MAX(longest_ms, settings->tc_interval_ms)
                             : settings->tc_interval_ms;
}

static uint32_t validity_ms(const struct olsr *node)
{
    return stated_validity_ms(&node->settings) ? node->settings.tc_validity_ms
                                               : 3 * refresh_ms(node);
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
        if (node->profile->native || entry->kind == entry_kind)
            message->entries.items[message->entries.count++] = *entry;
    return message;
}

bool local_tc_begin_copy(struct olsr *node, bool in_full)
{
    struct wire_message *copy = compose(node, MESSAGE_COPY, ENTRY_LINK);

    if (copy)
        EXTENSIONS_CALL(node, amend, node, copy, in_full);
    return copy;
}

void local_tc_flush(struct olsr *node, const struct addr *alias, uint16_t ansn)
{
    struct wire_message *tc = output_begin(node, MESSAGE_TC, FLOOD_TTL, validity_ms(node));

    tc->header.originator = *alias;
    tc->ansn = ansn;
    output_send(node, NULL);
}

/* RFC 3626, 5.2 and 12.3. */
static void flood_list(struct olsr *node, enum message_kind kind, enum entry_kind entry_kind)
{
    if (compose(node, kind, entry_kind) && node->output.message.entries.count)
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
        FOR_EACH (remote, node->breaks)
            if (node->profile->native &&
                !ARRAY_PUSH(tc->entries,
                            (struct wire_entry){.addr = *remote, .kind = ENTRY_BROKEN}))
                break;
        EXTENSIONS_CALL(node, amend, node, tc, false);
        output_send(node, NULL);
    }
    if (!node->profile->native) {
        flood_list(node, MESSAGE_MID, ENTRY_ALIAS);
        flood_list(node, MESSAGE_HNA, ENTRY_PREFIX);
    }
}

/* HNA and MID cannot take an entry back, but they can say that it is valid for no time. */
static void withdraw_list(struct olsr *node, enum message_kind kind, enum entry_kind entry_kind)
{
    struct wire_message *message = output_begin(node, kind, FLOOD_TTL, 0);

    FOR_EACH (entry, node->local_tc.withdrawn)
        if (entry->kind == entry_kind && !lists(&node->local_tc.entries, entry) &&
            !ARRAY_PUSH(message->entries, *entry))
            break;
    if (message->entries.count)
        output_send(node, NULL);
}

void local_tc_withdraw(struct olsr *node)
{
    struct local_tc *local_tc = &node->local_tc;

    withdraw_list(node, MESSAGE_HNA, ENTRY_PREFIX);
    withdraw_list(node, MESSAGE_MID, ENTRY_ALIAS);

    /* olsrd keeps one validity for all the addresses of a node. */
    flood_list(node, MESSAGE_MID, ENTRY_ALIAS);
    if (--local_tc->withdrawals)
        timer_set(node, TIMER_WITHDRAWAL,
                  node->now + (QUICK_REPEAT_MS << (WITHDRAWALS - 1 - local_tc->withdrawals)));
    else
        ARRAY_FREE(local_tc->withdrawn);
}

/* Takes over new entries, and has those that are gone withdrawn. */
static void replace_entries(struct olsr *node, entry_list entries)
{
    struct local_tc *local_tc = &node->local_tc;

    FOR_EACH (entry, local_tc->entries) {
        if (node->profile->native || entry->kind == ENTRY_LINK || lists(&entries, entry) ||
            local_tc->withdrawn.count >= MAX_WITHDRAWN || !list_once(&local_tc->withdrawn, *entry))
            continue;
        local_tc->withdrawals = WITHDRAWALS;
        timer_set(node, TIMER_WITHDRAWAL, node->now);
    }
    free(local_tc->entries.items);
    local_tc->entries = entries;
}

void local_tc_leave(struct olsr *node)
{
    if (node->profile->native)
        return;
    replace_entries(node, (entry_list){0});
    if (take_timer(node, &node->timers[TIMER_WITHDRAWAL]))
        local_tc_withdraw(node);
}

void local_tc_free(struct olsr *node)
{
    ARRAY_FREE(node->local_tc.entries);
    ARRAY_FREE(node->local_tc.withdrawn);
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
    node->local_tc.changed_at = node->now;
    reach_note_own_version(node);
}

static bool commit_links(struct olsr *node)
{
    bool changed = false;

    FOR_EACH_LINK (link, node) {
        uint32_t before_kbps = link->bandwidth_kbps;

        if (link->status != LINK_SYMMETRIC || !link_commit(node, link))
            continue;
        changed = true;
        trigger_routes(node, CAUSE_OWN_FIGURES, &link->remote);
        if (link->bandwidth_kbps != before_kbps)
            event_bandwidth(node, link, before_kbps);
    }
    if (changed) {
        trigger_hello_update(node, NULL);
        trigger_relays(node);
    }
    return changed;
}

static bool extensions_need_tc(const struct olsr *node)
{
    for (const struct extension *const *row = node->extensions; *row; row++)
        if ((*row)->needs_tc && (*row)->needs_tc(node))
            return true;
    return false;
}

/* Makes the present state the advertised one; returns whether the TC changed. */
static bool commit(struct olsr *node)
{
    struct local_tc *local_tc = &node->local_tc;
    entry_list entries = {0};
    bool links_changed = commit_links(node);
    bool listed = list_all(node, &entries);

    if (!local_tc_is_current(node))
        local_tc_outdate(node);
    local_tc->breaks_told = node->breaks.count;

    bool changed =
        listed && (local_tc->state == TC_OUTDATED || !same_entries(&entries, &local_tc->entries) ||
                   extensions_need_tc(node));

    trigger_tc_done(node, links_changed || changed || !listed);
    if (!listed) {
        warn_refused(node, "to update our TC");
        trigger_tc(node, URGENCY_QUALITY);
    }
    if (!changed) {
        ARRAY_FREE(entries);
        return false;
    }

    if (local_tc->state == TC_OUTDATED && node->profile->native)
        local_tc->valid_until = node->now + validity_ms(node);
    replace_entries(node, entries);
    local_tc->state = TC_TO_REPEAT;
    new_version(node);
    return true;
}

/* Whether links came or went, so that the relays which flood the next TC may be changing. */
static bool relays_may_change(const struct olsr *node)
{
    return node->triggers.tc_urgencies &
           (1U << URGENCY_LOSS | (is_adaptive(node) ? 0 : 1U << URGENCY_NEWS));
}

static void run(struct olsr *node, bool repeat)
{
    struct local_tc *local_tc = &node->local_tc;

    if (node->breaks.count > local_tc->breaks_told)
        trigger_hurry(node);

    bool outdated = local_tc->state == TC_OUTDATED;
    bool unsure = relays_may_change(node), changed = commit(node);

    unsure &= changed;
    if (!changed && !repeat)
        return;

    /* Newly selected MPRs must hear of it before the TC that they are to forward. */
    FOR_EACH_IFACE (iface, node)
        if (unsure && iface->trigger.pending)
            hello_send(node, iface);

    /* A refresh is a new version, so that neighbours notice who missed it. */
    if (!changed && local_tc->state == TC_SETTLED && is_adaptive(node))
        new_version(node);
    flood(node);

    /* Neighbours repair a lost TC by its digest, but not an empty one, nor news of ourselves. */
    if (local_tc->state == TC_TO_REPEAT &&
        (!changed || (is_adaptive(node) && !unsure && !outdated && local_tc->entries.count)))
        local_tc->state = TC_SETTLED;
    if (!unsure) {
        links_forget_breaks(node);
        local_tc->breaks_told = 0;
    }

    uint32_t gap_ms =
        local_tc->state == TC_TO_REPEAT ? node->settings.tc_interval_ms : refresh_ms(node);

    timer_set(node, TIMER_TC_REPEAT,
              after_interval(node, unsure ? MIN(gap_ms, QUICK_REPEAT_MS) : gap_ms));
}

void local_tc_commit(struct olsr *node)
{
    run(node, false);
}

void local_tc_repeat(struct olsr *node)
{
    take_timer(node, &node->timers[TIMER_TC_COMMIT]);
    run(node, true);
}
