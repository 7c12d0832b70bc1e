/*
 * PATH messages. They go by unicast, which a radio repeats until it arrives and sends at the link's
 * own rate. A request runs from a flow's ingress to the far end, and the reply gathers each node's
 * count on the way back. A new path is taken up from the far end backwards, so that whatever lies
 * ahead of a node that has changed its pin is in place already.
 */
#include "parts.h"

/* Until the ingress floods it. */
#define SETUP_VALIDITY_MS 20000

/* The least time between reports that were not asked for: of a break, and of missing packets. */
#define BREAK_GAP_MS 100
#define ALARM_GAP_MS 400

/* A flow may be losing packets when it falls so far behind its mean pace, less some slack. */
#define USUAL_MS      3000
#define ALARM_SLACK   0.03
#define ALARM_PACKETS 2
#define ALARM_MS      25

uint8_t link_attempt_loss(const struct link *link)
{
    uint32_t retries = link ? link->radio.retry_permille : 0;

    return (uint8_t)(100ULL * retries / (PERMILLE + (uint64_t)retries));
}

static void send_to(struct olsr *node, const struct link *link, const struct wire_path *path,
                    const struct wire_flow *flow, const struct flow_path *hops)
{
    struct wire_message *message = output_begin(node, MESSAGE_PATH, 1, 0);

    message->path = *path;
    message->flow.serial = flow->serial;
    if (link && (!path->setup || reservation_write(message, flow, hops)))
        output_send_to(node, link, path->as_realtime);
}

void signalling_probe(struct olsr *node, const struct wire_flow *flow, const struct flow_path *path,
                      bool setup, bool as_realtime)
{
    struct wire_path request = {
        .owner = node->address,
        .setup = setup,
        .as_realtime = as_realtime,
        .stamp = (uint16_t)node->now ? (uint16_t)node->now : UINT16_MAX,
    };

    send_to(node, flow_link_to(node, &path->hops[0]), &request, flow, path);
}

/* Adds our own report, and sends the reply one hop towards the ingress. */
static void send_back(struct olsr *node, struct reservation *reservation, size_t place,
                      struct wire_path *reply)
{
    const struct flow_path *path = &reservation->path;
    time_ms age_ms = reservation->usual_per_ms > 0 || reservation->lately
                         ? node->now - node->flows.counts.counted_at
                         : 0;

    if (reply->report_count >= WIRE_MAX_PATH_REPORTS)
        return;
    reply->reply = true;
    reply->reports[reply->report_count++] = (struct wire_path_report){
        .packets = (uint16_t)reservation->packets,
        .age = (uint8_t)MIN(age_ms / WIRE_AGE_STEP_MS, UINT8_MAX),
        .loss_percent = link_attempt_loss(reservation_link_ahead(node, reservation, place)),
    };
    if (!reply->stamp)
        reservation->report_from = node->now + (reply->broken ? BREAK_GAP_MS : ALARM_GAP_MS);
    send_to(node, reservation_link_back(node, reservation, place), reply, &reservation->flow, path);
}

static void pass_reply(struct olsr *node, struct reservation *reservation, size_t place,
                       struct wire_path *reply)
{
    if (reply->setup && !reply->broken) {
        reservation->expires_at = node->now + SETUP_VALIDITY_MS;
        reservation = reservation_store(node, reservation);
    } else if (!reply->setup && reply->broken && !reply->bypassed) {
        /* The table may send packets back to us from the break. */
        reservation->state = HOP_CUT;
        timer_arm(node, TIMER_FLOWS, node->now);
    }
    if (reservation)
        send_back(node, reservation, place, reply);
}

static void pass_request(struct olsr *node, struct reservation *reservation, size_t place,
                         struct wire_path *request)
{
    const struct flow_path *path = &reservation->path;
    const struct link *link = reservation_link_ahead(node, reservation, place);

    request->report_count = 0;
    if (link) {
        send_to(node, link, request, &reservation->flow, path);
        return;
    }
    request->broken = place < path->count;
    request->bypassed = reservation->state == HOP_BYPASSED;
    pass_reply(node, reservation, place, request);
}

bool signalling_receive(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_message *message = arrival->message;
    struct wire_path path = message->path;
    struct reservation proposed, *reservation = &proposed;

    if (addr_equal(&path.owner, &node->address))
        return path.reply;
    if (!path.setup)
        reservation = reservation_numbered(node, &path.owner, message->flow.serial);
    else if (!addr_is_routable(&path.owner) || !reservation_read(&proposed, &path.owner, message))
        reservation = NULL;

    size_t place = reservation ? reservation_place(node, reservation) : OFF_PATH;

    /* It must come from the node beside us on the path, so that it cannot go round in circles. */
    if (place == OFF_PATH || !place || (path.reply && place == reservation->path.count) ||
        !addr_equal(reservation_node(node, reservation, path.reply ? place + 1 : place - 1),
                    &arrival->link->neighbor->originator->addr))
        return false;
    (path.reply ? pass_reply : pass_request)(node, reservation, place, &path);
    return false;
}

/* Only the ingress can tell loss from a sender that slows down, so this merely prompts a report. */
static bool is_short_of_packets(const struct olsr *node, struct reservation *reservation)
{
    const struct wire_flow *flow = &reservation->flow;

    if (reservation->usual_per_ms < 0)
        reservation->usual_per_ms =
            flow->packet_bytes ? (float)flow->rate_kbps / 8 / (float)flow->packet_bytes : 0;

    float gap_ms = (float)MAX(node->flows.counts.gap_ms, 1);
    float expected = reservation->usual_per_ms * gap_ms, came = (float)reservation->lately;
    float weight = reservation->usual_per_ms > 0 ? MIN(gap_ms / USUAL_MS, 1) : 1;

    reservation->usual_per_ms += (came / gap_ms - reservation->usual_per_ms) * weight;
    reservation->missing =
        MAX(reservation->missing + expected * (1 - (float)ALARM_SLACK) - came, 0);

    if (reservation->missing < ALARM_PACKETS + ALARM_MS * reservation->usual_per_ms)
        return false;
    /* A silence is told only a few times, since it may be the end of the call. */
    if (!reservation->lately)
        reservation->usual_per_ms /= 2;
    reservation->missing = 0;
    return true;
}

void signalling_alarm(struct olsr *node, bool counted)
{
    FOR_EACH (reservation, node->flows.reservations.all) {
        size_t place = reservation_place(node, reservation);

        if (!place || place == OFF_PATH || !reservation->flow.rate_kbps ||
            reservation->report_from > node->now)
            continue;

        struct wire_path alarm = {
            .owner = reservation->owner,
            .broken = reservation->state != HOP_WHOLE &&
                      !flow_link_to(node, &reservation->path.hops[MIN(place, FLOW_MAX_HOPS - 1)]),
            .bypassed = reservation->state == HOP_BYPASSED,
            .as_realtime =
                random_below(&node->random, 2), /* either queue may be the one that fails */
        };

        if (alarm.broken ? !counted || reservation->lately
                         : counted && is_short_of_packets(node, reservation))
            send_back(node, reservation, place, &alarm);
    }
}
