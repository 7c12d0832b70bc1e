/* Sending and reading HELLO (RFC 3626, 6 to 8). */
#include "daemon/olsr/node.h"

/* Intervals without a change before HELLOs slow down. */
#define CALM_INTERVALS 5

/* A neighbour probes a link once 3/4 of its validity have passed. A calm HELLO comes just before.
 */
#define CALM_SHARE    11
#define CALM_SHARE_OF 15

void hello_greet(struct olsr *node, unsigned count)
{
    FOR_EACH_IFACE (iface, node)
        iface->hello.greetings = count;
}

static bool is_lossless(const struct olsr *node, const struct iface *iface)
{
    FOR_EACH_LINK (link, node)
        if (link->iface == iface &&
            (link->status != LINK_SYMMETRIC || MIN(loss_quality(link), link->nlq) < LQ_PERFECT))
            return false;
    return iface->link_count > 0;
}

/*
 * After a change the HELLO is repeated soon, in case it was lost. At rest the gap grows until one
 * HELLO on clean links, or two on lossy ones, arrive before a neighbour starts to ask.
 */
static uint32_t next_gap_ms(struct olsr *node, struct iface *iface)
{
    uint32_t interval_ms = hello_interval_ms(node, iface);

    if (!is_adaptive(node))
        return interval_ms;
    if (iface->trigger.pending)
        return interval_ms / 4;
    if (node->now - iface->hello.news_at < (time_ms)CALM_INTERVALS * interval_ms ||
        node->settings.link_hysteresis)
        return MIN(2 * iface->hello.gap_ms, interval_ms);

    uint32_t longest_ms =
        MIN(3 * interval_ms, hello_validity_ms(node, iface)) / CALM_SHARE_OF * CALM_SHARE;

    return MAX(interval_ms,
               is_lossless(node, iface) || iface_listens(iface) ? longest_ms : longest_ms / 2);
}

/* A radio learns of a break from its failed frames, so there the validity grows with the gap. */
static uint32_t validity_ms(const struct olsr *node, const struct iface *iface)
{
    bool calm = iface->hello.gap_ms > hello_interval_ms(node, iface);

    return hello_validity_ms(node, iface) * (calm && iface_listens(iface) ? 2 : 1);
}

/* RFC 3626, 6.2. */
static struct wire_entry describe_link(const struct olsr *node, const struct iface *iface,
                                       const struct link *link, bool with_use)
{
    const struct neighbor *neighbor = link->neighbor;
    bool here = link->iface == iface;
    struct wire_entry entry = {
        .addr = here ? link->remote : neighbor->originator->addr,
        .status = (uint8_t)(here ? link->status : LINK_ELSEWHERE),
        .symmetric = neighbor->symmetric,
        .mpr = neighbor->mpr,
        .qmpr = neighbor->qmpr,
        .revised = true,
        .lq = link->lq,
        .nlq = link->nlq,
        .bandwidth_kbps =
            node->profile->airtime ? link->bandwidth_kbps : link_own_end_kbps(node, link),
        .reverse_kbps = link->reported_kbps ? link->reported_kbps : link->bandwidth_kbps,
        .service = link->service,
        .echo = here ? delay_echo(node, link) : 0,
    };

    if (here && with_use) {
        entry.use_kbps = link->airtime.use_kbps;
        entry.realtime_use_kbps = link->airtime.realtime_use_kbps;
    }
    return entry;
}

/* Our dialect lists every parallel link; the RFC lists a neighbour elsewhere once, if at all. */
static bool is_listed(const struct olsr *node, const struct iface *iface, const struct link *link)
{
    const struct link *other;

    if (link->iface == iface)
        return link->status != LINK_LOST ||
               node->now < link->heard_until + hello_validity_ms(node, iface);
    if (link->status != LINK_SYMMETRIC || node->profile->parallel_links)
        return link_is_worth_listing(node, link, iface_listens(iface));
    LL_FOREACH (link->neighbor->links, other)
        if (other->iface == iface && other->status != LINK_LOST)
            return false;
    return link == neighbor_merge_links(node, link->neighbor).best[CLASS_BEST_EFFORT];
}

static bool list_links(struct olsr *node, const struct iface *iface, struct wire_message *hello)
{
    bool with_use = false;

    FOR_EACH_LINK (link, node)
        with_use |= link->iface == iface && link->airtime.estimating;
    FOR_EACH_LINK (link, node)
        if (is_listed(node, iface, link) &&
            !ARRAY_PUSH(hello->entries, describe_link(node, iface, link, with_use)))
            return false;
    return true;
}

/* Decides when the next HELLO is due; returns the longest that it may take. */
static uint32_t plan_next(struct olsr *node, struct iface *iface)
{
    iface->hello.gap_ms = next_gap_ms(node, iface);
    if (iface->hello.gap_ms > hello_interval_ms(node, iface))
        iface->hello_at = soon(node, iface->hello.gap_ms / 10) + iface->hello.gap_ms * 9 / 10;
    else
        iface->hello_at = after_interval(node, iface->hello.gap_ms);
    if (iface->trigger.pending) {
        iface->hello.news_at = node->now;
        trigger_hello_done(node, iface);
    }
    return MAX(iface->hello.gap_ms, hello_interval_ms(node, iface));
}

void hello_send(struct olsr *node, struct iface *iface)
{
    uint32_t interval_ms = plan_next(node, iface);
    struct wire_message *hello = output_begin(node, MESSAGE_HELLO, 1, validity_ms(node, iface));

    hello->interval_ms = interval_ms;
    iface->hello.sent_at = node->now;
    hello->willingness = (uint8_t)node->settings.willingness;
    hello->airtime = iface->medium.airtime;
    hello->stamp = delay_stamp(node);

    EXTENSIONS_CALL(node, amend, node, hello, iface->hello.greetings > 0);
    iface->hello.greetings -= iface->hello.greetings > 0;
    if (keeps_in_sync(node)) {
        hello->digest = reach_digest(node);
        hello->tc_count = reach_tc_count(node);
    }

    if (list_links(node, iface, hello))
        output_send(node, iface);
    else
        warn_refused(node, "to send a HELLO");
    output_flush(node, iface);
}

/* What the HELLO says of this very link; NULL if nothing. */
static const struct wire_entry *entry_for_link(const struct link *link,
                                               const struct wire_message *hello)
{
    FOR_EACH (entry, hello->entries)
        if (entry->status != LINK_ELSEWHERE && addr_equal(&entry->addr, &link->iface->info.addr))
            return entry;
    return NULL;
}

/* RFC 3626, 7.1.1. */
static void sense_link(struct olsr *node, struct link *link, const struct wire_message *hello)
{
    const struct wire_entry *entry = entry_for_link(link, hello);
    bool listed_us = link->lists_us;

    link->heard_until = node->now + link->validity_ms;
    link->keep_until = MAX(link->keep_until, link->heard_until);
    delay_note(node, link, hello, entry);
    if (entry) {
        if (link->reported_kbps != entry->bandwidth_kbps || link->reported_lq != entry->lq)
            trigger_relays(node);
        link->reported_lq = entry->lq;
        link->reported_kbps = entry->bandwidth_kbps;
        link->lists_us = entry->status != LINK_LOST;
        if (!link->lists_us)
            link->symmetric_until = node->now;
        else
            liveness_confirm(node, link);
    } else if (message_covers(hello, &link->iface->info.addr)) {
        link->lists_us = false;
    }

    /* It is new, has restarted, or has not yet heard that we hear it. */
    if (link->status == LINK_LOST || (listed_us && !link->lists_us) ||
        (entry && entry->status == LINK_HEARD && link->status == LINK_SYMMETRIC))
        trigger_hello(node, link->iface);
    if (!link->lists_us || !listed_us || link->status == LINK_LOST)
        link->iface->hello.greetings = MAX(link->iface->hello.greetings, 1);
    if (link->status != LINK_SYMMETRIC)
        link_commit(node, link);
    link_review(node, link);
}

/* The MPR selector set (RFC 3626, 8.4.1), and likewise for QMPRs. */
static void read_selection(struct olsr *node, struct neighbor *neighbor,
                           const struct wire_message *hello)
{
    bool listed = false, mpr = false, qmpr = false, first_qmpr = false, other_qmpr = false;

    FOR_EACH (entry, hello->entries) {
        if (!is_own_address(node, &entry->addr)) {
            other_qmpr |= entry->qmpr;
            continue;
        }
        listed = true;
        mpr |= entry->mpr;
        qmpr |= entry->qmpr;
        first_qmpr |= entry->qmpr && !other_qmpr;
    }
    if (!listed)
        return;
    neighbor->mpr_selector = mpr;
    neighbor->qmpr_selector = qmpr;
    neighbor->relies_on_us = first_qmpr;
}

/* The two-hop set (RFC 3626, 8.2.1). In our dialect it need not expire: a HELLO is complete. */
static void read_neighborhood(struct olsr *node, struct link *link,
                              const struct wire_message *hello)
{
    struct neighbor *neighbor = link->neighbor;
    time_ms expires_at = hello->complete ? TIME_NEVER : node->now + link->validity_ms;
    uint8_t willingness = MIN(hello->willingness, WILL_ALWAYS);
    bool changed = tuples_update(node, &link->two_hop, NULL, hello, expires_at);

    if (changed || willingness != neighbor->willingness) {
        if (willingness != neighbor->willingness)
            reach_invalidate(node);
        neighbor->willingness = willingness;
        trigger_relays(node);
        if (!node->profile->two_way_tcs)
            topology_changed(node, CAUSE_HELLO, &neighbor->originator->addr);
    }
    read_selection(node, neighbor, hello);
}

/*
 * Nothing collides on a full-duplex line, so a calm HELLO that is half due joins a neighbour's. Of
 * two neighbours one always is. They fall into step, and wake once for all their HELLOs.
 */
static void join_in(struct olsr *node, const struct link *link)
{
    struct iface *iface = link->iface;

    if (iface->medium.sample.duplex && !iface->trigger.pending &&
        iface->hello.gap_ms > hello_interval_ms(node, iface) &&
        iface->hello_at - node->now <= MIN(iface->hello.gap_ms, link->interval_ms) / 2)
        iface->hello_at = node->now;
}

void hello_receive(struct olsr *node, struct link *link, const struct wire_message *hello)
{
    bool reported = link->airtime.realtime_permille != hello->airtime.realtime_permille;

    link->hello_at = node->now;
    link->interval_ms = hello->interval_ms;
    link->validity_ms = hello->header.validity_ms;
    link->airtime = hello->airtime;
    sense_link(node, link, hello);

    if (link->status == LINK_SYMMETRIC)
        read_neighborhood(node, link, hello);

    /* What one neighbour sends bears on our other links only where we add up such reports. */
    if (reported || link->iface->medium.airtime.estimating)
        iface_measure(node, link->iface);
    else
        link_watch(node, link);
    link_schedule(node, link);
    join_in(node, link);
}
