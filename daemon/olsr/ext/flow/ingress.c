/* The path of a flow that enters the mesh here: setting it up, announcing it, and watching it. */
#include "parts.h"

/*
 * A path is flooded twice, and then refreshed. Where no PATH comes back, as through relays of an
 * earlier release, the floods alone carry the pins, and are repeated more.
 */
#define FIRST_REPEAT_MS     100
#define CONFIRMED_REPEAT_MS 600
#define REFRESH_MS          6000
#define VALIDITY_MS         20000
#define WITHDRAWAL_MS       1000 /* for which the end of a flow is repeated */

/* A flood goes this much further than the path, to the ingresses whose flows it may disturb. */
#define FLOOD_MARGIN_HOPS 10

#define SETUP_TRIES        6
#define URGENT_SETUP_TRIES 3 /* for a flow that has no working path to stay on */
#define SETUP_GAP_MS       40

/* Time for a flood to pin a path before packets take it. */
#define FLOOD_LEAD_MS 100

#define PROBE_GAP_MS        2000
#define DOUBT_GAP_MS        300
#define UNANSWERED_GAP_MS   10000 /* on a path that has never answered */
#define UNANSWERED_IN_A_ROW 4

/* A path is tried once it has carried a flow for this long. */
#define TRIAL_AFTER_MS 900

/* What each link of a path that does not answer is taken to lose of its attempts. */
#define SILENT_LOSS_PERMILLE 600

/* From this pace on a flow has frames waiting behind each other, and is aggregated. */
#define AGGREGATED_PER_S 100

const char *flow_label(const struct olsr *node, const struct addr *addr, struct addr_text *spare)
{
    const char *name = olsr_name_of(node, addr);

    *spare = addr_text(addr);
    return name[0] ? name : spare->text;
}

struct ingress *ingress_find(const struct olsr *node, const struct wire_flow *flow)
{
    FOR_EACH (ingress, node->flows.ingresses)
        if (flow_same_ends(&ingress->demand, flow))
            return ingress;
    return NULL;
}

struct ingress *ingress_get(struct olsr *node, const struct wire_flow *flow)
{
    struct flow_state *flows = &node->flows;
    struct ingress *ingress = ingress_find(node, flow);

    if (ingress && ingress->state != INGRESS_ENDED)
        return ingress;
    if (!ingress && !ARRAY_RESERVE(flows->ingresses, flows->ingresses.count + 1))
        return NULL;
    if (!ingress)
        ingress = &flows->ingresses.items[flows->ingresses.count++];
    *ingress = (struct ingress){
        .demand = *flow,
        .max_delay_us = UINT32_MAX,
        .state = INGRESS_UNPINNED,
        .review_at = node->now,
        .flood_at = TIME_NEVER,
        .probe_at = TIME_NEVER,
        .seen_at = node->now,
    };
    timer_arm(node, TIMER_FLOWS, node->now);
    return ingress;
}

/* Announcing */

static void flood(struct olsr *node, struct ingress *ingress, const struct reservation *own)
{
    struct wire_message *message = output_begin(
        node, MESSAGE_FLOW, (uint8_t)(own->path.count + FLOOD_MARGIN_HOPS), VALIDITY_MS);
    uint32_t gap_ms = ingress->flood_gap_ms;

    if (ingress->answered && own->flow.rate_kbps)
        gap_ms = gap_ms ? REFRESH_MS : CONFIRMED_REPEAT_MS;
    else
        gap_ms = MIN(MAX(3 * gap_ms, FIRST_REPEAT_MS), REFRESH_MS * 2 / 3);
    ingress->flood_gap_ms = gap_ms;
    ingress->flood_at =
        own->flow.radio_kbps || gap_ms < WITHDRAWAL_MS ? after_interval(node, gap_ms) : TIME_NEVER;
    if (node->profile->native && reservation_write(message, &own->flow, &own->path)) {
        output_send(node, NULL);
        output_flush(node, NULL);
    }
}

static struct reservation *announce(struct olsr *node, struct ingress *ingress,
                                    const struct wire_flow *flow, const struct flow_path *path)
{
    struct reservation *own = reservation_store(
        node, &(struct reservation){.flow = *flow, .path = *path, .expires_at = TIME_NEVER});

    ingress->flood_gap_ms = 0;
    if (own)
        flood(node, ingress, own);
    return own;
}

static struct wire_flow new_version(struct olsr *node, struct wire_flow flow)
{
    flow.serial = ++node->flows.serial;
    return flow;
}

/* The rest of the mesh is in place, or is to follow from the flood. */
static struct reservation *commit(struct olsr *node, struct ingress *ingress,
                                  const struct wire_flow *flow,
                                  const struct admission_result *result, bool answered)
{
    const struct reservation *old = reservation_find(node, OURSELVES, flow);

    if (ingress->state != INGRESS_PINNED || !old || !flow_same_path(&old->path, &result->path)) {
        evidence_restart(&ingress->evidence);
        ingress->report_at = 0;
        ingress->moves += ingress->pinned_at || ingress->moved_because[0];
        ingress->pinned_at = MAX(node->now, 1);
        ingress->answered = answered;
        ingress->complaint = COMPLAINT_NONE;
    }
    ingress->state = INGRESS_PINNED;
    ingress->result = *result;
    ingress->unanswered = 0;
    ingress->probe_at = node->now + PROBE_GAP_MS / 2;
    return announce(node, ingress, flow, &result->path);
}

static void cancel_move(struct olsr *node, const struct ingress *ingress)
{
    if (flow_same_ends(&node->flows.move.flow, &ingress->demand))
        node->flows.move.tries = 0;
}

void ingress_pin(struct olsr *node, struct ingress *ingress, const struct admission_result *result)
{
    struct wire_flow flow = new_version(node, ingress->demand);

    cancel_move(node, ingress);
    signalling_probe(node, &flow, &result->path, true, false);
    commit(node, ingress, &flow, result, false);
}

/* The path stays in a withdrawal, so that the nodes on it pass that on. */
void ingress_withdraw(struct olsr *node, struct ingress *ingress, enum ingress_state state)
{
    const struct reservation *old = reservation_find(node, OURSELVES, &ingress->demand);
    struct wire_flow flow = new_version(node, ingress->demand);

    cancel_move(node, ingress);
    ingress->state = state;
    ingress->complaint = COMPLAINT_NONE;
    ingress->probe_at = TIME_NEVER;

    /* The airtime of a flow that waits stays, since its packets keep coming. */
    flow.rate_kbps = 0;
    if (state == INGRESS_ENDED)
        flow.radio_kbps = 0;
    if (old)
        announce(node, ingress, &flow, &old->path);
    timer_arm(node, TIMER_FLOWS, node->now);
}

/* Moving */

static void try_setup(struct olsr *node)
{
    struct move *move = &node->flows.move;

    /* The flow's own queue backs off beside a hidden sender, and the control queue passes a
     * backlog. */
    signalling_probe(node, &move->flow, &move->result.path, true, move->tries % 3 != 1);
    move->retry_at =
        node->now + (SETUP_GAP_MS << move->tries / 2) + 2 * move->result.answer.delay_us / 1000;
    move->tries++;
    timer_arm(node, TIMER_FLOWS, move->retry_at);
}

void ingress_move(struct olsr *node, struct ingress *ingress, const struct admission_result *result)
{
    node->flows.move = (struct move){.flow = new_version(node, ingress->demand), .result = *result};
    try_setup(node);
}

static void blame_all(struct olsr *node, const struct flow_path *path, uint32_t loss_permille)
{
    for (size_t hop = 0; hop < path->count; hop++)
        conflict_graph_learn(node, path, hop, TRIAL_SILENT, loss_permille);
}

/* Nodes that sent CHANNELS know PATH too. */
static bool would_answer(const struct olsr *node, const struct flow_path *path)
{
    for (size_t i = 0; i < path->count; i++)
        if (!channels_known_of(node, &path->hops[i].node))
            return false;
    return true;
}

/* Some nodes may have taken up the new path, so the old one is set up again. */
static void abandon_move(struct olsr *node, struct ingress *ingress)
{
    node->flows.move.tries = 0;
    ingress->review_at = node->now;
    if (ingress->state == INGRESS_PINNED) {
        ingress->unanswered = MAX(ingress->unanswered, 1);
        ingress->probe_at = node->now + DOUBT_GAP_MS;
    }
    timer_arm(node, TIMER_FLOWS, node->now);
}

static void run_move(struct olsr *node)
{
    struct move *move = &node->flows.move;
    struct ingress *ingress = move->tries ? ingress_find(node, &move->flow) : NULL;
    const struct flow_path *path = &move->result.path;

    if (!ingress)
        return;
    bool optional = ingress->state == INGRESS_PINNED && ingress->complaint != COMPLAINT_BROKEN &&
                    would_answer(node, path);

    if (move->retry_at > node->now) {
        timer_arm(node, TIMER_FLOWS, move->retry_at);
    } else if (move->tries < (optional ? SETUP_TRIES : URGENT_SETUP_TRIES)) {
        try_setup(node);
    } else if (optional) {
        blame_all(node, path, SILENT_LOSS_PERMILLE * 2 / 3);
        abandon_move(node, ingress);
    } else {
        struct reservation *own = commit(node, ingress, &move->flow, &move->result, false);

        move->tries = 0;
        if (own && ingress->pinned_at == node->now)
            own->former_until = node->now + FLOOD_LEAD_MS;
        ingress->unanswered = 1;
        ingress->probe_at = node->now + DOUBT_GAP_MS;
    }
}

/* Watching */

static void complain(struct olsr *node, struct ingress *ingress, enum complaint complaint,
                     size_t hop)
{
    if (complaint > ingress->complaint) {
        ingress->complaint = complaint;
        ingress->blamed_hop = hop;
        ingress->act_at = ingress->review_at = node->now;
    }
    timer_arm(node, TIMER_FLOWS, node->now);
}

/* The share of attempts that fail on a hop, as its sender reports. */
static uint32_t hop_loss_permille(const struct olsr *node, const struct flow_path *path,
                                  const struct wire_path *reply, size_t hop)
{
    return 10U * (hop ? reply->reports[reply->report_count - hop].loss_percent
                      : link_attempt_loss(flow_link_to(node, &path->hops[0])));
}

static void take_counts(struct ingress *ingress, const struct flow_path *path,
                        const struct wire_path *reply, time_ms at)
{
    uint32_t trip_ms = (uint16_t)((uint16_t)at - reply->stamp);

    if (reply->stamp)
        ingress->evidence.delay_us = MAX(trip_ms * 500, 100);
    for (size_t hop = 0; hop < reply->report_count; hop++) {
        const struct wire_path_report *report = &reply->reports[reply->report_count - 1 - hop];

        evidence_note_received(&ingress->evidence, hop, hop + 1 == path->count, report->packets,
                               at - (time_ms)report->age * WIRE_AGE_STEP_MS);
    }
}

static void take_report(struct olsr *node, struct ingress *ingress, const struct flow_path *path)
{
    const struct wire_path *reply = &ingress->report;
    struct fault fault = {0};

    take_counts(ingress, path, reply, ingress->report_at);
    ingress->report_at = 0;
    if (reply->report_count == path->count) {
        ingress->answered = true;
        ingress->unanswered = 0;
        if (reply->stamp)
            ingress->probe_at = after_interval(node, PROBE_GAP_MS);
    }

    enum finding finding = evidence_judge(&ingress->evidence, reply->report_count, &fault);

    if (finding != FINDING_GOOD)
        log_printf(&node->host.log, LEVEL_DEBUG, "the flow to %s %s %.0f %% on hop %zu",
                   addr_text(&ingress->demand.destination).text,
                   finding == FINDING_BAD ? "loses" : "may lose", 100 * fault.share, fault.hop + 1);
    if (finding == FINDING_DOUBTFUL)
        schedule(&ingress->probe_at, node->now + DOUBT_GAP_MS);
    if (finding == FINDING_BAD) {
        conflict_graph_learn(node, path, fault.hop, TRIAL_FAILED,
                             qos_attempt_loss_permille(fault.share));
        complain(node, ingress, COMPLAINT_SUFFERS, fault.hop);
    } else if (node->now - ingress->pinned_at >= TRIAL_AFTER_MS &&
               node->now - ingress->seen_at < TRIAL_AFTER_MS && ingress->evidence.sent_count) {
        for (size_t hop = 0; hop < reply->report_count; hop++)
            conflict_graph_learn(node, path, hop,
                                 evidence_is_clean(&ingress->evidence, hop) ? TRIAL_CLEAN
                                                                            : TRIAL_DOUBTFUL,
                                 hop_loss_permille(node, path, reply, hop));
    }
    timer_arm(node, TIMER_FLOWS, ingress->probe_at);
}

static void take_setup(struct olsr *node, const struct wire_path *reply)
{
    struct move *move = &node->flows.move;
    struct ingress *ingress = ingress_find(node, &move->flow);
    const struct flow_path *path = &move->result.path;

    if (reply->broken && reply->report_count < path->count) {
        conflict_graph_learn(node, path, reply->report_count, TRIAL_BROKEN, PERMILLE);
        abandon_move(node, ingress);
    } else if (reply->report_count == path->count) {
        move->tries = 0;
        commit(node, ingress, &move->flow, &move->result, true);

        /* Loss is measured from these counts. On a first path, they wait for a count of ours. */
        if (ingress->evidence.sent_count || !counts_hurry(&node->flows.counts, node->now)) {
            take_counts(ingress, path, reply, node->now);
        } else {
            ingress->report = *reply;
            ingress->report.stamp = 0;
            ingress->report_at = node->now;
        }
    }
}

void ingress_receive(struct olsr *node, const struct wire_message *reply)
{
    const struct move *move = &node->flows.move;

    if (move->tries && move->flow.serial == reply->flow.serial) {
        take_setup(node, &reply->path);
        return;
    }

    struct reservation *own = reservation_numbered(node, OURSELVES, reply->flow.serial);
    struct ingress *ingress = own ? ingress_find(node, &own->flow) : NULL;
    size_t reach = reply->path.report_count;

    if (!ingress || ingress->state != INGRESS_PINNED || !reach || reach > own->path.count)
        return;
    if (!reply->path.broken) {
        ingress->report = reply->path;
        ingress->report_at = node->now;

        /* The sender may just have paused, which only a fresh count can show. */
        if (!counts_hurry(&node->flows.counts, node->now))
            take_report(node, ingress, &own->path);
    } else if (reach < own->path.count) {
        own->state = reply->path.bypassed ? own->state : HOP_CUT;
        conflict_graph_learn(node, &own->path, reach, TRIAL_BROKEN, PERMILLE);
        complain(node, ingress, COMPLAINT_BROKEN, reach);
    }
}

void ingress_note_count(struct olsr *node, struct ingress *ingress)
{
    const struct reservation *own = reservation_find(node, OURSELVES, &ingress->demand);

    if (own && own->lately && !ingress->automatic)
        ingress->seen_at = node->now;
    if (own && own->packets)
        evidence_note_sent(&ingress->evidence, own->packets, node->now);
    if (own && ingress->report_at && ingress->state == INGRESS_PINNED)
        take_report(node, ingress, &own->path);
}

/*
 * A probe shows a flow's delay best in the flow's own queue. But one that waits there behind a
 * call's packet starts an aggregation session, and the call can stall while that is set up.
 */
static bool probes_in_own_queue(const struct reservation *own)
{
    return !own->path.hops[0].channel_mhz ||
           own->flow.rate_kbps * 125ULL >= (uint64_t)AGGREGATED_PER_S * own->flow.packet_bytes;
}

/* A node that does not answer may have missed the flood, so the next probe sets the path up. */
static void probe(struct olsr *node, struct ingress *ingress, struct reservation *own)
{
    bool expected = ingress->answered || would_answer(node, &own->path);

    if (expected && ingress->unanswered && ingress->unanswered % UNANSWERED_IN_A_ROW == 0) {
        blame_all(node, &own->path, SILENT_LOSS_PERMILLE);
        complain(node, ingress, COMPLAINT_SUFFERS, OFF_PATH);
    }
    if (expected && ingress->unanswered)
        own->flow = new_version(node, own->flow);
    signalling_probe(node, &own->flow, &own->path, ingress->unanswered > 0,
                     (ingress->unanswered % 2 == 0) == probes_in_own_queue(own));
    ingress->probe_at = node->now + (!expected                                   ? UNANSWERED_GAP_MS
                                     : ingress->unanswered < UNANSWERED_IN_A_ROW ? DOUBT_GAP_MS
                                                                                 : PROBE_GAP_MS);
    ingress->unanswered++;
}

static void run_one(struct olsr *node, struct ingress *ingress, struct reservation *own)
{
    const struct move *move = &node->flows.move;

    if (ingress->state == INGRESS_PINNED && own->state != HOP_WHOLE &&
        ingress->complaint != COMPLAINT_BROKEN)
        complain(node, ingress, COMPLAINT_BROKEN, 0);
    if (take_timer(node, &ingress->flood_at))
        flood(node, ingress, own);
    if (ingress->probe_at <= node->now && move->tries && flow_same_ends(&move->flow, &own->flow))
        ingress->probe_at = node->now + DOUBT_GAP_MS;
    if (take_timer(node, &ingress->probe_at) && node->profile->native)
        probe(node, ingress, own);
    timer_arm(node, TIMER_FLOWS, MIN(ingress->flood_at, ingress->probe_at));
}

void ingress_run(struct olsr *node)
{
    struct flow_state *flows = &node->flows;
    size_t kept = 0;

    run_move(node);
    FOR_EACH (ingress, flows->ingresses) {
        struct reservation *own = reservation_find(node, OURSELVES, &ingress->demand);

        if (own)
            run_one(node, ingress, own);
        if (ingress->state != INGRESS_ENDED || (own && ingress->flood_at != TIME_NEVER)) {
            flows->ingresses.items[kept++] = *ingress;
        } else if (own) {
            own->expires_at = node->now;
            timer_arm(node, TIMER_FLOWS, node->now);
        }
    }
    flows->ingresses.count = kept;
    if (!kept)
        ARRAY_FREE(flows->ingresses);
}
