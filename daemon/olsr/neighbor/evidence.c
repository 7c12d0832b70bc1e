/* What the host and the flows tell us of a link: that it is in use, is alive, or is failing. */
#include "daemon/olsr/node.h"

#define IN_USE_HOLD_MS 3000

/* Collisions fail frames all the time. This keeps the queries that they cause to 40 bytes a second.
 */
#define SUSPICION_GAP_MS 2000
#define SUSPICION_BURST  3

/* So sudden a rise in a link's retries may be a neighbour that has gone. */
#define SUSPECT_RETRY_PERMILLE 200

/* An interface carries traffic if it sends a packet every 2 s, which is more than ARP and NDP do.
 */
#define TRAFFIC_WINDOW_MS 6000
#define TRAFFIC_GAP_MS    2000
#define TRAFFIC_HOLD_MS   20000

static struct link *symmetric_link(const struct olsr *node, unsigned id, const struct addr *remote)
{
    const struct iface *iface = iface_numbered(node, id);
    struct link *link = iface ? link_find(node, iface, remote) : NULL;

    return link && link->status == LINK_SYMMETRIC ? link : NULL;
}

/* Traffic */

void liveness_note_sending(struct olsr *node, struct link *link)
{
    link->liveness.watch_until = link->iface->liveness.realtime_until = node->now + IN_USE_HOLD_MS;
    timer_arm(node, TIMER_LINKS, liveness_deadline(node, link));
}

void olsr_link_in_use(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    node->now = now;
    if (link)
        liveness_note_sending(node, link);
}

void liveness_note_arrivals(struct olsr *node, struct link *link, time_ms since)
{
    link->liveness.heard_at = MAX(link->liveness.heard_at, MIN(since, node->now));
}

bool liveness_wants_counts(const struct olsr *node)
{
    FOR_EACH_LINK (link, node)
        if (liveness_waiting_ms(&link->liveness, node->now))
            return true;
    return false;
}

static void note_traffic(struct olsr *node, struct iface *iface)
{
    struct iface_liveness *liveness = &iface->liveness;
    time_ms window_ms = node->now - liveness->counted_at;
    int32_t packets = (int32_t)(iface->medium.sample.tx_packets - liveness->tx_packets);

    if (liveness->counted_at && window_ms < TRAFFIC_WINDOW_MS)
        return;
    if (liveness->counted_at && (time_ms)packets * TRAFFIC_GAP_MS > window_ms) {
        liveness->traffic_until = node->now + TRAFFIC_HOLD_MS;
        links_schedule(node);
    }
    liveness->tx_packets = iface->medium.sample.tx_packets;
    liveness->counted_at = node->now;
}

/* The link layer (RFC 3626, 13) */

static void suspect(struct olsr *node, struct link *link)
{
    if (is_adaptive(node) && link->liveness.round != ROUND_WATCH &&
        rate_take(&link->liveness.suspicions, SUSPICION_GAP_MS, SUSPICION_BURST, node->now))
        liveness_suspect(node, link);
}

void olsr_link_failed(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    node->now = now;
    if (link && is_adaptive(node))
        suspect(node, link);
    else if (link)
        link_break(node, link);
}

/* A frame that is still in the queue counts as sent, so only a clear majority says anything. */
static void note_frames(struct olsr *node, struct link *link, uint32_t sent, uint32_t failed)
{
    struct liveness *liveness = &link->liveness;
    int64_t more_sent = (int32_t)(sent - liveness->sent_frames);
    int64_t more_failed = (int32_t)(failed - liveness->failed_frames);

    if (more_failed > 0 && 2 * more_failed > more_sent && link->status == LINK_SYMMETRIC)
        suspect(node, link);
    liveness->sent_frames = sent;
    liveness->failed_frames = failed;
}

void olsr_link_frames(struct olsr *node, unsigned iface, const struct addr *remote,
                      uint32_t sent_packets, uint32_t failed_packets, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    node->now = now;
    if (link)
        note_frames(node, link, sent_packets, failed_packets);
}

void liveness_note_radio(struct olsr *node, struct link *link, const struct probe_link *before)
{
    const struct probe_link *radio = &link->radio;

    note_traffic(node, link->iface);
    movement_note_signal(node, link);
    note_frames(node, link, radio->sent_packets, radio->failed_packets);
    if (!radio->sent_packets && link->status == LINK_SYMMETRIC &&
        radio->retry_permille > before->retry_permille + SUSPECT_RETRY_PERMILLE)
        suspect(node, link);
}

/* The shaper */

struct olsr_congestion olsr_watch_congestion(struct olsr *node, unsigned id, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);
    struct olsr_congestion congestion = {0};

    node->now = now;
    congestion.realtime_nearby =
        iface && (iface->liveness.realtime_until > now || iface->medium.sample.realtime_permille);
    FOR_EACH_LINK (link, node) {
        if (link->iface != iface || link->status != LINK_SYMMETRIC)
            continue;
        congestion.realtime_nearby |= airtime_has_realtime(&link->airtime);
        congestion.capacity_kbps =
            MAX(congestion.capacity_kbps, link_goodput_kbps(link, FRAME_LARGE));
        congestion.queue_us = MAX(congestion.queue_us, delay_queue_us(node, link));
        if (airtime_has_realtime(&link->airtime) || link->liveness.watch_until > now) {
            link->liveness.timing_until = now + IN_USE_HOLD_MS;
            timer_arm(node, TIMER_LINKS, liveness_deadline(node, link));
        }
    }
    if (!congestion.capacity_kbps)
        congestion.capacity_kbps = node->settings.default_bandwidth_kbps;
    return congestion;
}
