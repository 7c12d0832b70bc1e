/*
 * A flow's path. Its hops take time from each other, so a path's cost is no sum over its links, and
 * the best way to a relay need not begin the best way past it. The search therefore grows paths
 * hop by hop and keeps several to each vertex: a beam search.
 */
#include "conflicts.h"

/* The cheapest paths kept to each vertex. One more place holds the quickest, for a delay bound. */
#define BEAM     4
#define QUICKEST BEAM

/* Hops further apart than this seldom interfere. The verdict on a whole path counts them too. */
#define WINDOW 4

/* The limit of one search's memory and time: 9 MB. It is enough for some 5,000 vertices. */
#define MAX_PATHS 65536

/* A refusal offers the best rate on the paths that suit this rate, and then the rates found. */
#define FIRST_GUESS_KBPS 1000
#define GUESSES          3

struct path {
    const struct qos_link *link; /* the last; NULL for the path without hops */
    uint32_t before;             /* the path without that link */
    uint32_t hops;
    uint64_t delay_us;
    double cost;
    struct burden recent[WINDOW]; /* of the last link, and those before it */
};

/* Indices of paths; 0, the source's own, stands for none. */
struct beam {
    uint32_t paths[BEAM + 1];
};

struct offer {
    double alone;       /* what the link adds to any path's cost at least */
    double share, harm; /* of the flow on a link; 0 until they are needed */
};

struct search {
    struct conflicts *graph;
    const struct qos_flow *flow;
    uint32_t destination, max_delay_us;
    struct beam *beams;
    struct offer *offers;
    ARRAY(struct path) paths;
    ARRAY(uint32_t) waiting; /* a binary heap of the paths to be extended, the cheapest first */
};

static const struct offer *offer_of(struct search *search, const struct qos_link *link)
{
    struct offer *offer = &search->offers[link - search->graph->space->links.items];

    if (offer->share <= 0) {
        offer->share = conflicts_share(link, search->flow);
        offer->harm = conflicts_harm(search->graph, link, offer->share);

        struct burden burden = conflicts_before(search->graph, link);

        conflicts_impose(search->graph, &burden, link, link, offer->share);
        offer->alone = offer->harm + conflicts_cost(search->graph, link, &burden);
    }
    return offer;
}

static struct path extend(struct search *search, uint32_t index, const struct qos_link *link)
{
    const struct path *old = &search->paths.items[index], *earlier = old;
    const struct offer *offer = offer_of(search, link);
    struct path path = {link,
                        index,
                        old->hops + 1,
                        old->delay_us + link->delay_us,
                        old->cost + offer->harm,
                        {conflicts_before(search->graph, link)}};

    conflicts_impose(search->graph, &path.recent[0], link, link, offer->share);
    for (size_t i = 0; i < MIN(old->hops, WINDOW); i++) {
        const struct qos_link *hop = earlier->link;
        struct burden burden = old->recent[i];

        conflicts_impose(search->graph, &path.recent[0], link, hop, offer_of(search, hop)->share);
        conflicts_impose(search->graph, &burden, hop, link, offer->share);
        path.cost += conflicts_cost(search->graph, hop, &burden) -
                     conflicts_cost(search->graph, hop, &old->recent[i]);
        if (i + 1 < WINDOW)
            path.recent[i + 1] = burden;
        earlier = &search->paths.items[earlier->before];
    }
    path.cost += conflicts_cost(search->graph, link, &path.recent[0]);
    return path;
}

static bool passes(const struct search *search, const struct path *path, uint32_t vertex)
{
    for (; path->link; path = &search->paths.items[path->before])
        if (path->link->from == vertex)
            return true;
    return false;
}

static bool is_cheaper(const struct search *search, double cost, uint32_t than)
{
    return !than || cost < search->paths.items[than].cost;
}

/* Whether a path of at least this cost could still be among the best, here and at the end. */
static bool is_promising(const struct search *search, double cost, uint32_t vertex)
{
    return is_cheaper(search, cost, search->beams[vertex].paths[BEAM - 1]) &&
           (search->destination == QOS_NONE ||
            is_cheaper(search, cost, search->beams[search->destination].paths[BEAM - 1]));
}

static bool wait_turn(struct search *search, uint32_t index)
{
    size_t hole = search->waiting.count;
    double cost = search->paths.items[index].cost;

    if (!ARRAY_PUSH(search->waiting, index))
        return false;

    uint32_t *heap = search->waiting.items;

    for (; hole && is_cheaper(search, cost, heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
        heap[hole] = heap[(hole - 1) / 2];
    heap[hole] = index;
    return true;
}

static uint32_t next_turn(struct search *search)
{
    const struct path *paths = search->paths.items;
    uint32_t *heap = search->waiting.items, first = heap[0], last = heap[--search->waiting.count];
    size_t hole = 0;

    for (size_t child = 1; child < search->waiting.count; hole = child, child = 2 * hole + 1) {
        child += child + 1 < search->waiting.count &&
                 paths[heap[child + 1]].cost < paths[heap[child]].cost;
        if (paths[heap[child]].cost >= paths[last].cost)
            break;
        heap[hole] = heap[child];
    }
    heap[hole] = last;
    return first;
}

static bool try_link(struct search *search, uint32_t index, const struct qos_link *link)
{
    const struct path *old = &search->paths.items[index];
    uint32_t *kept = search->beams[link->to].paths, added = (uint32_t)search->paths.count;
    uint64_t delay_us = old->delay_us + link->delay_us;
    bool quickest = search->max_delay_us != UINT32_MAX &&
                    (!kept[QUICKEST] || delay_us < search->paths.items[kept[QUICKEST]].delay_us);
    bool in_time = delay_us <= search->max_delay_us;

    if ((!quickest &&
         !(in_time && is_promising(search, old->cost + offer_of(search, link)->alone, link->to))) ||
        passes(search, old, link->to) || added >= MAX_PATHS)
        return true;

    struct path path = extend(search, index, link);
    bool cheap = in_time && is_promising(search, path.cost, link->to);
    size_t place = BEAM - 1;

    if (quickest)
        kept[QUICKEST] = added;
    for (; cheap && place && is_cheaper(search, path.cost, kept[place - 1]); place--)
        kept[place] = kept[place - 1];
    if (cheap)
        kept[place] = added;
    return !(cheap || quickest) || (ARRAY_PUSH(search->paths, path) && wait_turn(search, added));
}

static bool is_kept(const struct search *search, uint32_t index, uint32_t vertex)
{
    for (size_t i = 0; i <= QUICKEST; i++)
        if (search->beams[vertex].paths[i] == index)
            return true;
    return false;
}

/* False when memory is short. Free the search either way. */
static bool search_run(struct search *search)
{
    const struct conflicts *graph = search->graph;
    bool ok;

    search->beams = scratch_alloc(graph->space->vertex_count + 1, sizeof(*search->beams));
    search->offers = scratch_alloc(graph->space->links.count + 1, sizeof(*search->offers));
    ok = search->beams && search->offers && ARRAY_PUSH(search->paths, (struct path){0}) &&
         wait_turn(search, 0);

    while (ok && search->waiting.count) {
        uint32_t index = next_turn(search);
        const struct path *path = &search->paths.items[index];
        uint32_t end = path->link ? path->link->to : search->flow->vertices[0];

        if (end == search->destination || path->hops == FLOW_MAX_HOPS ||
            !is_kept(search, index, end))
            continue;
        FOR_EACH_LEAVING (position, &graph->map, end)
            ok = ok && try_link(search, index, link_at(&graph->map, position));
    }
    return ok;
}

static void search_free(struct search *search)
{
    free(search->beams);
    free(search->offers);
    ARRAY_FREE(search->paths);
    ARRAY_FREE(search->waiting);
}

static struct qos_flow flow_along(const struct search *search, const struct qos_flow *like,
                                  uint32_t index)
{
    const struct path *path = &search->paths.items[index];
    struct qos_flow flow = *like;

    for (flow.hops = path->hops; path->link; path = &search->paths.items[path->before]) {
        flow.vertices[path->hops] = path->link->to;
        flow.channels_mhz[path->hops - 1] = (uint16_t)path->link->channel_mhz;
    }
    return flow;
}

typedef bool preference(const struct qos_answer *a, const struct qos_answer *b);

static bool costs_less(const struct qos_answer *a, const struct qos_answer *b)
{
    return b->verdict == VERDICT_NO_PATH || a->cost < b->cost;
}

static bool fits_better(const struct qos_answer *a, const struct qos_answer *b)
{
    if (a->verdict != b->verdict)
        return a->verdict == VERDICT_FITS ||
               (b->verdict != VERDICT_FITS && a->verdict > b->verdict);
    if (a->verdict == VERDICT_FITS)
        return a->cost < b->cost;
    return a->verdict == VERDICT_TOO_SLOW ? a->delay_us < b->delay_us : a->fits_kbps > b->fits_kbps;
}

/* Runs a search, and gives the preferred verdict for `flow` on the paths that it finds. */
static struct qos_answer best_of(struct search search, const struct qos_flow *flow,
                                 preference *prefer)
{
    struct qos_answer best = {.verdict = search_run(&search) ? VERDICT_NO_PATH : VERDICT_NO_MEMORY};

    for (size_t i = 0; i <= QUICKEST && best.verdict != VERDICT_NO_MEMORY; i++) {
        uint32_t index = search.beams[search.destination].paths[i];

        if (!index)
            continue;

        struct qos_flow found = flow_along(&search, flow, index);
        struct qos_answer answer = conflicts_assess(search.graph, &found, search.max_delay_us);

        if (prefer(&answer, &best))
            best = answer;
    }
    search_free(&search);
    return best;
}

struct qos_answer qos_assess(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct conflicts graph;

    if (conflicts_build(&graph, space))
        answer = conflicts_assess(&graph, flow, max_delay_us);
    conflicts_free(&graph);
    return answer;
}

struct qos_answer qos_choose(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t destination)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct conflicts graph;

    if (conflicts_build(&graph, space))
        answer = best_of((struct search){&graph, flow, destination, .max_delay_us = UINT32_MAX},
                         flow, costs_less);
    conflicts_free(&graph);
    return answer;
}

bool qos_choose_all(const struct qos_airspace *space, const struct qos_flow *flow,
                    void (*visit)(void *context, const struct qos_flow *path), void *context)
{
    struct conflicts graph;
    struct search search = {&graph, flow, QOS_NONE, .max_delay_us = UINT32_MAX};
    bool ok = conflicts_build(&graph, space) && search_run(&search);

    for (uint32_t vertex = 0; ok && vertex < space->vertex_count; vertex++) {
        if (search.beams[vertex].paths[0]) {
            struct qos_flow path = flow_along(&search, flow, search.beams[vertex].paths[0]);

            visit(context, &path);
        }
    }
    search_free(&search);
    conflicts_free(&graph);
    return ok;
}

static struct qos_flow at_rate(const struct qos_flow *flow, uint32_t rate_kbps)
{
    struct qos_flow scaled = *flow;
    uint64_t radio_kbps = (uint64_t)flow->radio_kbps * rate_kbps / MAX(flow->rate_kbps, 1);

    scaled.rate_kbps = rate_kbps;
    scaled.radio_kbps = (uint32_t)MIN(radio_kbps, UINT32_MAX);
    return scaled;
}

/* The paths tried here do not depend on the rate that was asked for, so what they offer holds. */
static struct qos_answer roomiest(struct search search, const struct qos_flow *flow)
{
    struct qos_answer best = {.verdict = VERDICT_NO_PATH};
    struct qos_flow guess = at_rate(flow, FIRST_GUESS_KBPS);

    search.flow = &guess;
    for (unsigned i = 0; i < GUESSES && best.verdict != VERDICT_FITS; i++) {
        struct qos_answer answer = best_of(search, flow, fits_better);

        if (fits_better(&answer, &best))
            best = answer;
        if (answer.verdict != VERDICT_TOO_NARROW)
            break;
        guess = at_rate(flow, MAX(answer.fits_kbps, 1));
    }
    return best;
}

struct qos_answer qos_admit(const struct qos_airspace *space, const struct qos_flow *flow,
                            uint32_t destination, uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct conflicts graph;
    struct search search = {&graph, flow, destination, .max_delay_us = max_delay_us};

    if (conflicts_build(&graph, space)) {
        if (flow->hops)
            answer = conflicts_assess(&graph, flow, max_delay_us);
        if (answer.verdict != VERDICT_FITS)
            answer = best_of(search, flow, fits_better);
        if (answer.verdict != VERDICT_FITS)
            answer = roomiest(search, flow);
    }
    conflicts_free(&graph);
    return answer;
}
