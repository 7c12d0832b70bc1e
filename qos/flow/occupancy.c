#include "occupancy.h"

/*
 * A radio takes turns with the senders that it hears. Those that it cannot hear collide with it at
 * its receiver, which costs more: this much of their airtime if the receiver hears them, and if
 * they are near enough to share two neighbours with it. Both are fitted to 802.11 in ns-3.
 */
#define HIDDEN_PERCENT 250
#define FAINT_PERCENT  350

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

uint64_t flow_share(const struct qos_link *link, const struct qos_flow *flow)
{
    return share(link->sharing == SHARING_RADIO ? flow->radio_kbps : flow->rate_kbps,
                 link->weight.width_kbps);
}

static void charge_hop(struct model *model, const struct qos_link *link,
                       const struct qos_flow *flow, enum account account)
{
    struct vertex *ends[] = {&model->vertices[link->from], &model->vertices[link->to]};

    if (account == RESERVED)
        lane_of(model, link)->reserved += flow_share(link, flow);
    if (link->sharing == SHARING_RADIO)
        ends[0]->sent[account] += flow_share(link, flow);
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

bool model_build(struct model *model, const struct qos_airspace *space)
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

void model_free(struct model *model)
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
            own = MAX(own, flow_share(link, replaced));
    return taken - MIN(own, taken);
}

uint64_t model_occupied(struct model *model, const struct qos_link *link)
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

    bound(answer, link, MAX(lane_of(model, link)->reserved, seen), flow_share(link, unit));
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

struct qos_answer model_assess(struct model *model, const struct qos_flow *flow,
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
