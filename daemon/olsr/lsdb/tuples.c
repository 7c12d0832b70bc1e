/* Merges what a message says into what its originator said before, in any dialect. */
#include "daemon/olsr/engine.h"

struct merge {
    struct olsr *node;
    const struct wire_message *message;
    struct peer *owner;
    const struct fact *old, *old_end;
    const struct wire_entry *previous; /* the entry merged last */
    bool changed;
};

static int compare_fact(const struct fact *fact, const struct wire_entry *entry)
{
    int order = addr_compare(&fact->addr, &entry->addr);

    return order ? order
                 : COMPARE(fact->kind << 8 | fact->prefix_length,
                           entry->kind << 8 | entry->prefix_length);
}

static void release(struct olsr *node, const struct fact *fact, const struct peer *owner)
{
    node->fact_count--;
    reach_note_fact(node, owner, fact, false);
    if (!fact->peer)
        return;
    fact->peer->users--;
    if (fact->kind == ENTRY_ALIAS && fact->peer->main == owner)
        fact->peer->main = NULL;
}

/* Whether the message takes back a fact by not repeating it. */
static bool is_obsolete(const struct merge *merge, const struct fact *fact)
{
    const struct wire_message *message = merge->message;

    if (merge->previous && compare_fact(fact, merge->previous) == 0)
        return true;
    if (message->kind == MESSAGE_MID || message->kind == MESSAGE_HNA)
        return false;

    /* In olsrd's dialects, only an empty TC speaks of more than links: the node is leaving. */
    if (fact->kind != ENTRY_LINK && message->dialect != DIALECT_QOLSR)
        return message->complete && !message->entries.count;
    if (message->complete)
        return message_covers(message, &fact->addr);
    return message->kind == MESSAGE_TC && fact->ansn != message->ansn;
}

/* Keeps or drops the old facts that sort before an entry; with NULL, all that are left. */
static void pass_old_facts(struct merge *merge, const struct wire_entry *entry)
{
    fact_list *merged = &merge->node->merged;

    for (; merge->old < merge->old_end; merge->old++) {
        if (entry && compare_fact(merge->old, entry) >= 0)
            return;
        if (is_obsolete(merge, merge->old)) {
            release(merge->node, merge->old, merge->owner);
            merge->changed = true;
        } else {
            merged->items[merged->count++] = *merge->old;
        }
    }
}

/* A HELLO also lists links that do not work. */
static bool states_fact(const struct wire_message *message, const struct wire_entry *entry)
{
    if (message->kind != MESSAGE_HELLO)
        return entry->kind != ENTRY_BROKEN;
    return entry->symmetric && (message->dialect != DIALECT_QOLSR ||
                                entry->status == LINK_SYMMETRIC || entry->status == LINK_ELSEWHERE);
}

static bool is_sound_prefix(const struct wire_entry *entry)
{
    if (entry->prefix_length > 8 * family_size(entry->addr.family))
        return false;

    struct prefix prefix = prefix_around(&entry->addr, entry->prefix_length);

    return addr_equal(&prefix.addr, &entry->addr) && prefix_is_routable(&prefix);
}

static bool admit(struct merge *merge, const struct wire_entry *entry, struct fact *fact)
{
    struct olsr *node = merge->node;
    size_t held = node->merged.count + (size_t)(merge->old_end - merge->old);

    if (node->fact_count >= OLSR_MAX_FACTS || held >= OLSR_MAX_FACTS_PER_NODE) {
        warn_refused(node, "a new link, address or prefix");
        return false;
    }
    if (entry->kind == ENTRY_PREFIX && !is_sound_prefix(entry)) {
        node->counters.refused++;
        return false;
    }

    *fact = (struct fact){
        .addr = entry->addr, .kind = entry->kind, .prefix_length = entry->prefix_length};
    if (entry->kind == ENTRY_LINK || entry->kind == ENTRY_ALIAS) {
        fact->peer = peer_get(node, &entry->addr);
        if (!fact->peer)
            return false;
        fact->peer->users++;
    }
    node->fact_count++;
    reach_note_fact(node, merge->owner, fact, true);
    merge->changed = true;
    return true;
}

static void merge_entry(struct merge *merge, const struct wire_entry *entry, time_ms expires_at)
{
    fact_list *merged = &merge->node->merged;
    struct fact *fact = &merged->items[merged->count];

    if (merge->old < merge->old_end && compare_fact(merge->old, entry) == 0)
        *fact = *merge->old++;
    else if (!admit(merge, entry, fact))
        return;
    merged->count++;

    merge->changed |= fact->lq != entry->lq || fact->nlq != entry->nlq ||
                      fact->bandwidth_kbps != entry->bandwidth_kbps ||
                      fact->reverse_kbps != entry->reverse_kbps;
    fact->service = entry->service;
    fact->lq = entry->lq;
    fact->nlq = entry->nlq;
    fact->bandwidth_kbps = entry->bandwidth_kbps;
    fact->reverse_kbps = entry->reverse_kbps;
    fact->use_kbps = entry->use_kbps;
    fact->realtime_use_kbps = entry->realtime_use_kbps;
    fact->ansn = merge->message->ansn;
    fact->expires_at = expires_at;
}

/* Of two nodes that claim an address, every node gives it to the lower. */
static bool claim_aliases(const fact_list *facts, struct peer *owner)
{
    bool changed = false;

    FOR_EACH (fact, *facts) {
        struct peer *alias = fact->kind == ENTRY_ALIAS ? fact->peer : NULL;

        if (alias && alias != owner && alias->main != owner &&
            (!alias->main || !alias->main->reachable ||
             addr_compare(&owner->addr, &alias->main->addr) < 0)) {
            alias->main = owner;
            changed = true;
        }
    }
    return changed;
}

bool facts_update(struct olsr *node, fact_list *facts, struct peer *owner,
                  const struct wire_message *message, time_ms expires_at)
{
    struct merge merge = {node, message, owner, facts->items, facts->items, NULL, false};
    size_t most = facts->count + message->entries.count;

    if (!most)
        return false;
    if (facts->count)
        merge.old_end += facts->count;
    if (!ARRAY_RESERVE(node->merged, most)) {
        warn_refused(node, "a message");
        return false;
    }

    node->merged.count = 0;
    FOR_EACH (entry, message->entries) {
        pass_old_facts(&merge, entry);
        merge.previous = entry;
        if (states_fact(message, entry))
            merge_entry(&merge, entry, expires_at);
    }
    pass_old_facts(&merge, NULL);

    /* Copying keeps each list no larger than it needs to be; trading buffers cannot fail. */
    if (!ARRAY_RESERVE(*facts, node->merged.count)) {
        fact_list spare = *facts;

        *facts = node->merged;
        node->merged = spare;
    } else {
        facts->count = node->merged.count;
        for (size_t i = 0; i < facts->count; i++)
            facts->items[i] = node->merged.items[i];
    }
    schedule(&node->expiry_at, expires_at);
    if (!owner || !claim_aliases(facts, owner))
        return merge.changed;
    node->surveyed = false;
    return true;
}

bool facts_expire(struct olsr *node, fact_list *facts, struct peer *owner, time_ms until)
{
    size_t before = facts->count, kept = 0;

    FOR_EACH (fact, *facts) {
        if (fact->expires_at <= until) {
            release(node, fact, owner);
        } else {
            schedule(&node->expiry_at, fact->expires_at);
            facts->items[kept++] = *fact;
        }
    }
    facts->count = kept;
    if (!kept)
        ARRAY_FREE(*facts);
    return kept != before;
}

static int compare_to_fact(const void *entry, const void *fact)
{
    return -compare_fact(fact, entry);
}

bool facts_have_link(const fact_list *facts, const struct addr *addr)
{
    struct wire_entry link = {.addr = *addr};

    return facts->count &&
           bsearch(&link, facts->items, facts->count, sizeof(*facts->items), compare_to_fact);
}
