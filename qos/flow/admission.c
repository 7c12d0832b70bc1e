/*
 * Admission. Whether a path fits is not a sum over its links, so no search finds one directly:
 * paths are proposed by cost and then assessed, and each failure makes the links around its
 * bottleneck dearer.
 */
#include "occupancy.h"

#define ATTEMPTS    8
#define LARAC_STEPS 8

/* Costs are scaled for the search: from this for the cheapest link, up to what an ETX holds. */
#define LEAST_COST 64
#define MOST_COST  2e9

struct qos_answer qos_assess(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct model model;

    if (model_build(&model, space))
        answer = model_assess(&model, flow, max_delay_us);
    model_free(&model);
    return answer;
}

/* A path that the search proposes. */
struct proposal {
    struct qos_flow flow;
    double cost, delay_us;
    bool out_of_memory;
};

/* A link costs the share of its free time that a bit takes; 0 if the flow could never fit it. */
static void price_links(struct model *model, const struct qos_flow *flow, bool prune)
{
    FOR_EACH (link, model->space->links) {
        uint64_t used = model_occupied(model, link), free_share = LIMIT - MIN(used, LIMIT);
        uint64_t free_kbps = link->weight.width_kbps * free_share / WHOLE;

        lane_of(model, link)->cost = prune && flow_share(link, flow) > free_share
                                         ? 0
                                         : 1 + link->weight.etx * WHOLE / (free_kbps + 1);
    }
}

/* The path of least `cost_weight` x cost + `delay_weight` x delay; without hops if none exists. */
static struct proposal propose(struct model *model, const struct qos_flow *flow,
                               uint32_t destination, double cost_weight, double delay_weight)
{
    struct proposal proposal = {.flow = *flow};
    struct qos_tree tree;
    double least = 0;

    FOR_EACH (link, model->space->links) {
        double cost = (double)lane_of(model, link)->cost;
        double sum = cost_weight * cost + delay_weight * link->delay_us;

        if (cost > 0 && sum > 0 && (least <= 0 || sum < least))
            least = sum;
    }

    struct qos_edge *edge = model->graph.edges.items;

    FOR_EACH (link, model->space->links) {
        double cost = (double)lane_of(model, link)->cost;
        double scaled =
            least > 0 ? LEAST_COST * (cost_weight * cost + delay_weight * link->delay_us) / least
                      : 1;

        *edge++ = (struct qos_edge){
            link->from, link->to, {0, cost > 0 ? (uint32_t)MIN(scaled, MOST_COST) : UINT32_MAX}};
    }

    proposal.flow.hops = 0;
    proposal.out_of_memory = !qos_search(&model->graph, flow->vertices[0],
                                         &(struct qos_policy){METRIC_ETX, 0, UINT32_MAX}, &tree);

    const struct qos_path *path = proposal.out_of_memory ? NULL : qos_path_to(&tree, destination);

    if (path && path->hops <= FLOW_MAX_HOPS)
        proposal.flow.hops = path->hops;
    for (; proposal.flow.hops && path->hops; path = &tree.paths.items[path->before]) {
        const struct qos_link *link = &model->space->links.items[path->edge];

        proposal.flow.vertices[path->hops] = link->to;
        proposal.cost += (double)lane_of(model, link)->cost;
        proposal.delay_us += link->delay_us;
    }
    qos_tree_free(&tree);
    return proposal;
}

/*
 * The cheapest path within the delay bound, or nearly, by Lagrangian relaxation (LARAC): weigh
 * delay so that a path that is too slow and one that is not come out equal, and search again. If no
 * path meets the bound, the quickest.
 */
static struct proposal propose_in_time(struct model *model, const struct qos_flow *flow,
                                       uint32_t destination, uint32_t max_delay_us)
{
    struct proposal cheap = propose(model, flow, destination, 1, 0);

    if (cheap.delay_us <= max_delay_us)
        return cheap;

    struct proposal quick = propose(model, flow, destination, 0, 1);

    for (unsigned step = 0; step < LARAC_STEPS; step++) {
        if (!quick.flow.hops || quick.delay_us > max_delay_us || quick.cost <= cheap.cost)
            break;

        double weight = (quick.cost - cheap.cost) / (cheap.delay_us - quick.delay_us);
        struct proposal next = propose(model, flow, destination, 1, weight);

        if (!next.flow.hops ||
            next.cost + weight * next.delay_us >= 0.999 * (cheap.cost + weight * cheap.delay_us))
            break;
        *(next.delay_us <= max_delay_us ? &quick : &cheap) = next;
    }
    return quick;
}

static void penalise(struct model *model, uint32_t index)
{
    const struct vertex *vertex = &model->vertices[index];

    for (uint32_t i = vertex->first_link; i < vertex[1].first_link; i++)
        model->lanes[model->by_vertex[i]].cost *= 2;
}

static bool is_closer(const struct qos_answer *a, const struct qos_answer *b)
{
    if (a->verdict != b->verdict)
        return a->verdict == VERDICT_FITS || a->verdict > b->verdict;
    return a->verdict == VERDICT_TOO_SLOW ? a->delay_us < b->delay_us : a->fits_kbps > b->fits_kbps;
}

static struct qos_answer try_paths(struct model *model, const struct qos_flow *flow,
                                   uint32_t destination, uint32_t max_delay_us, bool prune)
{
    struct qos_answer best = {.verdict = VERDICT_NO_PATH};

    price_links(model, flow, prune);
    for (unsigned attempt = 0; attempt < ATTEMPTS && best.verdict != VERDICT_FITS; attempt++) {
        struct proposal proposal = propose_in_time(model, flow, destination, max_delay_us);

        if (proposal.out_of_memory)
            return (struct qos_answer){.verdict = VERDICT_NO_MEMORY};
        if (!proposal.flow.hops)
            break;

        struct qos_answer answer = model_assess(model, &proposal.flow, max_delay_us);

        if (is_closer(&answer, &best))
            best = answer;
        if (answer.verdict == VERDICT_TOO_SLOW)
            break;
        penalise(model, answer.bottleneck_from);
        penalise(model, answer.bottleneck_to);
    }
    return best;
}

struct qos_answer qos_admit(const struct qos_airspace *space, const struct qos_flow *flow,
                            uint32_t destination, uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct model model;

    if (model_build(&model, space)) {
        if (flow->hops)
            answer = model_assess(&model, flow, max_delay_us);
        if (answer.verdict != VERDICT_FITS)
            answer = try_paths(&model, flow, destination, max_delay_us, true);

        /* Without pruning, the paths tried do not depend on the rate: what they offer holds. */
        if (answer.verdict != VERDICT_FITS)
            answer = try_paths(&model, flow, destination, max_delay_us, false);
    }
    model_free(&model);
    return answer;
}
