/* Merges what a message says into what its originator said before, in any dialect. */
#include "daemon/olsr/node.h"

/* The least validity that RFC 3626, 18.3 can state, which stands for none. */
#define WITHDRAWAL_MS 63

struct merge {
    struct olsr *node;
    const struct wire_message *message;
    struct originator *owner;
    const struct tuple *old, *old_end;
    const struct wire_entry *previous; /* the entry merged last */
    bool changed;
};

static int compare_tuple(const struct tuple *tuple, const struct wire_entry *entry)
{
    int order = addr_compare(&tuple->addr, &entry->addr);

    return order ? order
                 : COMPARE(tuple->kind << 8 | tuple->prefix_length,
                           entry->kind << 8 | entry->prefix_length);
}

static void release(struct olsr *node, const struct tuple *tuple, const struct originator *owner)
{
    node->tuples.count--;
    reach_note_tuple(node, owner, tuple, false);
    if (!tuple->target)
        return;
    tuple->target->users--;
    if (tuple->kind == ENTRY_ALIAS && tuple->target->main == owner)
        tuple->target->main = NULL;
}

/* Whether the message takes back a tuple by not repeating it (RFC 3626, 9.5, step 3). */
static bool is_obsolete(const struct merge *merge, const struct tuple *tuple)
{
    const struct wire_message *message = merge->message;

    if (merge->previous && compare_tuple(tuple, merge->previous) == 0)
        return true;
    if (message->kind == MESSAGE_MID || message->kind == MESSAGE_HNA)
        return false;

    /* In olsrd's dialects, only an empty TC speaks of more than links: the node is leaving. */
    if (tuple->kind != ENTRY_LINK && message->dialect != DIALECT_QOLSR)
        return message->complete && !message->entries.count;
    if (message->complete)
        return message_covers(message, &tuple->addr);
    return message->kind == MESSAGE_TC && tuple->ansn != message->ansn;
}

/* Keeps or drops the old tuples that sort before an entry; with NULL, all that are left. */
static void pass_old_tuples(struct merge *merge, const struct wire_entry *entry)
{
    tuple_list *merged = &merge->node->tuples.merged;

    for (; merge->old < merge->old_end; merge->old++) {
        if (entry && compare_tuple(merge->old, entry) >= 0)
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
static bool states_tuple(const struct wire_message *message, const struct wire_entry *entry)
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

static enum vouch vouch_of(const struct originator *owner)
{
    return !owner             ? VOUCH_HELLO
           : owner->neighbor  ? VOUCH_NEIGHBOR
           : owner->reachable ? VOUCH_MESH
                              : VOUCH_NOBODY;
}

static bool admit(struct merge *merge, const struct wire_entry *entry, struct tuple *tuple)
{
    struct olsr *node = merge->node;
    enum vouch vouch = vouch_of(merge->owner);
    size_t held = node->tuples.merged.count + (size_t)(merge->old_end - merge->old);

    if (node->tuples.count >= vouched_share(OLSR_MAX_FACTS, vouch) ||
        held >= OLSR_MAX_FACTS_PER_NODE) {
        warn_refused(node, "a new link, address or prefix");
        return false;
    }
    if (entry->kind == ENTRY_PREFIX && !is_sound_prefix(entry)) {
        node->counters.refused++;
        return false;
    }

    *tuple = (struct tuple){
        .addr = entry->addr, .kind = entry->kind, .prefix_length = entry->prefix_length};
    if (entry->kind == ENTRY_LINK || entry->kind == ENTRY_ALIAS) {
        tuple->target = originator_get_vouched(node, &entry->addr, vouch);
        if (!tuple->target)
            return false;
        tuple->target->users++;
    }
    node->tuples.count++;
    reach_note_tuple(node, merge->owner, tuple, true);
    merge->changed = true;
    return true;
}

static void merge_entry(struct merge *merge, const struct wire_entry *entry, time_ms expires_at)
{
    tuple_list *merged = &merge->node->tuples.merged;
    struct tuple *tuple = &merged->items[merged->count];

    if (merge->old < merge->old_end && compare_tuple(merge->old, entry) == 0)
        *tuple = *merge->old++;
    else if (merge->message->header.validity_ms <= WITHDRAWAL_MS || !admit(merge, entry, tuple))
        return;
    merged->count++;

    merge->changed |= tuple->lq != entry->lq || tuple->nlq != entry->nlq ||
                      tuple->bandwidth_kbps != entry->bandwidth_kbps ||
                      tuple->reverse_kbps != entry->reverse_kbps;
    tuple->service = entry->service;
    tuple->lq = entry->lq;
    tuple->nlq = entry->nlq;
    tuple->bandwidth_kbps = entry->bandwidth_kbps;
    tuple->reverse_kbps = entry->reverse_kbps;
    tuple->use_kbps = entry->use_kbps;
    tuple->realtime_use_kbps = entry->realtime_use_kbps;
    tuple->ansn = merge->message->ansn;
    tuple->expires_at = expires_at;
}

/* Of two nodes that claim an address, every node gives it to the lower. */
static bool claim_aliases(const tuple_list *tuples, struct originator *owner)
{
    bool changed = false;

    FOR_EACH (tuple, *tuples) {
        struct originator *alias = tuple->kind == ENTRY_ALIAS ? tuple->target : NULL;

        if (alias && alias != owner && alias->main != owner &&
            (!alias->main || !alias->main->reachable ||
             addr_compare(&owner->addr, &alias->main->addr) < 0)) {
            alias->main = owner;
            changed = true;
        }
    }
    return changed;
}

bool tuples_update(struct olsr *node, tuple_list *tuples, struct originator *owner,
                   const struct wire_message *message, time_ms expires_at)
{
    struct merge merge = {node, message, owner, tuples->items, tuples->items, NULL, false};
    size_t most = tuples->count + message->entries.count;

    if (!most)
        return false;
    if (tuples->count)
        merge.old_end += tuples->count;
    if (!ARRAY_RESERVE(node->tuples.merged, most)) {
        warn_refused(node, "a message");
        return false;
    }

    node->tuples.merged.count = 0;
    FOR_EACH (entry, message->entries) {
        pass_old_tuples(&merge, entry);
        merge.previous = entry;
        if (states_tuple(message, entry))
            merge_entry(&merge, entry, expires_at);
    }
    pass_old_tuples(&merge, NULL);

    /* Copying keeps each list no larger than it needs to be; trading buffers cannot fail. */
    if (!ARRAY_RESERVE(*tuples, node->tuples.merged.count)) {
        tuple_list spare = *tuples;

        *tuples = node->tuples.merged;
        node->tuples.merged = spare;
    } else {
        tuples->count = node->tuples.merged.count;
        for (size_t i = 0; i < tuples->count; i++)
            tuples->items[i] = node->tuples.merged.items[i];
    }
    timer_arm(node, TIMER_EXPIRY, expires_at);
    if (!owner || !claim_aliases(tuples, owner))
        return merge.changed;
    reach_invalidate(node);
    return true;
}

bool tuples_expire(struct olsr *node, tuple_list *tuples, struct originator *owner, time_ms until)
{
    size_t before = tuples->count, kept = 0;

    FOR_EACH (tuple, *tuples) {
        if (tuple->expires_at <= until) {
            release(node, tuple, owner);
        } else {
            timer_arm(node, TIMER_EXPIRY, tuple->expires_at);
            tuples->items[kept++] = *tuple;
        }
    }
    tuples->count = kept;
    if (!kept)
        ARRAY_FREE(*tuples);
    return kept != before;
}

void tuples_doubt(struct olsr *node, tuple_list *tuples, time_ms until)
{
    FOR_EACH (tuple, *tuples)
        schedule(&tuple->expires_at, until);
    timer_arm(node, TIMER_EXPIRY, until);
}
