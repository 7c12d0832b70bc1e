/*
 * Admission. Each hop of each flow takes a share of the time of the links around it, and a
 * path fits while no link that carries a flow is occupied beyond a limit. That is not a sum over
 * links, so no search finds it directly: paths are proposed by cost and then assessed, and each
 * failure makes the links around its bottleneck dearer.
 */
#include "qolsr/admission.h"

/* Shares of time, in fixed point. A little is kept back, because queues grow without it. */
#define WHOLE (UINT64_C(1) << 30)
#define LIMIT (WHOLE / 100 * 90)

/*
 * A radio takes turns with the senders that it hears. Those that it cannot hear collide with it at
 * its receiver, which costs more: this much of their airtime if the receiver hears them, and if
 * they are near enough to share two neighbours with it. Both are fitted to 802.11 in ns-3.
 */
#define HIDDEN_PERCENT 250
#define FAINT_PERCENT  350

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
    uint32_t first_link;      /* in `by_vertex` */
    uint32_t port_kbps;       /* what its ports carry in all: no link at it is wider */
    uint64_t taken[ACCOUNTS]; /* of its ports */
    uint64_t sent[ACCOUNTS];  /* airtime */
    uint32_t stamp;           /* of the last look around that counted it */
    uint32_t seen_stamp, seen_via;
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

static void charge_hop(struct model *model, const struct qos_link *link,
                       const struct qos_flow *flow, enum account account)
{
    struct vertex *ends[] = {&model->vertices[link->from], &model->vertices[link->to]};

    if (account == RESERVED)
        lane_of(model, link)->reserved += link_share(link, flow);
    if (link->sharing == SHARING_RADIO)
        ends[0]->sent[account] += link_share(link, flow);
    for (size_t i = 0; i < 2 && link->sharing == SHARING_PORT; i++)
        ends[i]->taken[account] += share(flow->rate_kbps, ends[i]->port_kbps);
}

static void charge_flow(struct model *model, const struct qos_flow *flow, enum account account)
{
    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link =
            find_link(model, flow->vertices[hop], flow->vertices[hop + 1]);

        if (link)
            charge_hop(model, link, flow, account);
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

/* The share of a link's or a port's time that each account takes. */
struct burden {
    uint64_t of[ACCOUNTS];
};

static void count_sender(struct model *model, struct burden *burden, uint32_t index,
                         unsigned percent)
{
    struct vertex *sender = &model->vertices[index];

    for (size_t account = 0; account < ACCOUNTS && sender->stamp != model->stamp; account++)
        burden->of[account] += sender->sent[account] * percent / 100;
    sender->stamp = model->stamp;
}

/* The vertex at the other end of a radio link; QOS_NONE for another kind. */
static uint32_t heard_at(const struct model *model, uint32_t index, uint32_t position)
{
    const struct qos_link *link = link_at(model, position);

    return link->sharing != SHARING_RADIO ? QOS_NONE : link->from == index ? link->to : link->from;
}

#define FOR_EACH_HEARD(other, model, index)                                                        \
    for (uint32_t other##_at = (model)->vertices[index].first_link, (other) = 0;                   \
         other##_at < (model)->vertices[(index) + 1].first_link; other##_at++)                     \
        if (((other) = heard_at(model, index, other##_at)) != QOS_NONE)

/* What the senders around a radio link cost it; without `collisions`, their airtime alone. */
static struct burden air_burden(struct model *model, const struct qos_link *link, bool collisions)
{
    struct burden burden = {0};

    model->stamp++;
    count_sender(model, &burden, link->from, 100);
    FOR_EACH_HEARD (near, model, link->from)
        count_sender(model, &burden, near, 100);
    FOR_EACH_HEARD (hidden, model, link->to)
        count_sender(model, &burden, hidden, collisions ? HIDDEN_PERCENT : 100);
    if (!collisions)
        return burden;

    FOR_EACH_HEARD (via, model, link->to) {
        FOR_EACH_HEARD (faint, model, via) {
            struct vertex *vertex = &model->vertices[faint];

            if (vertex->seen_stamp == model->stamp && vertex->seen_via != via)
                count_sender(model, &burden, faint, FAINT_PERCENT);
            vertex->seen_stamp = model->stamp;
            vertex->seen_via = via;
        }
    }
    return burden;
}

/* The time that an account takes around a link, at the busier end. */
static uint64_t taken_around(struct model *model, const struct qos_link *link, enum account account)
{
    if (link->sharing == SHARING_RADIO)
        return air_burden(model, link, false).of[account];
    if (link->sharing == SHARING_DUPLEX)
        return 0;
    return MAX(model->vertices[link->from].taken[account],
               model->vertices[link->to].taken[account]);
}

/* Real-time traffic as measured on a link, less that of the flow in question. */
static uint64_t measured(struct model *model, const struct qos_link *link)
{
    const struct qos_flow *replaced = &model->space->replaced;
    uint64_t taken = WHOLE * link->taken_permille / PERMILLE;

    /* A full link hides how much more was offered, so nothing can be taken off. */
    if (link->taken_permille >= PERMILLE || !taken)
        return taken;

    uint64_t own = taken_around(model, link, REPLACED);

    for (size_t hop = 0; hop < replaced->hops; hop++)
        if (replaced->vertices[hop] == link->from && replaced->vertices[hop + 1] == link->to)
            own = MAX(own, link_share(link, replaced));
    return taken - MIN(own, taken);
}

/* How much of a link's time is spoken for. Admitted flows that are sending are measured too. */
static uint64_t occupied(struct model *model, const struct qos_link *link)
{
    uint64_t around = link->sharing == SHARING_RADIO ? air_burden(model, link, true).of[RESERVED]
                                                     : taken_around(model, link, RESERVED);
    uint64_t seen = measured(model, link);

    return MAX(MAX(lane_of(model, link)->reserved, around), seen);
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

static uint32_t room_kbps(uint64_t limit, uint64_t used, uint64_t unit_share)
{
    return unit_share ? (uint32_t)MIN((limit - MIN(used, limit)) * 1000 / unit_share, UINT32_MAX)
                      : UINT32_MAX;
}

static void bound(struct qos_answer *answer, const struct qos_link *link, uint64_t used,
                  uint64_t unit_share)
{
    uint32_t fits_kbps = room_kbps(LIMIT, used, unit_share);

    answer->bears_kbps = MIN(answer->bears_kbps, room_kbps(WHOLE, used, unit_share));
    if (fits_kbps < answer->fits_kbps) {
        answer->fits_kbps = fits_kbps;
        answer->bottleneck_from = link->from;
        answer->bottleneck_to = link->to;
    }
}

static void bound_by_hop(struct model *model, struct qos_answer *answer,
                         const struct qos_link *link, const struct qos_flow *unit)
{
    const struct vertex *ends[] = {&model->vertices[link->from], &model->vertices[link->to]};
    uint64_t seen = measured(model, link);

    bound(answer, link, MAX(lane_of(model, link)->reserved, seen), link_share(link, unit));
    for (size_t i = 0; i < 2 && link->sharing == SHARING_PORT; i++)
        bound(answer, link, MAX(ends[i]->taken[RESERVED], seen), ends[i]->taken[ADDED]);
    if (link->sharing == SHARING_RADIO) {
        struct burden burden = air_burden(model, link, true);

        bound(answer, link, MAX(burden.of[RESERVED], seen), burden.of[ADDED]);
    }
}

/* Nor may the flow crowd out one that it disturbs. */
static void bound_by_others(struct model *model, struct qos_answer *answer)
{
    FOR_EACH (link, model->space->links) {
        if (link->sharing != SHARING_RADIO || !lane_of(model, link)->reserved)
            continue;

        struct burden burden = air_burden(model, link, true);

        bound(answer, link, burden.of[RESERVED], burden.of[ADDED]);
    }
}

static struct qos_answer assess(struct model *model, const struct qos_flow *flow,
                                uint32_t max_delay_us)
{
    struct qos_answer answer = {.flow = *flow, .fits_kbps = UINT32_MAX, .bears_kbps = UINT32_MAX};
    struct qos_flow unit = unit_flow(flow);
    uint64_t delay_us = 0;

    for (uint32_t i = 0; i < model->space->vertex_count; i++)
        model->vertices[i].taken[ADDED] = model->vertices[i].sent[ADDED] = 0;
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
        uint64_t used = occupied(model, link), free_share = LIMIT - MIN(used, LIMIT);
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
