/* What other nodes have flooded (RFC 3626, 5, 9 and 12): taking it in, and letting it go. */
#include "engine.h"

/* Message sequence numbers further apart than this come from different runs of a node. */
#define RESTART_DISTANCE 256

#define EXPIRY_STEP_MS 100
#define TIDY_GAP_MS    5000

void topology_changed(struct olsr *node)
{
    node->surveyed = false;
    routes_invalidate(node);
    reservations_invalidate(node);
}

/* An older ANSN marks a TC that was overtaken (RFC 3626, 9.5), unless its sender has restarted. */
static bool is_overtaken(const struct olsr *node, const struct version *held,
                         const struct wire_message *tc)
{
    uint16_t ahead = (uint16_t)(tc->header.sequence - held->sequence);

    if (!held->expires_at || !sequence_after(held->ansn, tc->ansn))
        return false;
    if (!held->flooded)
        return (uint16_t)(held->ansn - tc->ansn) <= RESTART_DISTANCE;
    return (uint16_t)-ahead <= RESTART_DISTANCE ||
           (ahead <= RESTART_DISTANCE && !speaks_qolsr(node));
}

/* Parts count only in order; one that comes early counts when the TC is repeated or copied. */
static void note_part(struct version *version, const struct wire_message *tc)
{
    size_t i = family_size(tc->range_high.family);

    if (version->whole || !tc->complete || !addr_equal(&tc->range_low, &version->missing_from))
        return;
    version->missing_from = tc->range_high;
    while (i && ++version->missing_from.bytes[i - 1] == 0)
        i--;
    version->whole = i == 0;
}

static void note_version(struct olsr *node, struct version *version, const struct wire_message *tc,
                         time_ms expires_at)
{
    bool was_whole = version->whole;

    if (!version->expires_at || version->ansn != tc->ansn) {
        *version = (struct version){.ansn = tc->ansn, .missing_from.family = node->address.family};
        was_whole = false;
    }
    note_part(version, tc);
    node->surveyed &= was_whole;
    version->expires_at = expires_at;
    schedule(&node->expiry_at, expires_at);
    if (tc->kind == MESSAGE_TC) {
        version->sequence = tc->header.sequence;
        version->flooded = true;
        if (!was_whole)
            node->flooded_at = node->now;
    }
}

static void check_aliases(struct olsr *node, const struct wire_message *message)
{
    FOR_EACH (entry, message->entries)
        if (entry->kind == ENTRY_ALIAS && is_own_address(node, &entry->addr))
            warn(node, WARNING_DUPLICATE, "duplicate address: node %s also uses %s",
                 addr_text(&message->header.originator).text, addr_text(&entry->addr).text);
}

static bool has_aliases(const fact_list *facts)
{
    FOR_EACH (fact, *facts)
        if (fact->kind == ENTRY_ALIAS)
            return true;
    return false;
}

void topology_receive(struct olsr *node, struct peer *originator,
                      const struct wire_message *message)
{
    time_ms expires_at = node->now + message->header.validity_ms;
    bool had_aliases = has_aliases(&originator->facts);

    if (message->kind == MESSAGE_TC && is_overtaken(node, &originator->version, message))
        return;
    if (message->kind == MESSAGE_TC && !originator->version.expires_at)
        names_note_newcomer(node);
    if (message->kind == MESSAGE_TC || message->kind == MESSAGE_COPY)
        note_version(node, &originator->version, message, expires_at);
    originator->keep_until = MAX(originator->keep_until, node->now + PEER_HOLD_MS);

    if (facts_update(node, &originator->facts, originator, message, expires_at)) {
        topology_changed(node);
        if (had_aliases || has_aliases(&originator->facts))
            relays_invalidate(node);
    }
    check_aliases(node, message);
    names_learn(node, originator, message);
}

static bool expire_timer(struct olsr *node, time_ms *expires_at)
{
    if (*expires_at > node->now)
        schedule(&node->expiry_at, *expires_at);
    if (!*expires_at || *expires_at > node->now)
        return false;
    *expires_at = 0;
    return true;
}

void topology_expire(struct olsr *node)
{
    bool changed = false;

    FOR_EACH_LINK (link, node)
        changed |= facts_expire(node, &link->two_hop, NULL, node->now);
    FOR_EACH_PEER (peer, node) {
        changed |= facts_expire(node, &peer->facts, peer, node->now);
        changed |= expire_timer(node, &peer->offer.expires_at);
        expire_timer(node, &peer->version.expires_at);
    }

    /* One pass serves everything that expires at about the same time. */
    node->expiry_at = MAX(node->expiry_at, node->now + EXPIRY_STEP_MS);
    if (changed) {
        relays_invalidate(node);
        topology_changed(node);
    }
}

void topology_forget(struct olsr *node, struct peer *peer)
{
    facts_expire(node, &peer->facts, peer, TIME_NEVER);
    peer->version = (struct version){0};
    peer->offer = (struct offer){0};
    free(peer->name.text);
    peer->name = (struct peer_name){0};
}

/* FNV-1a over the address and the ANSN, mixed so that sums of these do not cancel. */
static uint32_t digest_of(const struct addr *addr, uint16_t ansn)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    for (size_t i = 0; i < family_size(addr->family); i++)
        hash = (hash ^ addr->bytes[i]) * UINT64_C(0x100000001b3);
    hash ^= ansn;
    return (uint32_t)random_next(&hash);
}

struct survey {
    struct peer **queue;
    size_t count;
};

static void reach(struct survey *survey, struct peer *peer)
{
    peer = peer_main(peer);
    if (!peer->reachable && !peer->own) {
        peer->reachable = true;
        survey->queue[survey->count++] = peer;
    }
}

/* Returns whether one of the links leads to us. */
static bool reach_along(struct survey *survey, const fact_list *facts)
{
    bool lists_us = false;

    FOR_EACH (fact, *facts) {
        if (fact->kind == ENTRY_LINK) {
            reach(survey, fact->peer);
            lists_us |= fact->peer->own;
        }
    }
    return lists_us;
}

/* Finds who is in reach, and the digest of their TCs. Much cheaper than a search for paths. */
void topology_survey(struct olsr *node)
{
    struct survey survey = {node->surveyed ? NULL : calloc(node->peers.count + 1, sizeof(void *)),
                            0};
    struct addr claimant = {0};
    uint32_t digest = node->advert.entries.count ? digest_of(&node->address, node->advert.ansn) : 0;

    if (!survey.queue)
        return;
    FOR_EACH_PEER (peer, node) {
        if (peer->reachable)
            peer->keep_until = MAX(peer->keep_until, node->now + PEER_HOLD_MS);
        peer->reachable = false;
    }
    FOR_EACH_NEIGHBOR (neighbor, node) {
        if (neighbor->symmetric) {
            reach(&survey, neighbor->peer);
            reach_along(&survey, neighbor_two_hop(neighbor));
        }
    }
    for (size_t i = 0; i < survey.count; i++) {
        struct peer *peer = survey.queue[i];

        if (reach_along(&survey, &peer->facts) && !peer->neighbor)
            claimant = peer->addr;
        if (peer->facts.count && peer->version.expires_at)
            digest += digest_of(&peer->addr, version_held(&peer->version));
        if (!peer->name.text && !peer->name.asks)
            names_note_stranger(node);
    }
    free(survey.queue);

    if (!addr_equal(&claimant, &node->claimant))
        node->claimed_since = node->now;
    node->claimant = claimant;
    node->digest = digest ? digest : 1;
    node->surveyed = true;
}

/* Has no timer of its own: it is done when the node is awake anyway. */
void topology_tidy(struct olsr *node)
{
    if (node->now < node->tidy_from)
        return;
    node->tidy_from = node->now + TIDY_GAP_MS;
    topology_survey(node);
    if (!node->surveyed)
        return;

    for (size_t i = node->peers.count; i--;) {
        struct peer *peer = node->peers.items[i];

        if (peer->reachable || peer->neighbor || peer->keep_until > node->now)
            continue;
        topology_forget(node, peer);
        if (!peer->users)
            peer_remove(node, peer);
    }

    if (node->claimant.family &&
        node->now - node->claimed_since > 2 * (time_ms)hello_validity_ms(node))
        warn(node, WARNING_DUPLICATE,
             "duplicate address: %s, which we cannot hear, has a neighbour with our address %s",
             addr_text(&node->claimant).text, addr_text(&node->address).text);
    names_report_conflicts(node);
}
