/*
 * Admission. Each hop of each flow takes a share of the time of the nodes that it occupies, and a
 * path fits while no node that carries a flow is occupied beyond a limit. That is not a sum over
 * links, so no search finds it directly: paths are proposed by cost and then assessed, and each
 * failure makes the links around its bottleneck dearer.
 */
#include "qolsr/admission.h"

/* Shares of time, in fixed point. Some is kept back, because queues and collisions grow without. */
#define WHOLE       (UINT64_C(1) << 30)
#define WIRE_LIMIT  (WHOLE / 100 * 90)
#define RADIO_LIMIT (WHOLE / 100 * 75)

/*
 * Senders that cannot hear each other collide and repeat, which costs more than taking turns. A hop
 * adds this much of its airtime to a sender that hears only its receiver, and to any other that is
 * two hops from either end. Both are fitted to 802.11 in ns-3.
 */
#define HIDDEN_PERCENT 200
#define FAINT_PERCENT  150

#define ATTEMPTS    8
#define LARAC_STEPS 8

/* Costs are scaled for the search: from this for the cheapest link, up to what an ETX holds. */
#define LEAST_COST 64
#define MOST_COST  2e9

enum account {
    RESERVED, /* by admitted flows */
    ADDED,    /* by the flow under assessment */
    REPLACED, /* by what that one replaces */
    ACCOUNTS,
};

struct vertex {
    uint32_t first_link; /* in `by_vertex` */
    uint32_t port_kbps;  /* what its ports carry in all: no link at it is wider */
    uint64_t taken[ACCOUNTS];
    uint64_t collisions[ACCOUNTS]; /* what it loses besides, if it sends */
    uint32_t stamp;
    const struct qos_link *carries; /* a link at it that has an admitted flow */
    bool sends;                     /* such a flow, by radio */
};

struct lane {
    uint64_t reserved; /* of the link itself */
    uint64_t cost;
};

struct model {
    const struct qos_airspace *space;
    struct vertex *vertices; /* and one more, to end the last one's links */
    struct lane *lanes;      /* per link */
    uint32_t *by_vertex;     /* the links at each vertex, in either direction */
    uint32_t stamp;
    struct qos_graph graph;
};

static uint64_t share(uint32_t kbps, uint32_t of_kbps)
{
    return MIN(kbps * WHOLE / MAX(of_kbps, 1), 1024 * WHOLE);
}

static const struct qos_link *link_at(const struct model *model, uint32_t position)
{
    return &model->space->links.items[model->by_vertex[position]];
}

static const struct qos_link *find_link(const struct model *model, uint32_t from, uint32_t to)
{
    for (uint32_t i = model->vertices[from].first_link; i < model->vertices[from + 1].first_link;
         i++)
        if (link_at(model, i)->from == from && link_at(model, i)->to == to)
            return link_at(model, i);
    return NULL;
}

static struct lane *lane_of(const struct model *model, const struct qos_link *link)
{
    return &model->lanes[link - model->space->links.items];
}

static uint64_t link_share(const struct qos_link *link, const struct qos_flow *flow)
{
    return share(link->sharing == SHARING_RADIO ? flow->radio_kbps : flow->rate_kbps,
                 link->weight.width_kbps);
}

/* What one hop costs one vertex. */
struct toll {
    enum account account;
    uint64_t taken, collisions;
};

/* Only the first charge for a hop counts: the vertex may be near both its ends. */
static void charge(struct model *model, uint32_t index, struct toll toll)
{
    struct vertex *vertex = &model->vertices[index];

    if (vertex->stamp == model->stamp)
        return;
    vertex->stamp = model->stamp;
    vertex->taken[toll.account] += toll.taken;
    vertex->collisions[toll.account] += toll.collisions;
}

/* Charges the vertices that are this many radio links away. */
static void charge_around(struct model *model, uint32_t index, unsigned hops, struct toll toll)
{
    const struct vertex *vertex = &model->vertices[index];

    for (uint32_t i = vertex->first_link; i < vertex[1].first_link; i++) {
        const struct qos_link *near = link_at(model, i);
        uint32_t other = near->from == index ? near->to : near->from;

        if (near->sharing == SHARING_RADIO && hops > 1)
            charge_around(model, other, hops - 1, toll);
        else if (near->sharing == SHARING_RADIO)
            charge(model, other, toll);
    }
}

static void charge_hop(struct model *model, const struct qos_link *link,
                       const struct qos_flow *flow, enum account account)
{
    const uint32_t ends[] = {link->from, link->to};
    uint64_t airtime = link_share(link, flow);

    model->stamp++;
    for (size_t i = 0; i < 2 && link->sharing == SHARING_PORT; i++)
        charge(
            model, ends[i],
            (struct toll){account, share(flow->rate_kbps, model->vertices[ends[i]].port_kbps), 0});
    if (link->sharing != SHARING_RADIO)
        return;

    /* The sender's neighbours defer to the frame, and the receiver's must not send over it. */
    charge(model, link->from, (struct toll){account, airtime, 0});
    charge_around(model, link->from, 1, (struct toll){account, airtime, 0});
    charge_around(model, link->to, 1,
                  (struct toll){account, airtime, airtime * HIDDEN_PERCENT / 100});
    for (size_t i = 0; i < 2; i++)
        charge_around(model, ends[i], 2, (struct toll){account, 0, airtime * FAINT_PERCENT / 100});
}

static void charge_flow(struct model *model, const struct qos_flow *flow, enum account account)
{
    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link =
            find_link(model, flow->vertices[hop], flow->vertices[hop + 1]);

        if (!link)
            continue;
        charge_hop(model, link, flow, account);
        if (account == RESERVED) {
            lane_of(model, link)->reserved += link_share(link, flow);
            model->vertices[link->from].carries = model->vertices[link->to].carries = link;
            model->vertices[link->from].sends |= link->sharing == SHARING_RADIO;
        }
    }
}

static void index_links(struct model *model)
{
    struct vertex *vertices = model->vertices;

    FOR_EACH (link, model->space->links) {
        vertices[link->from].first_link++;
        vertices[link->to].first_link++;
    }
    for (uint32_t i = 0; i < model->space->vertex_count; i++)
        vertices[i + 1].first_link += vertices[i].first_link;

    FOR_EACH (link, model->space->links) {
        struct vertex *ends[] = {&vertices[link->from], &vertices[link->to]};

        for (size_t i = 0; i < 2; i++) {
            model->by_vertex[--ends[i]->first_link] = (uint32_t)(link - model->space->links.items);
            if (link->sharing == SHARING_PORT)
                ends[i]->port_kbps = MAX(ends[i]->port_kbps, link->weight.width_kbps);
        }
    }
}

static bool model_build(struct model *model, const struct qos_airspace *space)
{
    *model = (struct model){
        .space = space,
        .vertices = calloc(space->vertex_count + 1, sizeof(*model->vertices)),
        .lanes = calloc(space->links.count + 1, sizeof(*model->lanes)),
        .by_vertex = calloc(2 * space->links.count + 1, sizeof(*model->by_vertex)),
        .graph.vertex_count = space->vertex_count,
        .graph.edges.items = calloc(space->links.count + 1, sizeof(struct qos_edge)),
        .graph.edges.count = space->links.count,
    };
    if (!model->vertices || !model->lanes || !model->by_vertex || !model->graph.edges.items)
        return false;
    index_links(model);
    FOR_EACH (flow, space->flows)
        charge_flow(model, flow, RESERVED);
    charge_flow(model, &space->replaced, REPLACED);
    return true;
}

static void model_free(struct model *model)
{
    free(model->vertices);
    free(model->lanes);
    free(model->by_vertex);
    ARRAY_FREE(model->graph.edges);
}

/* Real-time traffic as measured on a link, less that of the flow in question. */
static uint64_t measured(const struct model *model, const struct qos_link *link)
{
    const struct qos_flow *replaced = &model->space->replaced;
    uint64_t taken = WHOLE * link->taken_permille / PERMILLE;
    uint64_t own =
        MAX(model->vertices[link->from].taken[REPLACED], model->vertices[link->to].taken[REPLACED]);

    /* A full link hides how much more was offered, so nothing can be taken off. */
    if (link->taken_permille >= PERMILLE)
        return taken;
    for (size_t hop = 0; hop < replaced->hops; hop++)
        if (replaced->vertices[hop] == link->from && replaced->vertices[hop + 1] == link->to)
            own = MAX(own, link_share(link, replaced));
    return taken - MIN(own, taken);
}

/* How much of a link's time is spoken for. Admitted flows that are sending are measured too. */
static uint64_t occupied(const struct model *model, const struct qos_link *link)
{
    uint64_t reserved = lane_of(model, link)->reserved;

    if (link->sharing != SHARING_DUPLEX)
        reserved = MAX(reserved, MAX(model->vertices[link->from].taken[RESERVED],
                                     model->vertices[link->to].taken[RESERVED]));
    return MAX(reserved, measured(model, link));
}

/* Shares are taken at a fixed rate, so that what fits does not depend on what was asked. */
static struct qos_flow unit_flow(const struct qos_flow *flow)
{
    struct qos_flow unit = *flow;

    unit.rate_kbps = 1000;
    unit.radio_kbps =
        (uint32_t)MIN((uint64_t)flow->radio_kbps * 1000 / MAX(flow->rate_kbps, 1), 100000);
    return unit;
}

static uint64_t limit_of(const struct qos_link *link)
{
    return link->sharing == SHARING_RADIO ? RADIO_LIMIT : WIRE_LIMIT;
}

static uint32_t room_kbps(uint64_t limit, uint64_t used, uint64_t unit_share)
{
    return unit_share ? (uint32_t)MIN((limit - MIN(used, limit)) * 1000 / unit_share, UINT32_MAX)
                      : UINT32_MAX;
}

static void bound(struct qos_answer *answer, const struct qos_link *link, uint64_t used,
                  uint64_t unit_share)
{
    uint32_t fits_kbps = room_kbps(limit_of(link), used, unit_share);

    answer->bears_kbps = MIN(answer->bears_kbps, room_kbps(WHOLE, used, unit_share));
    if (fits_kbps < answer->fits_kbps) {
        answer->fits_kbps = fits_kbps;
        answer->bottleneck_from = link->from;
        answer->bottleneck_to = link->to;
    }
}

static uint64_t burden(const struct vertex *vertex, enum account account, bool sends)
{
    return vertex->taken[account] + (sends ? vertex->collisions[account] : 0);
}

static void bound_by_hop(const struct model *model, struct qos_answer *answer,
                         const struct qos_link *link, const struct qos_flow *unit)
{
    const uint32_t ends[] = {link->from, link->to};
    uint64_t seen = measured(model, link);

    bound(answer, link, MAX(lane_of(model, link)->reserved, seen), link_share(link, unit));
    for (size_t i = 0; i < 2 && link->sharing != SHARING_DUPLEX; i++) {
        const struct vertex *end = &model->vertices[ends[i]];
        bool sends = end->sends || (i == 0 && link->sharing == SHARING_RADIO);

        bound(answer, link, MAX(burden(end, RESERVED, sends), seen), burden(end, ADDED, sends));
    }
}

/* Nor may the flow crowd out one that it disturbs. */
static void bound_by_others(const struct model *model, struct qos_answer *answer)
{
    for (uint32_t i = 0; i < model->space->vertex_count; i++) {
        const struct vertex *other = &model->vertices[i];

        if (other->carries)
            bound(answer, other->carries, burden(other, RESERVED, other->sends),
                  burden(other, ADDED, other->sends));
    }
}

static struct qos_answer assess(struct model *model, const struct qos_flow *flow,
                                uint32_t max_delay_us)
{
    struct qos_answer answer = {.flow = *flow, .fits_kbps = UINT32_MAX, .bears_kbps = UINT32_MAX};
    struct qos_flow unit = unit_flow(flow);
    uint64_t delay_us = 0;

    for (uint32_t i = 0; i < model->space->vertex_count; i++)
        model->vertices[i].taken[ADDED] = model->vertices[i].collisions[ADDED] = 0;
    charge_flow(model, &unit, ADDED);

    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link =
            find_link(model, flow->vertices[hop], flow->vertices[hop + 1]);

        if (!link)
            return (struct qos_answer){.verdict = VERDICT_NO_PATH};
        delay_us += link->delay_us;
        bound_by_hop(model, &answer, link, &unit);
    }
    bound_by_others(model, &answer);
    answer.delay_us = (uint32_t)MIN(delay_us, UINT32_MAX);
    answer.verdict = answer.delay_us > max_delay_us       ? VERDICT_TOO_SLOW
                     : answer.fits_kbps < flow->rate_kbps ? VERDICT_TOO_NARROW
                                                          : VERDICT_FITS;
    return answer;
}

struct qos_answer qos_assess(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct model model;

    if (model_build(&model, space))
        answer = assess(&model, flow, max_delay_us);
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
        uint64_t free_share = limit_of(link) - MIN(occupied(model, link), limit_of(link));
        uint64_t free_kbps = link->weight.width_kbps * free_share / WHOLE;

        lane_of(model, link)->cost = prune && link_share(link, flow) > free_share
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

        struct qos_answer answer = assess(model, &proposal.flow, max_delay_us);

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
            answer = assess(&model, flow, max_delay_us);
        if (answer.verdict != VERDICT_FITS)
            answer = try_paths(&model, flow, destination, max_delay_us, true);

        /* Without pruning, the paths tried do not depend on the rate: what they offer holds. */
        if (answer.verdict != VERDICT_FITS)
            answer = try_paths(&model, flow, destination, max_delay_us, false);
    }
    model_free(&model);
    return answer;
}
