/* This node's own flows: admitting them, keeping them reserved, and moving them when they must. */
#include "daemon/olsr/node.h"

/* A reservation is flooded in quick succession at first, and then at this pace. */
#define FIRST_REPEAT_MS 100
#define REFRESH_MS      4000
#define VALIDITY_MS     20000
#define WITHDRAWAL_MS   1000 /* for which the end of a flow is repeated */

#define REVIEW_MS 500

/* A flow that shares the last capacity by accident gives way soon; a settled one only later. */
#define YOUNG_MS          4000
#define YOUNG_PATIENCE_MS 1500
#define OLD_PATIENCE_MS   4000

#define FIRST_RETRY_MS 1000
#define MAX_RETRY_MS   16000

#define VOICE_MAX_KBPS 200
#define VOICE_BYTES    200
#define VIDEO_BYTES    1200
#define SMALL_BYTES    132
#define LARGE_BYTES    1500

static const struct addr ourselves = {0};

/* How many times the airtime of full-size packets these take, judged by our own radio links. */
static double airtime_factor(const struct olsr *node, uint32_t packet_bytes)
{
    double sum = 0;
    unsigned count = 0;

    FOR_EACH_LINK (link, node) {
        const uint32_t *goodput_kbps = link->radio.goodput_kbps;

        if (link->status != LINK_SYMMETRIC || !goodput_kbps[FRAME_SMALL] ||
            !goodput_kbps[FRAME_LARGE])
            continue;

        /* The time of an exchange is linear in the packet's size. */
        double small = (double)SMALL_BYTES / goodput_kbps[FRAME_SMALL];
        double large = (double)LARGE_BYTES / goodput_kbps[FRAME_LARGE];
        double exchange = small + (large - small) * ((double)packet_bytes - SMALL_BYTES) /
                                      (LARGE_BYTES - SMALL_BYTES);

        sum += exchange / packet_bytes * goodput_kbps[FRAME_LARGE];
        count++;
    }
    return count ? MIN(MAX(sum / count, 1), 100) : 1;
}

/* What all our flows between two addresses ask for together. */
struct demand {
    struct wire_flow flow;
    uint32_t max_delay_us;
};

static bool is_between(const struct olsr_flow_request *request, const struct wire_flow *flow)
{
    return addr_equal(&request->destination, &flow->destination) &&
           prefix_compare(&request->source, &flow->source) == 0;
}

static struct demand demand_of(const struct olsr *node, const struct addr *destination,
                               const struct prefix *source)
{
    struct demand demand = {{.destination = *destination, .source = *source}, UINT32_MAX};
    double rate_kbps = 0, radio_kbps = 0;

    FOR_EACH (own, node->flows.own) {
        const struct olsr_flow_request *request = &own->request;

        if (!is_between(request, &demand.flow))
            continue;
        rate_kbps += request->rate_kbps;
        radio_kbps += request->rate_kbps * airtime_factor(node, request->packet_bytes);
        if (request->max_delay_us)
            demand.max_delay_us = MIN(demand.max_delay_us, request->max_delay_us);
    }
    demand.flow.rate_kbps = (uint32_t)MIN(rate_kbps, UINT32_MAX);
    demand.flow.radio_kbps = (uint32_t)MIN(radio_kbps, UINT32_MAX);
    return demand;
}

static void flood(struct olsr *node, struct reservation *own)
{
    struct wire_message *message = output_begin(node, MESSAGE_FLOW, FLOOD_TTL, VALIDITY_MS);

    own->flood_gap_ms = MIN(MAX(3 * own->flood_gap_ms, FIRST_REPEAT_MS), REFRESH_MS);
    own->flood_at = own->flow.radio_kbps || own->flood_gap_ms < WITHDRAWAL_MS
                        ? after_interval(node, own->flood_gap_ms)
                        : TIME_NEVER;
    if (!ARRAY_RESERVE(message->entries, own->hops))
        return;
    message->flow = own->flow;
    for (size_t i = 0; i < own->hops; i++)
        message->entries.items[message->entries.count++] =
            (struct wire_entry){.addr = own->path[i], .ansn = (uint16_t)i};
    output_send(node, NULL);
    output_flush(node, NULL);
}

/* The path stays in a withdrawal, so that the nodes on it pass that on. */
static void announce(struct olsr *node, struct reservation *own, const struct wire_flow *flow)
{
    own->flow = *flow;
    own->flow.serial = ++node->flows.serial;
    own->flood_gap_ms = 0;
    own->strained_since = 0;
    flood(node, own);
    timer_arm(node, TIMER_FLOWS, node->now);
}

/* The airtime stays too, since the packets keep coming. */
static void withdraw(struct olsr *node, struct reservation *own)
{
    struct wire_flow waiting = own->flow;

    waiting.rate_kbps = 0;
    announce(node, own, &waiting);
}

static void reserve(struct olsr *node, struct reservation *own, const struct demand *demand,
                    const struct admission_result *result)
{
    own->hops = result->answer.flow.hops;
    memcpy(own->path, result->path, sizeof(own->path));
    own->result = *result;
    own->admitted_at = node->now;
    own->expires_at = own->retry_at = TIME_NEVER;
    announce(node, own, &demand->flow);
}

static const char *label(const struct olsr *node, const struct addr *addr, struct addr_text *spare)
{
    const char *name = olsr_name_of(node, addr);

    *spare = addr_text(addr);
    return name[0] ? name : spare->text;
}

static void explain(const struct olsr *node, struct olsr_flow_view *view, enum verdict verdict)
{
    struct addr_text spare[2];
    const char *from = label(node, &view->bottleneck_from, &spare[0]);
    const char *to = label(node, &view->bottleneck_to, &spare[1]);

    if (verdict == VERDICT_FITS || verdict == VERDICT_TOO_NARROW)
        snprintf(view->reason, sizeof(view->reason),
                 "%sthe bottleneck is %s -> %s, where %u kbit/s would fit",
                 verdict == VERDICT_FITS ? "" : "not enough bandwidth: ", from, to,
                 view->fits_kbps);
    else if (verdict == VERDICT_TOO_SLOW)
        snprintf(view->reason, sizeof(view->reason), "too slow: the quickest path takes %.1f ms",
                 view->delay_us / 1000.0);
    else if (verdict == VERDICT_NO_PATH)
        snprintf(view->reason, sizeof(view->reason), "no real-time path to %s of at most %d hops",
                 addr_text(&view->request.destination).text, FLOW_MAX_HOPS);
    else
        snprintf(view->reason, sizeof(view->reason), "memory is short");
}

static void describe(const struct olsr *node, const struct own_flow *own,
                     const struct admission_result *result, struct olsr_flow_view *view)
{
    const struct olsr_flow_request *request = &own->request;
    uint32_t others_kbps = demand_of(node, &request->destination, &request->source).flow.rate_kbps -
                           request->rate_kbps;

    *view = (struct olsr_flow_view){
        .own = true,
        .request = *request,
        .path = {node->address},
        .delay_us = result->answer.delay_us,
        .fits_kbps = result->answer.fits_kbps - MIN(others_kbps, result->answer.fits_kbps),
        .bottleneck_from = result->bottleneck_from,
        .bottleneck_to = result->bottleneck_to,
    };
    explain(node, view, result->answer.verdict);
}

static void show_path(struct olsr_flow_view *view, const struct reservation *reservation)
{
    view->pinned = reservation->flow.rate_kbps != 0;
    view->moves = reservation->moves;
    view->path_length = view->pinned ? reservation->hops + 1 : 0;
    memcpy(view->path + 1, reservation->path, sizeof(reservation->path));
}

static const char *obstacle(struct olsr *node, const struct olsr_flow_request *request)
{
    struct flow_state *flows = &node->flows;

    if (!node->profile->native)
        return "flows need wire = \"qolsr\"";
    if (request->destination.family != node->address.family ||
        (request->source.addr.family && request->source.addr.family != node->address.family))
        return "the addresses are not of the mesh's family";
    if (!request->rate_kbps || !addr_is_routable(&request->destination))
        return "a flow needs a rate, and a destination that can be routed";
    if (is_own_address(node, &request->destination))
        return "the destination is this node";
    if (flows->own.count >= OLSR_MAX_OWN_FLOWS)
        return "this node has 64 flows, which is the limit";
    if (!ARRAY_RESERVE(flows->own, flows->own.count + 1) ||
        !ARRAY_RESERVE(flows->reservations, flows->reservations.count + 1))
        return "memory is short";
    return NULL;
}

bool olsr_flow_add(struct olsr *node, const struct olsr_flow_request *request,
                   struct olsr_flow_view *answer, time_ms now)
{
    struct flow_state *flows = &node->flows;
    const char *refusal = obstacle(node, request);

    node->now = now;
    if (refusal) {
        *answer = (struct olsr_flow_view){.own = true, .request = *request};
        snprintf(answer->reason, sizeof(answer->reason), "%s", refusal);
        return false;
    }

    struct own_flow *flow = &flows->own.items[flows->own.count++];

    *flow = (struct own_flow){flows->last_id + 1, *request};
    if (!request->packet_bytes)
        flow->request.packet_bytes =
            request->rate_kbps <= VOICE_MAX_KBPS ? VOICE_BYTES : VIDEO_BYTES;

    struct demand demand = demand_of(node, &request->destination, &request->source);
    struct admission_result result =
        conflict_graph_admit(node, &demand.flow, demand.max_delay_us, true);
    struct reservation *own = reservation_find(node, &ourselves, &demand.flow);

    describe(node, flow, &result, answer);
    if (result.answer.verdict != VERDICT_FITS) {
        flows->own.count--;
        return false;
    }
    if (!own) {
        own = &flows->reservations.items[flows->reservations.count++];
        *own = (struct reservation){0};
    }
    reserve(node, own, &demand, &result);
    answer->id = ++flows->last_id;
    show_path(answer, own);
    return true;
}

bool olsr_flow_delete(struct olsr *node, uint32_t id, time_ms now)
{
    struct flow_state *flows = &node->flows;
    struct own_flow gone = {0};
    size_t kept = 0;

    node->now = now;
    FOR_EACH (flow, flows->own)
        *(flow->id == id ? &gone : &flows->own.items[kept++]) = *flow;
    flows->own.count = kept;

    struct demand demand = demand_of(node, &gone.request.destination, &gone.request.source);
    struct reservation *own = gone.id ? reservation_find(node, &ourselves, &demand.flow) : NULL;

    if (!own)
        return false;
    if (!own->flow.rate_kbps)
        demand.flow.rate_kbps = 0;
    announce(node, own, &demand.flow);
    if (!demand.flow.radio_kbps) {
        own->retry_at = TIME_NEVER;
        own->expires_at = now + VALIDITY_MS;
    }
    return true;
}

/* Sources that lost the same path must not all come back at the same moment. */
static void retry_later(struct olsr *node, struct reservation *own)
{
    if (own->flow.rate_kbps && node->now - own->admitted_at > MAX_RETRY_MS)
        own->retry_gap_ms = 0;
    own->retry_gap_ms = MIN(MAX(2 * own->retry_gap_ms, FIRST_RETRY_MS), MAX_RETRY_MS);
    own->retry_at = soon(node, own->retry_gap_ms) + own->retry_gap_ms / 4;
}

void flows_withdraw_all(struct olsr *node)
{
    FOR_EACH (own, node->flows.reservations) {
        if (!own->owner.family && own->flow.rate_kbps) {
            retry_later(node, own);
            withdraw(node, own);
        }
    }
}

static bool is_strained(const struct reservation *own, uint32_t max_delay_us)
{
    const struct qos_answer *answer = &own->result.answer;

    return answer->bears_kbps < own->flow.rate_kbps || answer->delay_us > max_delay_us;
}

/* Each source waits a random time, so that the first to leave relieves the others. */
static bool has_lost_patience(struct olsr *node, struct reservation *own)
{
    if (!own->strained_since) {
        own->strained_since = node->now;
        own->patience_ms = node->now - own->admitted_at < YOUNG_MS
                               ? random_below(&node->random, YOUNG_PATIENCE_MS)
                               : OLD_PATIENCE_MS + random_below(&node->random, OLD_PATIENCE_MS);
    }
    timer_arm(node, TIMER_FLOWS, own->strained_since + own->patience_ms);
    return node->now >= own->strained_since + own->patience_ms;
}

static void watch_path(struct olsr *node, struct reservation *own, const struct demand *demand)
{
    struct admission_result result = conflict_graph_assess(node, own, demand->max_delay_us);

    if (result.answer.verdict == VERDICT_NO_MEMORY)
        return;
    own->result = result;

    bool broken = result.answer.verdict == VERDICT_NO_PATH;

    if (!broken && !is_strained(own, demand->max_delay_us)) {
        own->strained_since = 0;
    } else if (broken || has_lost_patience(node, own)) {
        log_printf(&node->host.log, LEVEL_INFO, "the path of the flow to %s is %s",
                   addr_text(&own->flow.destination).text, broken ? "broken" : "overloaded");
        retry_later(node, own);
        withdraw(node, own);
    }
}

static void readmit(struct olsr *node, struct reservation *own, const struct demand *demand)
{
    struct admission_result result =
        conflict_graph_admit(node, &demand->flow, demand->max_delay_us, false);

    own->result = result;
    if (result.answer.verdict != VERDICT_FITS || !node->profile->native) {
        retry_later(node, own);
        return;
    }
    log_printf(&node->host.log, LEVEL_INFO, "the flow to %s is admitted again",
               addr_text(&own->flow.destination).text);
    own->moves++;
    reserve(node, own, demand, &result);
}

void flows_review(struct olsr *node)
{
    FOR_EACH (own, node->flows.reservations) {
        if (own->owner.family)
            continue;

        struct demand demand = demand_of(node, &own->flow.destination, &own->flow.source);

        if (own->flow.rate_kbps)
            watch_path(node, own, &demand);
        else if (own->retry_at <= node->now)
            readmit(node, own, &demand);
        if (take_timer(node, &own->flood_at) && node->profile->native)
            flood(node, own);
        timer_arm(node, TIMER_FLOWS, MIN(own->flood_at, own->retry_at));
        if (own->flow.rate_kbps)
            timer_arm(node, TIMER_FLOWS, node->now + REVIEW_MS);
    }
}

void olsr_each_flow(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_flow_view *), void *context)
{
    struct olsr_flow_view view;

    FOR_EACH (flow, node->flows.own) {
        struct wire_flow key = {.destination = flow->request.destination,
                                .source = flow->request.source};
        const struct reservation *own = reservation_find(node, &ourselves, &key);

        describe(node, flow, &own->result, &view);
        view.id = flow->id;
        show_path(&view, own);
        visit(context, &view);
    }
    FOR_EACH (other, node->flows.reservations) {
        view = (struct olsr_flow_view){
            .request = {other->flow.destination, other->flow.source, other->flow.rate_kbps, 0, 0},
            .path = {other->owner},
        };
        show_path(&view, other);
        if (other->owner.family && view.pinned && reservation_place(node, other))
            visit(context, &view);
    }
}
