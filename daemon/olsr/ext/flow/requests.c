/* Flows that users ask for in advance, and the view of all flows. */
#include "parts.h"

static struct wire_flow ends_of(const struct olsr_flow_request *request)
{
    return (struct wire_flow){.destination = request->destination, .source = request->source};
}

/* What all our requests between two addresses ask for together. */
struct demand {
    struct wire_flow flow;
    uint32_t max_delay_us;
};

static struct demand demand_of(const struct olsr *node, const struct olsr_flow_request *like)
{
    struct demand demand = {ends_of(like), UINT32_MAX};
    double rate_kbps = 0, radio_kbps = 0, packets = 0;

    FOR_EACH (own, node->flows.requests) {
        const struct olsr_flow_request *request = &own->request;
        struct wire_flow ends = ends_of(request);

        if (!flow_same_ends(&ends, &demand.flow))
            continue;
        rate_kbps += request->rate_kbps;
        radio_kbps += flow_radio_kbps(node, request->rate_kbps, request->packet_bytes);
        packets += (double)request->rate_kbps / request->packet_bytes;
        if (request->max_delay_us)
            demand.max_delay_us = MIN(demand.max_delay_us, request->max_delay_us);
    }
    demand.flow.rate_kbps = (uint32_t)MIN(rate_kbps, UINT32_MAX);
    demand.flow.radio_kbps = (uint32_t)MIN(radio_kbps, UINT32_MAX);
    if (packets > 0)
        demand.flow.packet_bytes = (uint16_t)MIN(rate_kbps / packets + 0.5, UINT16_MAX);
    return demand;
}

/* Views */

static void explain(const struct olsr *node, struct olsr_flow_view *view, enum verdict verdict)
{
    struct addr_text spare[2];
    const char *from = flow_label(node, &view->bottleneck_from, &spare[0]);
    const char *to = flow_label(node, &view->bottleneck_to, &spare[1]);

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

/* `others_kbps` is what other requests between the same addresses take of the result. */
static void describe(const struct olsr *node, const struct olsr_flow_request *request,
                     const struct admission_result *result, uint32_t others_kbps,
                     struct olsr_flow_view *view)
{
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

static void show_path(const struct olsr *node, const struct reservation *reservation,
                      struct olsr_flow_view *view)
{
    view->pinned = reservation && reservation->flow.rate_kbps;
    if (!view->pinned)
        return;

    const struct link *link =
        reservation_link_ahead(node, reservation, reservation_place(node, reservation));

    view->path_length = reservation->path.count + 1;
    for (size_t i = 0; i < view->path_length; i++)
        view->path[i] = *reservation_node(node, reservation, i);
    if (link)
        view->queue = (uint8_t)olsr_queue(node, link->iface->id);
}

static void show_progress(const struct olsr *node, const struct ingress *ingress,
                          struct olsr_flow_view *view)
{
    show_path(node, reservation_find(node, OURSELVES, &ingress->demand), view);
    view->automatic = ingress->automatic;
    view->moves = ingress->moves;
    view->reported = view->pinned && ingress->evidence.reported;
    if (view->reported) {
        view->loss_permille = evidence_loss_permille(&ingress->evidence);
        view->delay_us = ingress->evidence.delay_us;
    }
    memcpy(view->moved_because, ingress->moved_because, sizeof(view->moved_because));
}

static struct olsr_flow_request request_for(const struct wire_flow *flow)
{
    return (struct olsr_flow_request){flow->destination, flow->source, flow->rate_kbps,
                                      flow->packet_bytes, 0};
}

void olsr_each_flow(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_flow_view *), void *context)
{
    struct olsr_flow_view view;

    FOR_EACH (flow, node->flows.requests) {
        struct wire_flow ends = ends_of(&flow->request);
        const struct ingress *ingress = ingress_find(node, &ends);

        describe(node, &flow->request, &ingress->result,
                 ingress->demand.rate_kbps - flow->request.rate_kbps, &view);
        view.id = flow->id;
        show_progress(node, ingress, &view);
        visit(context, &view);
    }
    FOR_EACH (ingress, node->flows.ingresses) {
        struct olsr_flow_request request = request_for(&ingress->demand);

        if (!ingress->automatic || ingress->state == INGRESS_ENDED)
            continue;
        describe(node, &request, &ingress->result, 0, &view);
        show_progress(node, ingress, &view);
        visit(context, &view);
    }
    FOR_EACH (other, node->flows.reservations.all) {
        view = (struct olsr_flow_view){.request = request_for(&other->flow)};
        show_path(node, other, &view);
        if (other->owner.family && view.pinned && reservation_place(node, other) != OFF_PATH)
            visit(context, &view);
    }
}

/* Requests */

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
    if (flows->requests.count >= OLSR_MAX_OWN_FLOWS)
        return "this node has 64 flows, which is the limit";
    if (!ARRAY_RESERVE(flows->requests, flows->requests.count + 1) ||
        !ARRAY_RESERVE(flows->ingresses, flows->ingresses.count + 1))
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

    struct own_flow *flow = &flows->requests.items[flows->requests.count++];

    *flow = (struct own_flow){flows->last_id + 1, *request};
    if (!request->packet_bytes)
        flow->request.packet_bytes = usual_packet_bytes(request->rate_kbps);

    struct demand demand = demand_of(node, request);
    struct admission_result result =
        conflict_graph_ask(node, &demand.flow, demand.max_delay_us, ASK_NEW).best;

    describe(node, &flow->request, &result, demand.flow.rate_kbps - request->rate_kbps, answer);
    if (result.answer.verdict != VERDICT_FITS) {
        flows->requests.count--;
        return false;
    }

    struct ingress *ingress = ingress_get(node, &demand.flow);

    ingress->automatic = false;
    ingress->demand = demand.flow;
    ingress->max_delay_us = demand.max_delay_us;
    ingress_pin(node, ingress, &result);
    answer->id = ++flows->last_id;
    show_progress(node, ingress, answer);
    return true;
}

bool olsr_flow_delete(struct olsr *node, uint32_t id, time_ms now)
{
    struct flow_state *flows = &node->flows;
    struct own_flow gone = {0};
    size_t kept = 0;

    node->now = now;
    FOR_EACH (flow, flows->requests)
        *(flow->id == id ? &gone : &flows->requests.items[kept++]) = *flow;
    flows->requests.count = kept;
    if (!gone.id)
        return false;

    struct demand demand = demand_of(node, &gone.request);
    struct ingress *ingress = ingress_find(node, &demand.flow);
    const struct reservation *own = reservation_find(node, OURSELVES, &demand.flow);
    struct admission_result result = ingress->result;

    ingress->demand = demand.flow;
    ingress->max_delay_us = demand.max_delay_us;
    if (demand.flow.rate_kbps && ingress->state == INGRESS_PINNED && own) {
        result.path = own->path;
        ingress_pin(node, ingress, &result);
    } else {
        ingress_withdraw(node, ingress, demand.flow.rate_kbps ? INGRESS_UNPINNED : INGRESS_ENDED);
    }
    return true;
}
