/*
 * Who is in reach, and the digest of their TCs. HELLOs need that far more often than routes are
 * searched, and most changes leave it as it was, so it is kept up to date piece by piece.
 */
#include "daemon/olsr/engine.h"

/* A link that goes seldom cuts anyone off, so finding out can wait in a large mesh. */
#define DOUBT_PER_PEER_MS 4

/* FNV-1a over the address, then the ANSN, mixed so that sums of these do not cancel. */
static uint32_t digest_of(const struct addr *addr, uint16_t ansn)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    for (size_t i = 0; i < family_size(addr->family); i++)
        hash = (hash ^ addr->bytes[i]) * UINT64_C(0x100000001b3);
    hash ^= ansn;
    return (uint32_t)random_next(&hash);
}

void reach_note_version(struct olsr *node, struct peer *peer)
{
    uint32_t digest = peer->facts.count && peer->version.expires_at
                          ? digest_of(&peer->addr, version_held(&peer->version))
                          : 0;
    bool counted = digest && peer->version.whole;

    if (peer->reachable) {
        node->digest_sum += digest - peer->digest;
        node->whole_count += (uint32_t)(counted - peer->counted);
    }
    peer->counted = counted;
    peer->digest = digest;
}

void reach_note_fact(struct olsr *node, const struct peer *owner, const struct fact *fact,
                     bool added)
{
    if (!fact->peer || (owner && !owner->reachable))
        return;
    if (added && !fact->peer->own && !peer_main(fact->peer)->reachable)
        node->surveyed = false;
    node->doubtful |= !added || fact->peer->own;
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

static void survey_mesh(struct olsr *node, struct survey *survey)
{
    struct addr claimant = {0};

    FOR_EACH_PEER (peer, node) {
        if (peer->reachable)
            peer->keep_until = MAX(peer->keep_until, node->now + PEER_HOLD_MS);
        peer->reachable = false;
    }
    FOR_EACH_NEIGHBOR (neighbor, node) {
        if (neighbor->symmetric)
            reach(survey, neighbor->peer);
        if (neighbor->symmetric && neighbor->willingness != WILL_NEVER)
            reach_along(survey, neighbor_two_hop(neighbor));
    }

    node->digest_sum = node->whole_count = 0;
    for (size_t i = 0; i < survey->count; i++) {
        struct peer *peer = survey->queue[i];

        if (reach_along(survey, &peer->facts) && !peer->neighbor)
            claimant = peer->addr;
        node->digest_sum += peer->digest;
        node->whole_count += peer->counted;
        if (!peer->name.text && !peer->name.asks)
            names_note_stranger(node);
    }
    if (!addr_equal(&claimant, &node->claimant))
        node->claimed_since = node->now;
    node->claimant = claimant;
}

bool reach_update(struct olsr *node, bool exact)
{
    time_ms patience_ms = exact ? 0 : DOUBT_PER_PEER_MS * (time_ms)node->peers.count;

    if (node->surveyed && (!node->doubtful || node->now < node->surveyed_at + patience_ms))
        return true;

    struct survey survey = {scratch_alloc(node->peers.count + 1, sizeof(*survey.queue)), 0};

    if (!survey.queue)
        return false;
    survey_mesh(node, &survey);
    free(survey.queue);
    node->surveyed = true;
    node->doubtful = false;
    node->surveyed_at = node->now;
    return true;
}

uint16_t reach_tc_count(const struct olsr *node)
{
    return (uint16_t)(node->whole_count + (node->advert.entries.count > 0));
}

uint32_t reach_digest(struct olsr *node)
{
    uint32_t digest = node->advert.entries.count ? digest_of(&node->address, node->advert.ansn) : 0;

    reach_update(node, false);
    digest += node->digest_sum;
    return digest ? digest : 1;
}
