#include "conflicts.h"

#include <math.h>

/* Admission keeps a little time back, because queues grow without it. */
#define LIMIT 0.9

/*
 * A radio takes turns with the senders that it hears. A hidden sender collides with it at its
 * receiver, which costs this much of that sender's airtime: frames overlap from either end, and the
 * retry backs off. Fitted to 802.11a in ns-3.
 */
#define HIDDEN_FACTOR 2.5

/* Admission is a promise, so where signals are known it allows for retries and for doubt. */
#define CAUTIOUS_HEARD  1.3
#define CAUTIOUS_HIDDEN 4.0

/* In ns-3, a link whose attempts fail with a chance of p loses this times p^4 of its packets. */
#define PACKET_LOSS_FACTOR 0.35

/* It then loses 5 % at this p, which counts as full. */
#define MOST_LOSS 0.6

/*
 * The cost of a radio link follows the share of packets that it loses or delays. Its weights are
 * from a regression over the hops of random 802.11n meshes in ns-3, but the last is tuned on whole
 * runs.
 */
#define OVERLAP_WEIGHT      0.3  /* of p^4, for the chance p that a frame overlaps another */
#define HIDDEN_WEIGHT       0.8  /* a hidden sender's part in p */
#define HEARD_WEIGHT        0.3  /* senders that hear each other still pick the same slot */
#define DOUBLE_HITS         0.5  /* a frame that two others overlap fails only once */
#define LONG_FRAME_WEIGHT   0.05 /* one hidden frame may outlast all retries */
#define EXPOSURE_WEIGHT     0.6  /* so may another network's bursts */
#define LONG_BURST_WEIGHT   0.9  /* which grow with its load */
#define AGGREGATION_GAIN    0.8  /* a link with more flows aggregates, and retries for longer */
#define MOST_AGGREGATED     3
#define CROWDING_WEIGHT     1.1 /* a network that we hear presses all our senders into its gaps */
#define LEAST_GAPS          0.1 /* but yields some of its time */
#define BACKLOG_WEIGHT      0.9
#define AIRTIME_WEIGHT      0.02 /* of otherwise harmless paths, the shortest in airtime is best */
#define BUSY_AIRTIME_WEIGHT 0.5  /* and more so on a busy channel */

/* The parts of a burden. A radio has its time once as predicted, and once as its loss shows it. */
enum {
    LINE,
    SENDER_PORT,
    RECEIVER_PORT
};
enum {
    AIR_PREDICTED,
    AIR_MEASURED,
    AIR_COLLISIONS
};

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

uint32_t qos_attempt_loss_permille(double packet_loss)
{
    return (uint32_t)MIN(PERMILLE * sqrt(sqrt(packet_loss / PACKET_LOSS_FACTOR)), PERMILLE - 1);
}

static bool share_channel(uint32_t a_mhz, uint32_t b_mhz)
{
    return a_mhz == b_mhz || !a_mhz || !b_mhz;
}

const struct qos_link *conflicts_hop(const struct conflicts *graph, const struct qos_flow *flow,
                                     size_t hop)
{
    const struct qos_link *widest = NULL;

    FOR_EACH_LEAVING (position, &graph->map, flow->vertices[hop]) {
        const struct qos_link *link = link_at(&graph->map, position);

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

/* Burdens */

static struct link_state *state_of(const struct conflicts *graph, const struct qos_link *link)
{
    return &graph->states[link - graph->space->links.items];
}

static const struct exposure *exposure_of(const struct conflicts *graph,
                                          const struct qos_link *link)
{
    struct link_state *state = state_of(graph, link);

    if (!state->exposure_known && link->rate_kbps && !link->tried)
        state->exposure = earshot_exposure(&graph->map, link);
    state->exposure_known = true;
    return &state->exposure;
}

static double loss_of(const struct qos_link *link)
{
    return link->loss_permille / (double)PERMILLE;
}

double conflicts_share(const struct qos_link *link, const struct qos_flow *flow)
{
    if (!link->rate_kbps)
        return (double)(link->sharing == SHARING_RADIO ? flow->radio_kbps : flow->rate_kbps) /
               MAX(link->weight.width_kbps, 1);
    return qos_airtime(flow->rate_kbps, flow->packet_bytes, link->rate_kbps) /
           (1 - MIN(loss_of(link), MOST_LOSS));
}

static void impose_on_radio(const struct conflicts *graph, struct burden *burden,
                            const struct qos_link *victim, uint32_t sender, double share)
{
    bool heard = earshot_hears(&graph->map, victim->from, sender);
    double threat = heard ? 0 : earshot_threat(&graph->map, victim, sender);
    double expected = heard ? 1 : HIDDEN_FACTOR * threat;
    double cautious = heard ? CAUTIOUS_HEARD : CAUTIOUS_HIDDEN * sqrt(sqrt(threat));

    burden->of[AIR_PREDICTED] += share * (victim->rate_kbps ? cautious : expected);
    burden->of[heard ? AIR_MEASURED : AIR_COLLISIONS] += share * expected;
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
        burden->of[LINE] += share;
    for (size_t i = 0; i < ARRAY_SIZE(ends) && victim->sharing == SHARING_PORT; i++)
        if (ends[i] == used->from || ends[i] == used->to)
            burden->of[SENDER_PORT + i] +=
                share * used->weight.width_kbps / MAX(graph->map.vertices[ends[i]].port_kbps, 1);
}

static double strain_of(const struct burden *burden)
{
    return MAX(MAX(burden->of[0], burden->of[1]), burden->of[2]);
}

/* What a flow adds to a link's burden. */
static struct burden burden_from(const struct conflicts *graph, const struct qos_link *victim,
                                 const struct qos_flow *flow)
{
    struct burden burden = {0};

    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link = conflicts_hop(graph, flow, hop);

        if (link)
            conflicts_impose(graph, &burden, victim, link, conflicts_share(link, flow));
    }
    return burden;
}

/* Real-time traffic as measured on a link, less that of the flow in question. */
static double measured(const struct conflicts *graph, const struct qos_link *link)
{
    double taken = link->taken_permille / (double)PERMILLE;

    /* A full link hides how much more was offered, so nothing can be taken off. */
    if (!link->taken_permille || link->taken_permille >= PERMILLE)
        return taken;

    struct burden own = burden_from(graph, link, &graph->space->replaced);

    return taken - strain_of(&own);
}

/* The share of a link's time that its loss stands for. */
static double lost_share(const struct qos_link *link)
{
    return loss_of(link) * LIMIT / MOST_LOSS;
}

struct burden conflicts_before(struct conflicts *graph, const struct qos_link *link)
{
    struct link_state *state = state_of(graph, link);
    double *of = state->before.of;

    if (state->before_known)
        return state->before;
    state->before_known = true;
    FOR_EACH (index, graph->loaded)
        conflicts_impose(graph, &state->before, link, &graph->space->links.items[*index],
                         graph->states[*index].share);

    const struct exposure *exposure = exposure_of(graph, link);
    double seen = measured(graph, link), busy = link->busy_permille / (double)PERMILLE;

    if (link->sharing == SHARING_RADIO) {
        of[AIR_PREDICTED] = MAX(of[AIR_PREDICTED], seen) + busy +
                            HIDDEN_FACTOR * exposure->chance * exposure->airtime;
        of[AIR_MEASURED] = MAX(of[AIR_MEASURED], seen) + busy + lost_share(link);
    } else {
        for (size_t i = 0; i < RESOURCES; i++)
            of[i] = MAX(of[i], seen);
        of[LINE] += lost_share(link);
    }
    return state->before;
}

/* What another network costs, which a link's sender cannot hear. */
static double exposure_cost(const struct conflicts *graph, const struct qos_link *link)
{
    const struct exposure *exposure = exposure_of(graph, link);
    double bursts = exposure->airtime;

    return exposure->chance * bursts * (EXPOSURE_WEIGHT + LONG_BURST_WEIGHT * bursts * bursts) /
           (1 + AGGREGATION_GAIN * MIN(state_of(graph, link)->flows, MOST_AGGREGATED));
}

double conflicts_cost(const struct conflicts *graph, const struct qos_link *link,
                      const struct burden *burden)
{
    /* Where nothing but a width is known, retries are not in the shares. */
    if (!link->rate_kbps)
        return fourth(strain_of(burden)) * link->weight.etx / ETX_ONE;

    double busy = link->busy_permille / (double)PERMILLE;
    double gaps = MAX(1 - CROWDING_WEIGHT * busy, LEAST_GAPS);
    double airtime = burden->of[AIR_MEASURED] - busy - lost_share(link);
    double heard = airtime / gaps, hidden = burden->of[AIR_COLLISIONS] / gaps;
    double overlaps = HIDDEN_WEIGHT * hidden + HEARD_WEIGHT * heard;
    double predicted = OVERLAP_WEIGHT * fourth(overlaps / (1 + DOUBLE_HITS * overlaps)) +
                       LONG_FRAME_WEIGHT * hidden + exposure_cost(graph, link);

    return MAX(predicted, fourth(loss_of(link))) + fourth(BACKLOG_WEIGHT * airtime) +
           (AIRTIME_WEIGHT + BUSY_AIRTIME_WEIGHT * busy * busy) * heard;
}

static double harm_to(struct conflicts *graph, const struct qos_link *victim,
                      const struct burden *added)
{
    struct burden before = conflicts_before(graph, victim), after = before;

    for (size_t i = 0; i < RESOURCES; i++)
        after.of[i] += added->of[i];
    return state_of(graph, victim)->flows *
           (conflicts_cost(graph, victim, &after) - conflicts_cost(graph, victim, &before));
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
        answer.cost += conflicts_cost(graph, link, &all);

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

static bool load_flow(struct conflicts *graph, const struct qos_flow *flow)
{
    for (size_t hop = 0; hop < flow->hops; hop++) {
        const struct qos_link *link = conflicts_hop(graph, flow, hop);

        if (!link)
            continue;
        if (!state_of(graph, link)->flows++ &&
            !ARRAY_PUSH(graph->loaded, (uint32_t)(link - graph->space->links.items)))
            return false;
        state_of(graph, link)->share += conflicts_share(link, flow);
    }
    return true;
}

bool conflicts_build(struct conflicts *graph, const struct qos_airspace *space)
{
    *graph = (struct conflicts){
        space, .states = scratch_alloc(space->links.count + 1, sizeof(*graph->states))};
    if (!earshot_build(&graph->map, space) || !graph->states)
        return false;
    FOR_EACH (flow, space->flows)
        if (!load_flow(graph, flow))
            return false;
    return true;
}

void conflicts_free(struct conflicts *graph)
{
    earshot_free(&graph->map);
    free(graph->states);
    ARRAY_FREE(graph->loaded);
}
