#include "conflicts.h"

/* Admission keeps a little time back, because queues grow without it. */
#define LIMIT 0.9

/*
 * A radio takes turns with the senders that it hears. A hidden sender collides with it at its
 * receiver, which costs this much of that sender's airtime: frames overlap from either end, and the
 * retry backs off. Fitted to 802.11a in ns-3.
 */
#define HIDDEN_FACTOR 2.5

/*
 * A sender spoils frames at half as far again as it can be heard. The chance that it is so near to
 * a receiver grows with the neighbours that the two have in common. These are the steps for the
 * first, second and third, from the overlap of two discs with six to eight nodes in each.
 */
static const double near_steps[] = {0.45, 0.3, 0.25};

/* Seven attempts lose 3 % of the packets if each fails 6 times in 10. That counts as full. */
#define LOSS_FACTOR 1.5
#define MOST_LOSS   0.7

/* What a frame costs besides its bytes: preamble, gaps, mean backoff and acknowledgement. */
#define OFDM_OVERHEAD_US  190
#define DSSS_OVERHEAD_US  860
#define SLOWEST_OFDM_KBPS 6000
#define MAC_BYTES         38
#define FULL_BYTES        1500

double qos_airtime(uint32_t flow_kbps, uint32_t packet_bytes, uint32_t rate_kbps)
{
    double bytes = packet_bytes ? packet_bytes : FULL_BYTES;
    double frame_us = (rate_kbps < SLOWEST_OFDM_KBPS ? DSSS_OVERHEAD_US : OFDM_OVERHEAD_US) +
                      (bytes + MAC_BYTES) * 8000 / MAX(rate_kbps, 1);

    return flow_kbps / (8000 * bytes) * frame_us;
}

/* Who hears whom */

#define FOR_EACH_LEAVING(position, graph, vertex)                                                  \
    for (uint32_t position = (graph)->vertices[vertex].first_link;                                 \
         (position) < (graph)->vertices[(vertex) + 1].first_link; (position)++)

static int compare_pairs(const void *left, const void *right)
{
    const struct pair *a = left, *b = right;

    return a->first != b->first ? COMPARE(a->first, b->first) : COMPARE(a->second, b->second);
}

static bool hears(const struct conflicts *graph, uint32_t a, uint32_t b)
{
    uint32_t low = graph->vertices[a].first_heard, high = graph->vertices[a + 1].first_heard;

    while (low < high) {
        uint32_t middle = (low + high) / 2, found = graph->heard.items[middle].second;

        if (found == b)
            return true;
        if (found < b)
            low = middle + 1;
        else
            high = middle;
    }
    return a == b;
}

static uint32_t heard_count(const struct conflicts *graph, uint32_t vertex)
{
    return graph->vertices[vertex + 1].first_heard - graph->vertices[vertex].first_heard;
}

/* The chance that two radios which do not hear each other are near enough to interfere. */
static double nearness(const struct conflicts *graph, uint32_t a, uint32_t b)
{
    uint32_t few = heard_count(graph, a) < heard_count(graph, b) ? a : b, many = a ^ b ^ few;
    double chance = 0;
    size_t common = 0;

    for (uint32_t i = graph->vertices[few].first_heard;
         i < graph->vertices[few + 1].first_heard && common < ARRAY_SIZE(near_steps); i++)
        if (hears(graph, many, graph->heard.items[i].second))
            chance += near_steps[common++];
    return chance;
}

static bool share_channel(uint32_t a_mhz, uint32_t b_mhz)
{
    return a_mhz == b_mhz || !a_mhz || !b_mhz;
}

const struct qos_link *conflicts_hop(const struct conflicts *graph, const struct qos_flow *flow,
                                     size_t hop)
{
    const struct qos_link *widest = NULL;

    FOR_EACH_LEAVING(position, graph, flow->vertices[hop])
    {
        const struct qos_link *link = conflicts_link_at(graph, position);

        if (link->to != flow->vertices[hop + 1])
            continue;
        if (link->channel_mhz == flow->channels_mhz[hop])
            return link;
        if (share_channel(link->channel_mhz, flow->channels_mhz[hop]) &&
            (!widest || link->weight.width_kbps > widest->weight.width_kbps))
            widest = link;
    }
    return widest;
}

/* Other networks */

static double busy_at(const struct conflicts *graph, uint32_t vertex, uint32_t channel_mhz)
{
    FOR_EACH_LEAVING(position, graph, vertex)
    {
        const struct qos_link *link = conflicts_link_at(graph, position);

        if (link->rate_kbps && link->channel_mhz == channel_mhz)
            return link->busy_permille / (double)PERMILLE;
    }
    return 0;
}

/*
 * The airtime of other traffic that reaches a link's receiver and not its sender. What the
 * receiver's neighbours hear may reach it too, by the same steps as for a sender of the mesh.
 */
static double hidden_airtime(const struct conflicts *graph, const struct qos_link *link)
{
    double loudest[ARRAY_SIZE(near_steps)] = {0}, near = 0;

    for (uint32_t i = graph->vertices[link->to].first_heard;
         i < graph->vertices[link->to + 1].first_heard; i++) {
        double busy = busy_at(graph, graph->heard.items[i].second, link->channel_mhz);

        for (size_t rank = 0; rank < ARRAY_SIZE(loudest); rank++) {
            double quieter = MIN(busy, loudest[rank]);

            loudest[rank] = MAX(busy, loudest[rank]);
            busy = quieter;
        }
    }
    for (size_t rank = 0; rank < ARRAY_SIZE(loudest); rank++)
        near += near_steps[rank] * loudest[rank];

    /* Two radios that hear the same sender differ by up to a third in what they measure. */
    double heard = 1.5 * link->busy_permille / PERMILLE;

    return MAX(MAX(near, busy_at(graph, link->to, link->channel_mhz)) - heard, 0);
}

/* Burdens */

static struct link_state *state_of(const struct conflicts *graph, const struct qos_link *link)
{
    return &graph->states[link - graph->space->links.items];
}

static double unseen_airtime(const struct conflicts *graph, const struct qos_link *link)
{
    return link->rate_kbps && !link->tried ? hidden_airtime(graph, link) : 0;
}

double conflicts_share(struct conflicts *graph, const struct qos_link *link,
                       const struct qos_flow *flow)
{
    struct link_state *state = state_of(graph, link);

    if (!link->rate_kbps)
        return (double)(link->sharing == SHARING_RADIO ? flow->radio_kbps : flow->rate_kbps) /
               MAX(link->weight.width_kbps, 1);
    if (state->attempts <= 0) {
        double unseen = unseen_airtime(graph, link);
        double loss = MAX(link->loss_permille / (double)PERMILLE, unseen);

        state->attempts = 1 / (1 - MIN(loss, MOST_LOSS));
    }
    return state->attempts * qos_airtime(flow->rate_kbps, flow->packet_bytes, link->rate_kbps);
}

static void impose_on_radio(const struct conflicts *graph, struct burden *burden,
                            const struct qos_link *victim, uint32_t sender, double share)
{
    if (hears(graph, victim->from, sender)) {
        burden->of[0] += share;
        burden->of[1] += share;
    } else {
        burden->of[0] +=
            HIDDEN_FACTOR * share *
            (hears(graph, victim->to, sender) ? 1 : nearness(graph, victim->to, sender));
    }
}

void conflicts_impose(const struct conflicts *graph, struct burden *burden,
                      const struct qos_link *victim, const struct qos_link *used, double share)
{
    const uint32_t ends[] = {victim->from, victim->to};

    if (victim->sharing != used->sharing)
        return;
    if (victim->sharing == SHARING_RADIO) {
        if (share_channel(victim->channel_mhz, used->channel_mhz))
            impose_on_radio(graph, burden, victim, used->from, share);
        return;
    }
    if (victim == used)
        burden->of[0] += share;
    for (size_t i = 0; i < ARRAY_SIZE(ends) && victim->sharing == SHARING_PORT; i++)
        if (ends[i] == used->from || ends[i] == used->to)
            burden->of[1 + i] +=
                share * used->weight.width_kbps / MAX(graph->vertices[ends[i]].port_kbps, 1);
}

static double strain_of(const struct burden *burden)
{
    return MAX(MAX(burden->of[0], burden->of[1]), burden->of[2]);
}

/* What a flow adds to a link's burden. */
static struct burden burden_from(struct conflicts *graph, const struct qos_link *victim,
                                 const struct qos_flow *flow)
{
    struct burden burden = {0};

    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link = conflicts_hop(graph, flow, hop);

        if (link)
            conflicts_impose(graph, &burden, victim, link, conflicts_share(graph, link, flow));
    }
    return burden;
}

/* Real-time traffic as measured on a link, less that of the flow in question. */
static double measured(struct conflicts *graph, const struct qos_link *link)
{
    double taken = link->taken_permille / (double)PERMILLE;

    /* A full link hides how much more was offered, so nothing can be taken off. */
    if (!link->taken_permille || link->taken_permille >= PERMILLE)
        return taken;

    struct burden own = burden_from(graph, link, &graph->space->replaced);

    return taken - strain_of(&own);
}

struct burden conflicts_before(struct conflicts *graph, const struct qos_link *link)
{
    struct link_state *state = state_of(graph, link);
    struct burden *burden = &state->before;

    if (state->known)
        return *burden;
    state->known = true;
    FOR_EACH (index, graph->loaded)
        conflicts_impose(graph, burden, link, &graph->space->links.items[*index],
                         graph->states[*index].share);

    double seen = measured(graph, link), busy = link->busy_permille / (double)PERMILLE;
    double lost = LOSS_FACTOR * link->loss_permille / PERMILLE;

    for (size_t i = 0; i < RESOURCES; i++)
        burden->of[i] = MAX(burden->of[i], seen);
    if (link->sharing == SHARING_RADIO) {
        burden->of[0] += busy + HIDDEN_FACTOR * unseen_airtime(graph, link);
        burden->of[1] += busy + lost;
    } else {
        burden->of[0] += lost;
    }
    return *burden;
}

double conflicts_cost(const struct qos_link *link, const struct burden *burden)
{
    double strain = strain_of(burden);

    /* Where nothing but a width is known, retries are not in the shares. */
    return strain * strain * strain * strain *
           (link->rate_kbps ? 1 : (double)link->weight.etx / ETX_ONE);
}

static double harm_to(struct conflicts *graph, const struct qos_link *victim,
                      const struct burden *added)
{
    struct burden before = conflicts_before(graph, victim), after = before;

    for (size_t i = 0; i < RESOURCES; i++)
        after.of[i] += added->of[i];
    return state_of(graph, victim)->flows *
           (conflicts_cost(victim, &after) - conflicts_cost(victim, &before));
}

double conflicts_harm(struct conflicts *graph, const struct qos_link *link, double share)
{
    double harm = 0;

    FOR_EACH (index, graph->loaded) {
        const struct qos_link *victim = &graph->space->links.items[*index];
        struct burden added = {0};

        conflicts_impose(graph, &added, victim, link, share);
        if (strain_of(&added) > 0)
            harm += harm_to(graph, victim, &added);
    }
    return harm;
}

/* The verdict */

static uint32_t room_kbps(double limit, double used, double share_per_kbps)
{
    double kbps = MAX(limit - used, 0) / share_per_kbps + 1e-6;

    return kbps < UINT32_MAX ? (uint32_t)kbps : UINT32_MAX;
}

static void bound(struct conflicts *graph, struct qos_answer *answer, const struct qos_link *link,
                  const struct burden *added)
{
    struct burden before = conflicts_before(graph, link);

    for (size_t i = 0; i < RESOURCES; i++) {
        if (added->of[i] <= 0)
            continue;

        double per_kbps = added->of[i] / MAX(answer->flow.rate_kbps, 1);
        uint32_t fits_kbps = room_kbps(LIMIT, before.of[i], per_kbps);

        answer->bears_kbps = MIN(answer->bears_kbps, room_kbps(1, before.of[i], per_kbps));
        if (fits_kbps < answer->fits_kbps) {
            answer->fits_kbps = fits_kbps;
            answer->bottleneck_from = link->from;
            answer->bottleneck_to = link->to;
        }
    }
}

struct qos_answer conflicts_assess(struct conflicts *graph, const struct qos_flow *flow,
                                   uint32_t max_delay_us)
{
    struct qos_answer answer = {.flow = *flow, .fits_kbps = UINT32_MAX, .bears_kbps = UINT32_MAX};
    uint64_t delay_us = 0;

    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link = conflicts_hop(graph, flow, hop);

        if (!link)
            return (struct qos_answer){.verdict = VERDICT_NO_PATH};

        struct burden added = burden_from(graph, link, flow), all = conflicts_before(graph, link);

        for (size_t i = 0; i < RESOURCES; i++)
            all.of[i] += added.of[i];
        delay_us += link->delay_us;
        answer.cost += conflicts_cost(link, &all);
        answer.strain = MAX(answer.strain, strain_of(&all));
        bound(graph, &answer, link, &added);
    }

    /* Nor may the flow crowd out one that it disturbs. */
    FOR_EACH (index, graph->loaded) {
        const struct qos_link *victim = &graph->space->links.items[*index];
        struct burden added = burden_from(graph, victim, flow);

        if (strain_of(&added) <= 0)
            continue;
        answer.cost += harm_to(graph, victim, &added);
        bound(graph, &answer, victim, &added);
    }
    answer.delay_us = (uint32_t)MIN(delay_us, UINT32_MAX);
    answer.verdict = answer.delay_us > max_delay_us       ? VERDICT_TOO_SLOW
                     : answer.fits_kbps < flow->rate_kbps ? VERDICT_TOO_NARROW
                                                          : VERDICT_FITS;
    return answer;
}

/* Building */

static bool list_links(struct conflicts *graph)
{
    const struct qos_airspace *space = graph->space;

    if (!ARRAY_RESERVE(graph->by_sender, space->links.count) ||
        !ARRAY_RESERVE(graph->heard, 2 * space->links.count))
        return false;
    FOR_EACH (link, space->links) {
        struct vertex *from = &graph->vertices[link->from], *to = &graph->vertices[link->to];

        graph->by_sender.items[graph->by_sender.count++] =
            (struct pair){link->from, (uint32_t)(link - space->links.items)};
        if (link->sharing == SHARING_RADIO) {
            graph->heard.items[graph->heard.count++] = (struct pair){link->from, link->to};
            graph->heard.items[graph->heard.count++] = (struct pair){link->to, link->from};
        } else if (link->sharing == SHARING_PORT) {
            from->port_kbps = MAX(from->port_kbps, link->weight.width_kbps);
            to->port_kbps = MAX(to->port_kbps, link->weight.width_kbps);
        }
    }
    ARRAY_SORT(graph->by_sender, compare_pairs);
    ARRAY_SORT(graph->heard, compare_pairs);
    return true;
}

static void index_lists(struct conflicts *graph)
{
    struct vertex *vertices = graph->vertices;
    size_t kept = 0;

    FOR_EACH (pair, graph->heard)
        if (!kept || compare_pairs(pair, &graph->heard.items[kept - 1]) != 0)
            graph->heard.items[kept++] = *pair;
    graph->heard.count = kept;

    FOR_EACH (pair, graph->by_sender)
        vertices[pair->first + 1].first_link++;
    FOR_EACH (pair, graph->heard)
        vertices[pair->first + 1].first_heard++;
    for (uint32_t i = 0; i < graph->space->vertex_count; i++) {
        vertices[i + 1].first_link += vertices[i].first_link;
        vertices[i + 1].first_heard += vertices[i].first_heard;
    }
}

static bool load_flow(struct conflicts *graph, const struct qos_flow *flow)
{
    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link = conflicts_hop(graph, flow, hop);

        if (!link)
            continue;
        if (!state_of(graph, link)->flows++ &&
            !ARRAY_PUSH(graph->loaded, (uint32_t)(link - graph->space->links.items)))
            return false;

        double share = conflicts_share(graph, link, flow);

        state_of(graph, link)->share += share;
    }
    return true;
}

bool conflicts_build(struct conflicts *graph, const struct qos_airspace *space)
{
    *graph = (struct conflicts){
        .space = space,
        .vertices = scratch_alloc(space->vertex_count + 1, sizeof(*graph->vertices)),
        .states = scratch_alloc(space->links.count + 1, sizeof(*graph->states)),
    };
    if (!graph->vertices || !graph->states || !list_links(graph))
        return false;
    index_lists(graph);
    FOR_EACH (flow, space->flows)
        if (!load_flow(graph, flow))
            return false;
    return true;
}

void conflicts_free(struct conflicts *graph)
{
    free(graph->vertices);
    free(graph->states);
    ARRAY_FREE(graph->by_sender);
    ARRAY_FREE(graph->heard);
    ARRAY_FREE(graph->loaded);
}
