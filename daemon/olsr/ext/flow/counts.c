/* The host's counts of real-time packets: which flows there are, and how each of them fares. */
#include "parts.h"

/* Counts are taken quickly while a flow may be beginning, and otherwise while there is traffic. */
#define QUICK_GAP_MS 35
#define GAP_MS       250
#define BEGINNING_MS 500

/* A flow lasts once it has sent so many packets at a call's pace, or more of them more slowly. */
#define LASTING_PACKETS      5
#define SLOW_LASTING_PACKETS 25
#define VOICE_PER_S          15
#define LEAST_PER_S          5

/* A longer pause ends a burst. */
#define PAUSE_MS 1000

/* A call that is silent for so long has ended. */
#define SILENCE_MS 5000

/* The rate of a flow is averaged over about this long. */
#define RATE_WINDOW_MS 2000

static int compare_meters(const void *left, const void *right)
{
    const struct olsr_flow_count *a = &((const struct flow_meter *)left)->total;
    const struct olsr_flow_count *b = &((const struct flow_meter *)right)->total;
    int order = addr_compare(&a->destination, &b->destination);

    if (!order)
        order = addr_compare(&a->source, &b->source);
    return order ? order : COMPARE(a->received, b->received);
}

static struct flow_meter advance(const struct olsr *node, const struct olsr_flow_count *total)
{
    const struct flow_counts *counts = &node->flows.counts;
    struct flow_meter meter = {.total = *total, .since = node->now};
    const struct flow_meter *old = counts->meters.count
                                       ? bsearch(&meter, counts->meters.items, counts->meters.count,
                                                 sizeof(meter), compare_meters)
                                       : NULL;
    bool continues =
        old && total->packets >= old->total.packets && total->bytes >= old->total.bytes;

    meter.packets = (uint32_t)(total->packets - (continues ? old->total.packets : 0));
    meter.bytes = (uint32_t)(total->bytes - (continues ? old->total.bytes : 0));

    meter.grown_at = meter.packets || !continues ? node->now : old->grown_at;

    /* Of the first count of a burst we do not know how long it took. */
    if (continues &&
        (node->now - old->grown_at < PAUSE_MS || old->grown_at == node->flows.counts.counted_at) &&
        (old->burst_packets + meter.packets + 1) * 1000 >=
            (uint64_t)(node->now - old->since) * LEAST_PER_S) {
        meter.since = old->since;
        meter.burst_packets = old->burst_packets + meter.packets;
        meter.burst_bytes = old->burst_bytes + meter.bytes;
    }

    /* An old burst says little of the present rate. */
    if (node->now - meter.since > 2 * (time_ms)RATE_WINDOW_MS) {
        meter.since = (meter.since + node->now) / 2;
        if (meter.burst_packets)
            meter.burst_bytes = meter.burst_bytes * (meter.burst_packets / 2) / meter.burst_packets;
        meter.burst_packets /= 2;
    }
    return meter;
}

static bool update_meters(struct olsr *node, const struct olsr_flow_count *totals, size_t count)
{
    struct flow_counts *counts = &node->flows.counts;
    __typeof__(counts->meters) meters = {0};

    count = MIN(count, 2 * (size_t)OLSR_MAX_FLOW_COUNTS);
    if (!ARRAY_RESERVE(meters, count))
        return false;
    for (size_t i = 0; i < count; i++)
        if (totals[i].source.family == node->address.family &&
            totals[i].destination.family == node->address.family)
            meters.items[meters.count++] = advance(node, &totals[i]);
    ARRAY_SORT(meters, compare_meters);
    free(counts->meters.items);
    counts->meters = meters;
    return true;
}

static size_t automatic_count(const struct olsr *node)
{
    size_t count = 0;

    FOR_EACH (ingress, node->flows.ingresses)
        count += ingress->automatic;
    return count;
}

static bool is_lasting(const struct flow_meter *meter, time_ms burst_ms)
{
    return burst_ms >= 2 * (time_ms)QUICK_GAP_MS &&
           meter->burst_packets >= (meter->burst_packets * 1000 >= (uint64_t)burst_ms * VOICE_PER_S
                                        ? LASTING_PACKETS
                                        : SLOW_LASTING_PACKETS);
}

/* Notices a flow that enters here, or follows its rate. */
static void measure(struct olsr *node, const struct flow_meter *meter, bool admitted)
{
    struct wire_flow flow = {.destination = meter->total.destination,
                             .source = prefix_of_host(&meter->total.source)};
    struct ingress *ingress = ingress_find(node, &flow);
    time_ms burst_ms = node->now - meter->since;

    if (ingress && ingress->automatic && admitted && ingress->state != INGRESS_ENDED)
        ingress_withdraw(node, ingress, INGRESS_ENDED);
    if (admitted || !is_lasting(meter, burst_ms) || !meter->packets ||
        !addr_is_routable(&flow.destination) || !flows_are_automatic(node))
        return;
    if (!ingress && automatic_count(node) >= OLSR_MAX_AUTOMATIC_FLOWS)
        return;
    ingress = ingress_get(node, &flow);
    if (!ingress)
        return;
    flow.rate_kbps = (uint32_t)MIN(meter->burst_bytes * 8 / (uint64_t)burst_ms + 1, UINT32_MAX);
    flow.packet_bytes = (uint16_t)MIN(
        MAX((meter->burst_bytes + meter->burst_packets / 2) / meter->burst_packets, 1), UINT16_MAX);
    flow.radio_kbps = flow_radio_kbps(node, flow.rate_kbps, flow.packet_bytes);
    ingress->demand = flow;
    ingress->automatic = true;
    ingress->seen_at = node->now;
}

/* Adds a meter's packets to the flows that they belong to. True if one of those was admitted. */
static bool attribute(struct olsr *node, const struct flow_meter *meter)
{
    bool admitted = false;

    FOR_EACH (reservation, node->flows.reservations.all) {
        if (!reservation_covers(node, reservation, &meter->total))
            continue;
        reservation->packets += meter->packets;
        reservation->lately += meter->packets;

        const struct ingress *ingress =
            meter->total.received ? NULL : ingress_find(node, &reservation->flow);

        admitted |= ingress && !ingress->automatic && ingress->state != INGRESS_ENDED;
    }
    return admitted;
}

/* A flow's packets show that the link behind us lives, and make the one ahead worth watching. */
static void vouch_for_links(struct olsr *node, const struct reservation *reservation)
{
    size_t place = reservation_place(node, reservation);
    struct link *link;

    if (!reservation->lately || !reservation->flow.rate_kbps || place == OFF_PATH)
        return;
    if ((link = reservation_link_ahead(node, reservation, place)))
        liveness_note_sending(node, link);
    if (place && (link = reservation_link_back(node, reservation, place)))
        liveness_note_arrivals(node, link, node->now - node->flows.counts.gap_ms);
}

void olsr_count_flows(struct olsr *node, const struct olsr_flow_count *totals, size_t count,
                      time_ms now)
{
    struct flow_counts *counts = &node->flows.counts;

    node->now = now;
    /* So short a while would show nothing. */
    if (counts->deadline != TIME_NEVER && now - counts->counted_at < LEAST_COUNT_GAP_MS)
        return;
    counts->deadline = TIME_NEVER;
    if (!node->profile->native || !update_meters(node, totals, count))
        return;
    counts->gap_ms = (uint32_t)MIN(now - counts->counted_at, UINT32_MAX);
    counts->counted_at = now;

    FOR_EACH (reservation, node->flows.reservations.all)
        reservation->lately = 0;
    FOR_EACH (meter, counts->meters) {
        bool admitted = attribute(node, meter);
        bool beginning = !meter->total.received && !is_lasting(meter, now - meter->since) &&
                         now - meter->since < BEGINNING_MS && now - meter->grown_at < GAP_MS;

        if (!meter->total.received)
            measure(node, meter, admitted);
        if (now - meter->grown_at < PAUSE_MS)
            schedule(&counts->deadline,
                     now + (beginning && flows_are_automatic(node) ? QUICK_GAP_MS : GAP_MS));
    }
    FOR_EACH (reservation, node->flows.reservations.all)
        vouch_for_links(node, reservation);
    FOR_EACH (ingress, node->flows.ingresses)
        ingress_note_count(node, ingress);
    signalling_alarm(node, true);
}

time_ms olsr_count_deadline(const struct olsr *node)
{
    const struct flow_counts *counts = &node->flows.counts;

    return counts->deadline != TIME_NEVER && liveness_wants_counts(node)
               ? MIN(counts->deadline, counts->counted_at + QUICK_GAP_MS)
               : counts->deadline;
}

void counts_end_silent_flows(struct olsr *node)
{
    FOR_EACH (ingress, node->flows.ingresses) {
        if (!ingress->automatic || ingress->state == INGRESS_ENDED)
            continue;
        if (node->now >= ingress->seen_at + SILENCE_MS || !flows_are_automatic(node))
            ingress_withdraw(node, ingress, INGRESS_ENDED);
        else
            timer_arm(node, TIMER_FLOWS, ingress->seen_at + SILENCE_MS);
    }
}
