/* Relay selection: decide which ways count for each target, then cover the targets greedily. */
#include "qolsr/qos.h"

/*
 * A broadcast's chance is 1 / sqrt(ETX) on each link. A way counts for flooding if its product of
 * ETX is within this factor of the target's best, which is about three quarters of the chance.
 */
#define FLOOD_SLACK_PERCENT 180

/* The ways of one target. */
struct group {
    const struct qos_way *ways;
    bool *counts;
    size_t size;
};

struct cover {
    struct qos_neighborhood *hood;
    unsigned coverage;
    bool *counts;   /* per way: choosing its relay would serve its target */
    uint32_t *gain; /* per relay: how many targets in need it would serve */
    uint32_t *seen; /* per relay: the last target that counted it, to skip parallel links */
    ARRAY(struct group) groups;
};

static bool is_willing(const struct qos_neighborhood *hood, const struct qos_way *way)
{
    return way->relay == QOS_NONE || hood->relays.items[way->relay].willingness != WILL_NEVER;
}

static bool cover_start(struct cover *cover, struct qos_neighborhood *hood, unsigned coverage)
{
    *cover = (struct cover){
        .hood = hood,
        .coverage = coverage,
        .counts = scratch_alloc(hood->ways.count + 1, sizeof(*cover->counts)),
        .gain = scratch_alloc(hood->relays.count + 1, sizeof(*cover->gain)),
        .seen = scratch_alloc(hood->relays.count + 1, sizeof(*cover->seen)),
    };
    if (!cover->counts || !cover->gain || !cover->seen)
        return false;

    for (size_t first = 0, end = 0; first < hood->ways.count; first = end) {
        const struct qos_way *ways = hood->ways.items;

        while (end < hood->ways.count && ways[end].target == ways[first].target)
            end++;
        if (!ARRAY_PUSH(cover->groups,
                        (struct group){ways + first, cover->counts + first, end - first}))
            return false;
    }
    return true;
}

/* Leaves one counting way per relay, and none where a direct link serves. */
static void simplify(struct cover *cover, const struct group *group)
{
    uint32_t stamp = (uint32_t)(group - cover->groups.items) + 1;

    for (size_t i = 0; i < group->size; i++) {
        uint32_t relay = group->ways[i].relay;

        if (!group->counts[i])
            continue;
        if (relay == QOS_NONE) {
            memset(group->counts, 0, group->size * sizeof(*group->counts));
            return;
        }
        group->counts[i] = cover->seen[relay] != stamp;
        cover->seen[relay] = stamp;
    }
}

/* How many relays could serve the target; with `selected`, how many do. */
static unsigned servers(const struct cover *cover, const struct group *group, bool selected)
{
    unsigned count = 0;

    for (size_t i = 0; i < group->size; i++)
        count += group->counts[i] &&
                 (!selected || cover->hood->relays.items[group->ways[i].relay].selected);
    return count;
}

static struct qos_relay *most_useful(struct cover *cover)
{
    struct qos_neighborhood *hood = cover->hood;
    struct qos_relay *best = NULL;
    uint64_t best_rank = 0;

    memset(cover->gain, 0, hood->relays.count * sizeof(*cover->gain));
    FOR_EACH (group, cover->groups) {
        if (servers(cover, group, true) >= cover->coverage)
            group->size = 0; /* served for good */
        for (size_t i = 0; i < group->size; i++)
            if (group->counts[i])
                cover->gain[group->ways[i].relay]++;
    }

    FOR_EACH (relay, hood->relays) {
        uint64_t gain = cover->gain[relay - hood->relays.items];
        uint64_t rank = (uint64_t)relay->willingness << 40 | gain << 1 | relay->preferred;

        if (gain && !relay->selected && rank > best_rank) {
            best = relay;
            best_rank = rank;
        }
    }
    return best;
}

static void cover_targets(struct cover *cover)
{
    FOR_EACH (group, cover->groups) {
        simplify(cover, group);
        if (servers(cover, group, false) > cover->coverage)
            continue;
        for (size_t i = 0; i < group->size; i++)
            if (group->counts[i])
                cover->hood->relays.items[group->ways[i].relay].selected = true;
    }
    for (struct qos_relay *relay; (relay = most_useful(cover));)
        relay->selected = true;
}

static void cover_free(struct cover *cover)
{
    free(cover->counts);
    free(cover->gain);
    free(cover->seen);
    ARRAY_FREE(cover->groups);
}

/* Lower is better. */
struct score {
    uint32_t narrowness;
    uint64_t cost;
};

static int compare_scores(struct score a, struct score b)
{
    return a.narrowness != b.narrowness ? COMPARE(a.narrowness, b.narrowness)
                                        : COMPARE(a.cost, b.cost);
}

/* False if the policy rules the way out. Without a policy, the score is for flooding. */
static bool score_way(const struct qos_way *way, const struct qos_policy *policy,
                      struct score *score)
{
    bool relayed = way->relay != QOS_NONE;

    if (!policy) {
        *score = (struct score){0, (uint64_t)MIN(way->near.etx, 1000U * ETX_ONE) *
                                       (relayed ? MIN(way->far.etx, 1000U * ETX_ONE) : ETX_ONE)};
        return true;
    }

    uint32_t width_kbps = MIN(way->near.width_kbps, relayed ? way->far.width_kbps : UINT32_MAX);

    score->narrowness = policy->metric == METRIC_WIDEST ? UINT32_MAX - width_kbps : 0;
    score->cost =
        qos_cost(policy->metric, way->near) + (relayed ? qos_cost(policy->metric, way->far) : 0);
    return qos_allows(policy, way->near) && (!relayed || qos_allows(policy, way->far));
}

static void mark_best_ways(const struct cover *cover, const struct group *group,
                           const struct qos_policy *policy)
{
    struct score best = {UINT32_MAX, UINT64_MAX}, score;

    for (size_t i = 0; i < group->size; i++) {
        group->counts[i] =
            is_willing(cover->hood, &group->ways[i]) && score_way(&group->ways[i], policy, &score);
        if (group->counts[i] && compare_scores(score, best) < 0)
            best = score;
    }
    if (!policy)
        best.cost = best.cost / 100 * FLOOD_SLACK_PERCENT;
    for (size_t i = 0; i < group->size; i++)
        group->counts[i] = group->counts[i] && score_way(&group->ways[i], policy, &score) &&
                           compare_scores(score, best) <= 0;
}

static bool select_relays(struct qos_neighborhood *hood, const struct qos_policy *policy,
                          unsigned coverage)
{
    struct cover cover;
    bool ok = cover_start(&cover, hood, coverage);

    if (ok) {
        FOR_EACH (group, cover.groups)
            mark_best_ways(&cover, group, policy);
        cover_targets(&cover);
    }
    cover_free(&cover);
    return ok;
}

bool qos_select_qmprs(struct qos_neighborhood *hood, const struct qos_policy *policy)
{
    return select_relays(hood, policy, 1);
}

bool qos_select_mprs(struct qos_neighborhood *hood, unsigned coverage)
{
    FOR_EACH (relay, hood->relays)
        relay->selected |= relay->willingness == WILL_ALWAYS;
    return select_relays(hood, NULL, coverage);
}
