/*
 * When a flow moves. It does so on a complaint: a broken link, packets that the far end misses, or
 * another path that is better by more than the noise. Each move makes it wait longer for the next.
 */
#include "parts.h"

#define REVIEW_MS 500

/* Searches are spaced by the size of the mesh, to keep them to a small share of the time. */
#define SEARCH_GAP_MS     10
#define TUPLES_PER_GAP_MS 20

/*
 * A path is better if it costs at most this much of the other. A cost is the fourth power of a
 * share, so half the cost is a fifth more room. A first pin costs no move, so less will do.
 */
#define CLEAR_GAIN  0.5
#define SLIGHT_GAIN 0.85

/*
 * On a radio the model is rough, so a gain must be greater, and worth 1.5 % of the packets. The
 * latter also holds for a flow that has suffered, which could otherwise go back to where it did.
 */
#define CLEAR_RADIO_GAIN 0.35
#define NOISE            0.04

/* A gain must last for a random time, so that one flow moves and the others see that. */
#define LEAST_PATIENCE_MS 300
#define PATIENCE_MS       900
#define URGENT_SPEEDUP    4 /* for a gain of twice the noise */

/* After another node's flow has moved, its effect is awaited for so long. */
#define OTHERS_MOVE_MS 300

/* The wait between moves triples each time. A great gain cuts it down to a tenth. */
#define LEAST_HOLD    0.1
#define FIRST_HOLD_MS 1000
#define MAX_HOLD_MS   32000
#define CALM_MS       60000 /* on one path, after which the wait is short again */

/* An admitted flow that took the last capacity by accident gives way sooner than an old one. */
#define YOUNG_MS          4000
#define YOUNG_PATIENCE_MS 1500
#define OLD_PATIENCE_MS   4000
#define MAX_RETRY_MS      16000

/* A measured rate is announced again when it is so far from the last one. */
#define RATE_STEP_PERCENT 35
#define RATE_GAP_MS       2000

bool flows_are_automatic(const struct olsr *node)
{
    enum metric metric = node->policies[CLASS_REALTIME].metric;

    return node->profile->native && node->settings.automatic_flows &&
           (metric == METRIC_WIDEST || metric == METRIC_CAPACITY);
}

static bool has_path(const struct admission_result *result)
{
    return result->answer.verdict != VERDICT_NO_PATH && result->answer.verdict != VERDICT_NO_MEMORY;
}

static bool is_better(const struct flow_options *options, double ratio, double noise)
{
    const struct admission_result *present = &options->present, *best = &options->best;

    if (!has_path(best) || !has_path(present))
        return has_path(best);
    return !flow_same_path(&present->path, &best->path) &&
           best->answer.cost < ratio * present->answer.cost - noise;
}

static bool takes_radio(const struct flow_path *path)
{
    for (size_t i = 0; i < path->count; i++)
        if (path->hops[i].channel_mhz)
            return true;
    return false;
}

static double clear_gain(const struct flow_options *options)
{
    return takes_radio(&options->present.path) ? CLEAR_RADIO_GAIN : CLEAR_GAIN;
}

static double noise_of(const struct ingress *ingress, const struct flow_path *path)
{
    return takes_radio(path) || ingress->suffered ? NOISE : 0;
}

static bool takes_link(const struct olsr *node, const struct flow_path *path,
                       const struct addr *from, const struct addr *to)
{
    for (size_t i = 0; i < path->count; i++)
        if (addr_equal(i ? &path->hops[i - 1].node : &node->address, from) &&
            addr_equal(&path->hops[i].node, to))
            return true;
    return false;
}

static void explain_move(const struct olsr *node, struct ingress *ingress,
                         const struct reservation *own, const struct flow_options *options)
{
    static const char *const reasons[][2] = {
        [COMPLAINT_NONE] = {"it has more room than on the ordinary route", ", which is narrowest"},
        [COMPLAINT_OUTDONE] = {"another path has more room", " than there was"},
        [COMPLAINT_STRAINED] = {"it no longer fitted", ""},
        [COMPLAINT_SUFFERS] = {"packets were lost or late", ""},
        [COMPLAINT_BROKEN] = {"its path broke", ""},
    };
    const char *const *reason = reasons[ingress->complaint];
    const struct addr *from = &options->present.bottleneck_from,
                      *to = &options->present.bottleneck_to;
    bool blamed = ingress->complaint >= COMPLAINT_SUFFERS;
    struct addr_text spare[2];

    if (blamed && ingress->blamed_hop < own->path.count) {
        from = reservation_node(node, own, ingress->blamed_hop);
        to = reservation_node(node, own, ingress->blamed_hop + 1);
    } else if (blamed || !takes_link(node, &options->present.path, from, to) ||
               takes_link(node, &options->best.path, from, to)) {
        from = NULL;
    }
    if (from)
        snprintf(ingress->moved_because, sizeof(ingress->moved_because),
                 "%s%s between %.39s and %.39s", reason[0], reason[1],
                 flow_label(node, from, &spare[0]), flow_label(node, to, &spare[1]));
    else
        snprintf(ingress->moved_because, sizeof(ingress->moved_because), "%s", reason[0]);
    log_printf(&node->host.log, LEVEL_INFO, "the flow to %s moves: %s",
               addr_text(&ingress->demand.destination).text, ingress->moved_because);
    log_printf(&node->host.log, LEVEL_DEBUG, "its cost falls from %.3g to %.3g",
               options->present.answer.cost, options->best.answer.cost);
}

static void wait_longer(const struct olsr *node, struct ingress *ingress, uint32_t most_ms)
{
    if (ingress->state == INGRESS_PINNED && node->now - ingress->pinned_at > CALM_MS)
        ingress->hold_ms = 0;
    ingress->hold_ms = MIN(MAX(3 * ingress->hold_ms, FIRST_HOLD_MS), most_ms);
}

static void move(struct olsr *node, struct ingress *ingress, const struct reservation *own,
                 const struct flow_options *options)
{
    explain_move(node, ingress, own, options);
    ingress->suffered |= ingress->complaint == COMPLAINT_SUFFERS;
    if (ingress->complaint != COMPLAINT_BROKEN)
        wait_longer(node, ingress, MAX_HOLD_MS);
    ingress_move(node, ingress, &options->best);
}

/* Ingresses that lost the same path must not all come back at the same moment. */
static void retry_later(struct olsr *node, struct ingress *ingress)
{
    wait_longer(node, ingress, MAX_RETRY_MS);
    ingress->review_at = soon(node, ingress->hold_ms) + ingress->hold_ms / 4;
}

static void give_up(struct olsr *node, struct ingress *ingress, const char *why)
{
    log_printf(&node->host.log, LEVEL_INFO, "the path of the flow to %s is %s",
               addr_text(&ingress->demand.destination).text, why);
    snprintf(ingress->moved_because, sizeof(ingress->moved_because), "its path was %s", why);
    retry_later(node, ingress);
    ingress_withdraw(node, ingress, INGRESS_UNPINNED);
}

/* Whether a complaint has stood for long enough. The first time, it is only noted. */
static bool has_lasted(struct olsr *node, struct ingress *ingress, enum complaint complaint,
                       time_ms until)
{
    if (ingress->complaint != complaint) {
        ingress->complaint = complaint;
        ingress->act_at = until;
    }

    time_ms settled_at = node->flows.reservations.moved_at + OTHERS_MOVE_MS;

    if (node->now >= ingress->act_at && node->now < settled_at)
        ingress->act_at = soon(node, OTHERS_MOVE_MS) + settled_at - node->now;
    schedule(&ingress->review_at, MAX(ingress->act_at, node->now + 1));
    return node->now >= ingress->act_at;
}

/* When a flow may move again: sooner, the more it stands to gain. */
static time_ms free_at(const struct ingress *ingress, const struct flow_options *options)
{
    double share = options->best.answer.cost / options->present.answer.cost / clear_gain(options);

    return ingress->pinned_at + (time_ms)(ingress->hold_ms * MIN(MAX(share, LEAST_HOLD), 1));
}

static bool rate_has_changed(const struct ingress *ingress, const struct reservation *own)
{
    uint64_t now_kbps = ingress->demand.rate_kbps, told_kbps = own->flow.rate_kbps;

    return 100 * MAX(now_kbps, told_kbps) > (100 + RATE_STEP_PERCENT) * MIN(now_kbps, told_kbps);
}

static void review_automatic(struct olsr *node, struct ingress *ingress,
                             const struct reservation *own, const struct flow_options *options)
{
    double noise = noise_of(ingress, &own->path);

    if (is_better(options, clear_gain(options), noise)) {
        uint32_t patience_ms = LEAST_PATIENCE_MS + random_below(&node->random, PATIENCE_MS);

        if (noise > 0 && is_better(options, clear_gain(options), 2 * noise))
            patience_ms /= URGENT_SPEEDUP;
        if (has_lasted(node, ingress, COMPLAINT_OUTDONE, node->now + patience_ms) &&
            node->now >= free_at(ingress, options))
            move(node, ingress, own, options);
        return;
    }
    ingress->complaint = COMPLAINT_NONE;
    if (rate_has_changed(ingress, own) && node->now >= ingress->rate_from) {
        ingress->rate_from = node->now + RATE_GAP_MS;
        ingress_pin(node, ingress, &options->present);
    }
}

static void review_admitted(struct olsr *node, struct ingress *ingress,
                            const struct reservation *own, const struct flow_options *options)
{
    const struct qos_answer *answer = &options->present.answer;
    time_ms patience_ms = node->now - ingress->pinned_at < YOUNG_MS
                              ? random_below(&node->random, YOUNG_PATIENCE_MS)
                              : OLD_PATIENCE_MS + random_below(&node->random, OLD_PATIENCE_MS);

    if (answer->bears_kbps >= own->flow.rate_kbps && answer->delay_us <= ingress->max_delay_us)
        ingress->complaint = COMPLAINT_NONE;
    else if (!has_lasted(node, ingress, COMPLAINT_STRAINED, node->now + patience_ms))
        return;
    else if (options->best.answer.verdict == VERDICT_FITS)
        move(node, ingress, own, options);
    else
        give_up(node, ingress, "overloaded");
}

/* An admitted flow takes only a path on which it fits. */
static bool is_allowed(const struct ingress *ingress, const struct admission_result *result)
{
    return ingress->automatic ? has_path(result) : result->answer.verdict == VERDICT_FITS;
}

static void review_pinned(struct olsr *node, struct ingress *ingress, const struct reservation *own)
{
    bool suffers = ingress->complaint == COMPLAINT_SUFFERS;
    struct flow_options options = conflict_graph_ask(node, &ingress->demand, ingress->max_delay_us,
                                                     ingress->automatic ? ASK_BEST
                                                     : suffers          ? ASK_NEW
                                                                        : ASK_ADMIT);

    if (options.present.answer.verdict == VERDICT_NO_MEMORY)
        return;
    if (!has_path(&options.present) && ingress->complaint != COMPLAINT_BROKEN) {
        ingress->complaint = COMPLAINT_BROKEN;
        ingress->blamed_hop = OFF_PATH;
    }
    ingress->result = options.present;

    if (ingress->complaint == COMPLAINT_BROKEN) {
        if (is_allowed(ingress, &options.best))
            move(node, ingress, own, &options);
        else
            give_up(node, ingress, "broken");
    } else if (suffers) {
        if (!is_allowed(ingress, &options.best) ||
            !is_better(&options, clear_gain(&options), noise_of(ingress, &own->path)))
            ingress->complaint = COMPLAINT_NONE;
        else if (has_lasted(node, ingress, COMPLAINT_SUFFERS, node->now) &&
                 node->now >= free_at(ingress, &options))
            move(node, ingress, own, &options);
    } else {
        (ingress->automatic ? review_automatic : review_admitted)(node, ingress, own, &options);
    }
}

static void review_unpinned(struct olsr *node, struct ingress *ingress)
{
    struct flow_options options = conflict_graph_ask(node, &ingress->demand, ingress->max_delay_us,
                                                     ingress->automatic ? ASK_BEST : ASK_ADMIT);

    ingress->result = options.best;
    if (!node->profile->native || !is_allowed(ingress, &options.best)) {
        retry_later(node, ingress);
    } else if (!ingress->automatic) {
        log_printf(&node->host.log, LEVEL_INFO, "the flow to %s is admitted again",
                   addr_text(&ingress->demand.destination).text);
        ingress_pin(node, ingress, &options.best);
    } else if (is_better(&options,
                         noise_of(ingress, &options.best.path) > 0 ? SLIGHT_GAIN : CLEAR_GAIN, 0)) {
        ingress->complaint = COMPLAINT_NONE;
        explain_move(node, ingress, NULL, &options);
        ingress_move(node, ingress, &options.best);
    } else {
        ingress_move(node, ingress, &options.present);
    }
}

/* The flow whose review is the most pressing; NULL if there is none. */
static struct ingress *next_in_line(const struct olsr *node)
{
    struct ingress *first = NULL;

    FOR_EACH (ingress, node->flows.ingresses) {
        if (ingress->state == INGRESS_ENDED)
            continue;
        if (ingress->review_at <= node->now && ingress->complaint == COMPLAINT_BROKEN)
            return ingress;
        if (!first || ingress->review_at < first->review_at)
            first = ingress;
    }
    return first;
}

void review_run(struct olsr *node)
{
    struct flow_state *flows = &node->flows;
    struct ingress *ingress = next_in_line(node);

    /* One flow moves at a time. The end of a move arms the timer. */
    if (!ingress || flows->move.tries)
        return;
    if (MAX(ingress->review_at, flows->search_from) > node->now) {
        timer_arm(node, TIMER_FLOWS, MAX(ingress->review_at, flows->search_from));
        return;
    }

    const struct reservation *own = reservation_find(node, OURSELVES, &ingress->demand);

    ingress->review_at = after_interval(node, REVIEW_MS);
    flows->search_from =
        node->now + SEARCH_GAP_MS + (time_ms)(node->tuples.count / TUPLES_PER_GAP_MS);
    if (ingress->state == INGRESS_PINNED && own)
        review_pinned(node, ingress, own);
    else
        review_unpinned(node, ingress);
    timer_arm(node, TIMER_FLOWS, flows->search_from);
}
