/*
 * Asks a neighbour whether it still hears us. Before a link expires, that saves one which is
 * merely lossy. While real-time traffic depends on a link, it finds a break within a second.
 */
#include "daemon/olsr/node.h"

#define IN_USE_HOLD_MS  3000
#define URGENT_PAUSE_MS 200 /* from an answer to the next query */
#define URGENT_RETRY_MS 50

/* Unanswered queries that condemn a link: the first for a clean one, the last for a lossy one. */
#define MIN_TRIES 10
#define MAX_TRIES 40

/* Queries in the last quarter of a link's validity. */
#define EXPIRY_TRIES 12

/* So sudden a rise in a link's retries may be a neighbour that has gone. */
#define SUSPECT_RETRY_PERMILLE 200

#define ANSWER_GAP_MS 5
#define ANSWER_BURST  50

static bool is_urgent(const struct olsr *node, const struct link *link)
{
    return link->liveness.urgent_until > node->now || link->liveness.suspect;
}

time_ms liveness_deadline(const struct olsr *node, const struct link *link)
{
    const struct liveness *liveness = &link->liveness;

    if (!is_adaptive(node))
        return TIME_NEVER;
    if (link->status != LINK_SYMMETRIC)
        return liveness->failed && link->lists_us && liveness->retry_at <= link->hello_at
                   ? link->hello_at
                   : TIME_NEVER;
    if (liveness->unanswered || liveness->suspect)
        return liveness->retry_at;
    if (liveness->urgent_until > MAX(node->now, liveness->confirmed_at + URGENT_PAUSE_MS))
        return liveness->confirmed_at + URGENT_PAUSE_MS;
    return link->symmetric_until - link->validity_ms / 4;
}

/* Enough that chance alone all but never fails them all. */
static uint32_t tries_allowed(const struct link *link)
{
    uint32_t exchange_permille =
        (uint32_t)loss_quality(link) * link->reported_lq * PERMILLE / (LQ_PERFECT * LQ_PERFECT);
    uint32_t miss_permille = MAX(link->liveness.miss_permille, PERMILLE - exchange_permille);

    return MIN(MIN_TRIES + 2 * (MAX_TRIES - MIN_TRIES) * miss_permille / PERMILLE, MAX_TRIES);
}

void liveness_confirm(struct olsr *node, struct link *link)
{
    link->symmetric_until = link->heard_until = node->now + link->validity_ms;
    link->liveness.confirmed_at = node->now;
    link->liveness.unanswered = 0;
    link->liveness.suspect = false;
}

/* Whether to ask now, rather than give up. */
static bool take_try(struct olsr *node, struct link *link)
{
    struct liveness *liveness = &link->liveness;
    bool urgent = is_urgent(node, link) && link->status == LINK_SYMMETRIC;

    if (urgent && liveness->unanswered >= tries_allowed(link)) {
        liveness->failed = true;
        liveness->suspect = false;
        liveness->retry_at = node->now + 1;
        link_break(node, link);
        return false;
    }
    liveness->unanswered++;
    liveness->retry_at =
        node->now + (urgent ? URGENT_RETRY_MS : MAX(link->validity_ms / 4 / EXPIRY_TRIES, 10));
    return true;
}

static bool list_link(const struct olsr *node, struct wire_message *message,
                      const struct link *link)
{
    message->stamp = delay_stamp(node);
    return ARRAY_PUSH(message->entries,
                      (struct wire_entry){.addr = link->remote, .echo = delay_echo(node, link)});
}

/* Whether a link in use is past the middle of its pause. */
static bool is_nearly_due(const struct olsr *node, const struct link *link)
{
    return link->status == LINK_SYMMETRIC && is_urgent(node, link) && !link->liveness.unanswered &&
           liveness_deadline(node, link) <= node->now + URGENT_PAUSE_MS / 2;
}

static void ask(struct olsr *node, struct iface *iface, bool early)
{
    struct wire_message *query = output_begin(node, MESSAGE_CHECK, 1, 0);

    FOR_EACH_LINK (link, node)
        if (link->iface == iface &&
            (liveness_deadline(node, link) <= node->now || (early && is_nearly_due(node, link))) &&
            take_try(node, link) && !list_link(node, query, link))
            warn_refused(node, "to check a link");
    if (!query->entries.count)
        return;
    query->query = true;
    output_send(node, iface);
    output_flush(node, iface);
}

void liveness_run(struct olsr *node, struct iface *iface)
{
    ask(node, iface, false);
}

/* Our own queries ride along, which saves a relay up to half its packets. */
static void answer(struct olsr *node, const struct link *link)
{
    struct wire_message *message = output_begin(node, MESSAGE_CHECK, 1, 0);

    if (rate_take(&link->iface->liveness.answers, ANSWER_GAP_MS, ANSWER_BURST, node->now) &&
        list_link(node, message, link)) {
        output_send(node, link->iface);
        ask(node, link->iface, true);
        output_flush(node, link->iface);
        links_schedule(node);
    }
}

static void take_answer(struct olsr *node, struct link *link)
{
    struct liveness *liveness = &link->liveness;

    if (!link->lists_us)
        return;
    if (link->status == LINK_SYMMETRIC) {
        for (uint32_t i = 1; i < MIN(liveness->unanswered, MAX_TRIES); i++)
            liveness->miss_permille += (PERMILLE - liveness->miss_permille) / 16;
        liveness->miss_permille -= (liveness->miss_permille + 31) / 32;
    }
    liveness->failed = false;
    liveness_confirm(node, link);
    link_review(node, link);
    links_schedule(node);
}

void liveness_receive(struct olsr *node, struct link *link, const struct wire_message *message)
{
    FOR_EACH (entry, message->entries) {
        if (!addr_equal(&entry->addr, &link->iface->info.addr))
            continue;
        delay_note(node, link, message, entry);
        if (message->query)
            answer(node, link);
        else
            take_answer(node, link);
        return;
    }
}

void liveness_watch(struct olsr *node, struct link *link)
{
    link->liveness.urgent_until = node->now + IN_USE_HOLD_MS;
    timer_arm(node, TIMER_LINKS, liveness_deadline(node, link));
}

void liveness_note_radio(struct olsr *node, struct link *link, const struct probe_link *before)
{
    if (link->radio.retry_permille <= before->retry_permille + SUSPECT_RETRY_PERMILLE ||
        link->status != LINK_SYMMETRIC || is_urgent(node, link))
        return;
    link->liveness.suspect = true;
    link->liveness.unanswered = 0;
    link->liveness.retry_at = node->now;
    timer_arm(node, TIMER_LINKS, liveness_deadline(node, link));
}

static struct link *symmetric_link(const struct olsr *node, unsigned iface,
                                   const struct addr *remote)
{
    struct link *link =
        iface_numbered(node, iface) ? link_find(node, iface_numbered(node, iface), remote) : NULL;

    return link && link->status == LINK_SYMMETRIC ? link : NULL;
}

void olsr_link_in_use(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    node->now = now;
    if (link)
        liveness_note_sending(node, link);
}

void liveness_note_sending(struct olsr *node, struct link *link)
{
    liveness_watch(node, link);
    link->iface->liveness.realtime_until = link->liveness.urgent_until;
}

void liveness_note_arrivals(struct olsr *node, struct link *link, time_ms since)
{
    (void)node;
    link->liveness.heard_at = MAX(link->liveness.heard_at, since);
}

bool liveness_wants_counts(const struct olsr *node)
{
    FOR_EACH_LINK (link, node)
        if (is_urgent(node, link) && link->liveness.unanswered > 2)
            return true;
    return false;
}

void olsr_link_frames(struct olsr *node, unsigned iface, const struct addr *remote,
                      uint32_t sent_packets, uint32_t failed_packets, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    (void)sent_packets;
    if (link && failed_packets != link->radio.failed_packets)
        olsr_link_failed(node, iface, remote, now);
}

void olsr_link_failed(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now)
{
    struct link *link = symmetric_link(node, iface, remote);

    node->now = now;
    if (link && is_adaptive(node))
        liveness_watch(node, link);
    else if (link)
        link_break(node, link);
}

struct olsr_congestion olsr_watch_congestion(struct olsr *node, unsigned id, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);
    struct olsr_congestion congestion = {0};

    node->now = now;
    congestion.realtime_nearby =
        iface && (iface->liveness.realtime_until > now || iface->medium.sample.realtime_permille);
    FOR_EACH_LINK (link, node)
        if (link->iface == iface && link->status == LINK_SYMMETRIC)
            congestion.realtime_nearby |= airtime_has_realtime(&link->airtime);

    FOR_EACH_LINK (link, node) {
        if (link->iface != iface || link->status != LINK_SYMMETRIC)
            continue;
        congestion.capacity_kbps =
            MAX(congestion.capacity_kbps, link_goodput_kbps(link, FRAME_LARGE));
        congestion.queue_us = MAX(congestion.queue_us, delay_queue_us(node, link));
        if (congestion.realtime_nearby && airtime_has_realtime(&link->airtime))
            liveness_watch(node, link);
    }
    if (!congestion.capacity_kbps)
        congestion.capacity_kbps = node->settings.default_bandwidth_kbps;
    return congestion;
}
