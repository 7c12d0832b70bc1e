/*
 * Who is in reach, and the digest of their TCs. HELLOs need that far more often than routes are
 * searched, and most changes leave it as it was, so it is kept up to date piece by piece.
 */
#include "daemon/olsr/node.h"

/* A link that goes seldom cuts anyone off, so finding out can wait in a large mesh. */
#define DOUBT_PER_NODE_MS 4

/* FNV-1a over the address, then the ANSN, mixed so that sums of these do not cancel. */
static uint32_t digest_of(const struct addr *addr, uint16_t ansn)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    for (size_t i = 0; i < family_size(addr->family); i++)
        hash = (hash ^ addr->bytes[i]) * UINT64_C(0x100000001b3);
    hash ^= ansn;
    return (uint32_t)random_next(&hash);
}

void reach_invalidate(struct olsr *node)
{
    node->reach.state = REACH_MAY_GROW;
}

static void record(struct olsr *node, const struct addr *originator, uint32_t delta)
{
    if (delta)
        node->reach.history[node->reach.changes++ % REACH_HISTORY] =
            (struct digest_change){*originator, delta, node->now};
}

size_t reach_explain(const struct olsr *node, uint32_t lack,
                     const struct digest_change *missed[MAX_MISSED])
{
    const struct digest_change *first = node->reach.history;
    const struct digest_change *end = first + MIN(node->reach.changes, REACH_HISTORY);

    for (missed[0] = first; missed[0] < end; missed[0]++) {
        if (missed[0]->delta == lack)
            return 1;
        for (missed[1] = first; missed[1] < missed[0]; missed[1]++) {
            uint32_t rest = lack - missed[0]->delta - missed[1]->delta;

            if (!rest)
                return 2;
            for (missed[2] = first; missed[2] < missed[1]; missed[2]++)
                if (missed[2]->delta == rest)
                    return 3;
        }
    }
    return 0;
}

void reach_note_own_version(struct olsr *node)
{
    uint32_t digest =
        node->local_tc.entries.count ? digest_of(&node->address, node->local_tc.ansn) : 0;

    record(node, &node->address, digest - node->reach.own_digest);
    node->reach.own_digest = digest;
}

void reach_note_version(struct olsr *node, struct originator *originator)
{
    uint32_t digest = originator->tuples.count && originator->version.expires_at
                          ? digest_of(&originator->addr, version_held(&originator->version))
                          : 0;
    bool counted = digest && originator->version.whole;

    if (originator->reachable) {
        record(node, &originator->addr, digest - originator->digest);
        node->reach.digest_sum += digest - originator->digest;
        node->reach.whole_count += (uint32_t)(counted - originator->counted);
    }
    originator->counted = counted;
    originator->digest = digest;
}

void reach_note_tuple(struct olsr *node, const struct originator *owner, const struct tuple *tuple,
                      bool added)
{

    if (!tuple->target || (owner && !owner->reachable))
        return;
    if (added && !tuple->target->own && !originator_main(tuple->target)->reachable)
        reach_invalidate(node);
    else if (!added || tuple->target->own)
        node->reach.state = MIN(node->reach.state, REACH_MAY_SHRINK);
}

struct survey {
    struct originator **queue;
    size_t count;
};

static void reach(struct survey *survey, struct originator *originator)
{
    originator = originator_main(originator);
    if (!originator->reachable && !originator->own) {
        originator->reachable = true;
        survey->queue[survey->count++] = originator;
    }
}

/* Returns whether one of the links leads to us. */
static bool reach_along(struct survey *survey, const tuple_list *tuples)
{
    bool lists_us = false;

    FOR_EACH (tuple, *tuples) {
        if (tuple->kind == ENTRY_LINK) {
            reach(survey, tuple->target);
            lists_us |= tuple->target->own;
        }
    }
    return lists_us;
}

static void survey_mesh(struct olsr *node, struct survey *survey)
{
    struct addr false_neighbor = {0};

    FOR_EACH_ORIGINATOR (originator, node) {
        if (originator->reachable)
            originator_keep(originator, node->now + ORIGINATOR_HOLD_MS);
        originator->reachable = false;
    }
    FOR_EACH_NEIGHBOR (neighbor, node) {
        if (neighbor->symmetric)
            reach(survey, neighbor->originator);
        if (neighbor->symmetric && neighbor->willingness != WILL_NEVER)
            reach_along(survey, neighbor_two_hop(neighbor));
    }

    node->reach.digest_sum = node->reach.whole_count = 0;
    for (size_t i = 0; i < survey->count; i++) {
        struct originator *originator = survey->queue[i];

        if (reach_along(survey, &originator->tuples) && !originator->neighbor)
            false_neighbor = originator->addr;
        node->reach.digest_sum += originator->digest;
        node->reach.whole_count += originator->counted;
        EXTENSIONS_CALL(node, in_reach, node, originator);
    }
    node->reach.count = (uint32_t)survey->count;
    if (!addr_equal(&false_neighbor, &node->reach.false_neighbor))
        node->reach.false_since = node->now;
    node->reach.false_neighbor = false_neighbor;
}

bool reach_update(struct olsr *node, bool exact)
{
    time_ms patience_ms = exact ? 0 : DOUBT_PER_NODE_MS * (time_ms)node->originators.all.count;

    if (node->reach.state == REACH_EXACT || (node->reach.state == REACH_MAY_SHRINK &&
                                             node->now < node->reach.surveyed_at + patience_ms))
        return true;

    struct survey survey = {scratch_alloc(node->originators.all.count + 1, sizeof(*survey.queue)),
                            0};

    if (!survey.queue)
        return false;
    survey_mesh(node, &survey);
    free(survey.queue);
    node->reach.state = REACH_EXACT;
    node->reach.surveyed_at = node->now;
    return true;
}

uint16_t reach_tc_count(const struct olsr *node)
{
    return (uint16_t)(node->reach.whole_count + (node->local_tc.entries.count > 0));
}

uint32_t reach_digest(struct olsr *node)
{
    uint32_t digest =
        node->local_tc.entries.count ? digest_of(&node->address, node->local_tc.ansn) : 0;

    reach_update(node, false);
    digest += node->reach.digest_sum;
    return digest ? digest : 1;
}
