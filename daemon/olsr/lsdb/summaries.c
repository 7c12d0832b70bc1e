/*
 * Keeps neighbours' topologies alike without periodic flooding. Each HELLO carries a digest of the
 * sender's TCs. A node that sees a different one sends a summary of what it holds, and gets copies
 * of what it lacks; where the digest shows which TC was missed, its holder sends that unasked.
 * This repairs lost floods, briefs a newcomer and joins partitions.
 */
#include "daemon/olsr/node.h"

/* Summaries grow with the mesh, so their rate falls with it: about 500 bytes a second. */
#define SUMMARY_GAP_MS          1000
#define SUMMARY_GAP_PER_NODE_MS 10
#define SUMMARY_BURST           3
#define REFUND_PERCENT          66

/* A summary of so few nodes is no longer than a HELLO. Beyond that, it waits by its length. */
#define CHEAP_NODES          25
#define PATIENCE_PER_NODE_MS 60
#define MOST_PATIENCE_MS     15000

/* Until then, TCs come faster than a neighbour can remember which were the last. */
#define STARTING_MS 20000

/* Nodes out of reach, beyond as many as are in reach, that a summary still lists. */
#define MAX_STRAYS 1000

/* A difference that so many tries have not changed is left alone for a while. */
#define TRIES_PER_ETX 3
#define FUTILE_GAP_MS 120000

/* Over a lossy link, a summary that filled gaps is repeated, this many times as fast. */
#define RETRIES_PER_ETX 2
#define MAX_RETRIES     8
#define RETRIES_PER_GAP 8

/* A flood still under way explains a different digest for about this long. */
#define SETTLE_MS 500

/* The copies that answer a summary come within this time. */
#define ANSWER_MS 1000

/* Copies: a burst that hands over the largest mesh, then 500 a second. */
#define COPY_GAP_MS 2
#define COPY_BURST  OLSR_MAX_PEERS

/* A copy ages by this much, so that copies of copies cannot keep a TC alive. */
#define COPY_AGE_MS 1000

static uint32_t summary_gap_ms(const struct olsr *node)
{
    return SUMMARY_GAP_MS + SUMMARY_GAP_PER_NODE_MS * node->reach.count;
}

static void send_summary(struct olsr *node, const struct link *link)
{
    struct wire_message *summary = output_begin(node, MESSAGE_SUMMARY, 1, 0);
    struct wire_entry own = {.addr = node->address, .ansn = node->local_tc.ansn};

    /* What is out of reach may come back, unless there is so much of it that it is made up. */
    bool crowded = node->originators.all.count > 2 * (size_t)node->reach.count + MAX_STRAYS;

    summary->target = link->neighbor->originator->addr;
    if (!ARRAY_RESERVE(summary->entries, node->originators.all.count + 1))
        return;
    if (node->local_tc.valid_until > node->now)
        summary->entries.items[summary->entries.count++] = own;
    FOR_EACH_ORIGINATOR (originator, node)
        if (originator->version.expires_at && !originator->own &&
            (originator->reachable || !crowded))
            summary->entries.items[summary->entries.count++] = (struct wire_entry){
                .addr = originator->addr, .ansn = version_held(&originator->version)};
    output_send(node, link->iface);
    node->summaries.unanswered = true;
    node->summaries.sent_at = node->now;
    node->summaries.remote = link->remote;
    node->summaries.iface = link->iface->id;
}

static bool knows_more(const struct olsr *node, const struct link *link)
{
    return link->digest.difference && link->digest.tc_count > reach_tc_count(node);
}

static const struct link *summarised_link(const struct olsr *node)
{
    const struct iface *iface = iface_numbered(node, node->summaries.iface);
    const struct link *link = iface ? link_find(node, iface, &node->summaries.remote) : NULL;

    return link && link->status == LINK_SYMMETRIC && knows_more(node, link) ? link : NULL;
}

/* A TC that is missing altogether costs routes, so it is worth more tries than a stale one. */
static void expect_more_gaps(struct olsr *node)
{
    const struct link *link = summarised_link(node);
    uint32_t etx = link ? qos_etx(loss_quality(link), link->reported_lq) : 0;

    if (etx <= ETX_ONE)
        return;
    node->summaries.retries =
        MIN(etx / (ETX_ONE / RETRIES_PER_ETX) - RETRIES_PER_ETX + 1, MAX_RETRIES);
    timer_arm(node, TIMER_SUMMARY, node->now + summary_gap_ms(node) / RETRIES_PER_GAP);
}

void summaries_run(struct olsr *node)
{
    const struct link *link = summarised_link(node);

    if (!link || !node->summaries.retries)
        return;
    send_summary(node, link);
    if (--node->summaries.retries)
        timer_set(node, TIMER_SUMMARY, node->now + summary_gap_ms(node) / RETRIES_PER_GAP);
}

/* Some differences last, as beside a node that relays nothing and sees two meshes. */
static bool is_futile(const struct olsr *node, const struct link *link)
{
    uint32_t etx = qos_etx(link->lq, link->nlq) / ETX_ONE;

    return link->digest.tries / TRIES_PER_ETX > etx &&
           node->now - link->digest.differs_since < FUTILE_GAP_MS;
}

/* Builds a COPY for the caller to send. False if there is none to send. */
static bool begin_copy(struct olsr *node, const struct originator *originator, bool in_full)
{
    time_ms left_ms = originator->version.expires_at - node->now - COPY_AGE_MS;

    if (left_ms < COPY_AGE_MS)
        return false;

    struct wire_message *copy = output_begin(node, MESSAGE_COPY, 1, (uint32_t)left_ms);

    if (!ARRAY_RESERVE(copy->entries, originator->tuples.count))
        return false;
    copy->header.originator = originator->addr;
    copy->ansn = originator->version.ansn;
    copy->abridged = originator->version.abridged;
    FOR_EACH (tuple, originator->tuples)
        copy->entries.items[copy->entries.count++] = (struct wire_entry){
            .addr = tuple->addr,
            .kind = tuple->kind,
            .prefix_length = tuple->prefix_length,
            .lq = tuple->lq,
            .nlq = tuple->nlq,
            .bandwidth_kbps = tuple->bandwidth_kbps,
            .service = tuple->service,
        };
    EXTENSIONS_CALL(node, amend, node, copy, in_full);
    return true;
}

/*
 * Sends a neighbour the TCs that it has missed, if its digest tells which. Its MPRs go first, so
 * that not all who hear it answer. Returns whether the difference is explained.
 */
static bool repair(struct olsr *node, struct link *link, bool again)
{
    const struct digest_change *missed[MAX_MISSED];
    bool lacks_some = link->digest.tc_count < reach_tc_count(node);
    size_t count = abs(link->digest.tc_count - reach_tc_count(node)) <= MAX_MISSED
                       ? reach_explain(node, -link->digest.difference, missed)
                       : 0;

    for (size_t i = 0; i < count; i++) {
        const struct originator *originator = originator_find(node, &missed[i]->originator);
        bool own = addr_equal(&missed[i]->originator, &node->address);

        if (node->now - missed[i]->at < SETTLE_MS ||
            !(again || own || link->neighbor->mpr_selector || link->neighbor->mpr) ||
            !rate_take(&node->summaries.copies, COPY_GAP_MS, COPY_BURST, node->now))
            continue;
        if (own ? local_tc_is_current(node) && local_tc_begin_copy(node, lacks_some)
                : originator && originator->version.whole &&
                      begin_copy(node, originator, lacks_some))
            output_resend(node, link);
    }
    return count > 0;
}

void summaries_compare(struct olsr *node, struct link *link, const struct wire_message *hello,
                       bool link_is_new)
{
    if (!hello->digest)
        return;
    if (!keeps_in_sync(node))
        trigger_hello(node, NULL);
    node->summaries.needed = true;

    uint32_t difference = hello->digest - reach_digest(node);
    bool again = difference == link->digest.difference;
    bool stranger = link_is_new && (!link->digest.tc_count || !hello_is_revised(hello));

    if (!link->digest.difference)
        link->digest.differs_since = node->now;
    link->digest.tries = again ? link->digest.tries : 0;
    link->digest.difference = difference;
    link->digest.tc_count = hello->tc_count;
    if (!difference)
        return;

    time_ms lasted_ms = node->now - link->digest.differs_since;
    time_ms interval_ms = hello_interval_ms(node, link->iface);
    bool starting = node->now - node->started_at < STARTING_MS;
    bool urgent =
        stranger || link->digest.tc_count - reach_tc_count(node) > (starting ? 0 : MAX_MISSED);
    bool settled =
        node->now - MAX(node->topology.flooded_at, node->local_tc.changed_at) >= SETTLE_MS;

    /* A summary lists the whole mesh, so it waits while either end may find the gap without. */
    bool large = node->reach.count > CHEAP_NODES;

    if (!urgent && hello_is_revised(hello) && (large || iface_listens(link->iface))) {
        if (is_futile(node, link))
            return;
        if (repair(node, link, again)) {
            link->digest.tries++;
            return;
        }
        if (large && lasted_ms < MIN(PATIENCE_PER_NODE_MS * (node->reach.count - CHEAP_NODES),
                                     MOST_PATIENCE_MS)) {
            if (settled && !again)
                trigger_hello_once(node, link->iface);
            return;
        }
    }

    /* The burst is kept for a neighbour that can fill gaps, and for a new one. */
    if ((link_is_new || settled || lasted_ms >= interval_ms) && !is_futile(node, link) &&
        rate_take(&node->summaries.rate, summary_gap_ms(node),
                  urgent || knows_more(node, link) ? SUMMARY_BURST : SUMMARY_BURST - 1,
                  node->now)) {
        link->digest.differs_since = node->now;
        link->digest.tries++;
        send_summary(node, link);
        expect_more_gaps(node);
    }
}

static const struct wire_entry *summary_entry(const struct wire_message *summary,
                                              const struct addr *addr)
{
    struct wire_entry key = {.addr = *addr};

    return summary->entries.count ? bsearch(&key, summary->entries.items, summary->entries.count,
                                            sizeof(key), wire_entry_compare)
                                  : NULL;
}

/* Whether the summary's sender needs this version of a TC, and we may send one now. */
static bool should_copy(struct olsr *node, const struct wire_message *summary,
                        const struct addr *originator, uint16_t ansn, bool empty)
{
    if (output_is_spent(node) || !message_covers(summary, originator))
        return false;

    const struct wire_entry *held = summary_entry(summary, originator);

    return (held ? sequence_after(ansn, held->ansn) : !empty) &&
           rate_take(&node->summaries.copies, COPY_GAP_MS, COPY_BURST, node->now);
}

static bool is_from_earlier_run(const struct olsr *node, uint16_t ansn)
{
    return node->local_tc.valid_until <= node->now ||
           (ansn != node->local_tc.ansn && !sequence_after(node->local_tc.ansn, ansn));
}

/* Otherwise a TC from when an alias was our main address would be believed until it expired. */
static void flush_old_tcs(struct olsr *node, const struct wire_message *summary)
{
    FOR_EACH_IFACE (iface, node) {
        const struct wire_entry *held = summary_entry(summary, &iface->info.addr);

        if (!held || addr_equal(&held->addr, &node->address) ||
            (iface->flushed && held->ansn == iface->flushed_ansn) || !trigger_tc_extra(node))
            continue;
        iface->flushed = true;
        iface->flushed_ansn = (uint16_t)(held->ansn + 1);
        local_tc_flush(node, &held->addr, iface->flushed_ansn);
    }
}

void summaries_receive(struct olsr *node, struct link *link, const struct wire_message *summary)
{
    const struct wire_entry *ours = summary_entry(summary, &node->address);
    const struct local_tc *local_tc = &node->local_tc;

    if (!addr_equal(&summary->target, &node->address) || output_is_spent(node))
        return;
    flush_old_tcs(node, summary);
    if (ours && is_from_earlier_run(node, ours->ansn))
        local_tc_supersede(node, ours->ansn);
    else if (local_tc_is_current(node) &&
             should_copy(node, summary, &node->address, local_tc->ansn, !local_tc->entries.count) &&
             local_tc_begin_copy(node, !ours))
        output_send(node, link->iface);

    reach_update(node, false);
    FOR_EACH_ORIGINATOR (originator, node)
        if (originator->reachable && originator->version.expires_at && originator->version.whole &&
            should_copy(node, summary, &originator->addr, originator->version.ansn,
                        !originator->tuples.count) &&
            begin_copy(node, originator, !summary_entry(summary, &originator->addr)))
            output_send(node, link->iface);
}

/* Whether a message is not one part of several. */
static bool is_whole(const struct wire_message *message)
{
    struct addr lowest = {.family = message->range_low.family}, next = message->range_high;

    return message_covers(message, &lowest) && !addr_increment(&next);
}

static void pass_on(struct olsr *node, const struct originator *originator,
                    const struct wire_message *copy)
{
    if (copy->header.validity_ms < 2 * COPY_AGE_MS)
        return;

    struct wire_message *next =
        output_begin(node, MESSAGE_COPY, 1, copy->header.validity_ms - COPY_AGE_MS);

    next->header.originator = originator->addr;
    next->ansn = copy->ansn;
    next->abridged = copy->abridged;
    next->name_withdrawn = copy->name_withdrawn;
    memcpy(next->name, copy->name, NAME_SIZE);
    FOR_EACH (entry, copy->entries)
        if (!ARRAY_PUSH(next->entries, *entry))
            return;
    output_send(node, NULL);
}

struct originator *summaries_receive_copy(struct olsr *node, const struct link *link,
                                          const struct wire_message *copy)
{
    if (is_own_address(node, &copy->header.originator)) {
        if (addr_equal(&copy->header.originator, &node->address) && copy->entries.count &&
            is_from_earlier_run(node, copy->ansn))
            local_tc_supersede(node, copy->ansn);
        return NULL;
    }

    struct originator *originator =
        originator_get_vouched(node, &copy->header.originator, VOUCH_NOBODY);

    if (!originator || (originator->version.expires_at &&
                        !sequence_after(copy->ansn, version_held(&originator->version))))
        return NULL;

    bool missing = !originator->version.expires_at || !originator->version.whole;

    if (missing)
        expect_more_gaps(node);
    topology_receive(node, originator, copy);

    /* Part of an answer may be lost, so a summary that drew copies lets the next go sooner. */
    if (node->summaries.unanswered)
        node->summaries.rate.paid_at -= summary_gap_ms(node) * REFUND_PERCENT / 100;
    node->summaries.unanswered = false;

    /*
     * Our other neighbours probably lack it too. After a summary they may lack many, and will ask
     * when they see the new digest. A single one goes on as its flood would have.
     */
    if (node->now - node->summaries.sent_at < ANSWER_MS || !is_whole(copy))
        (missing ? trigger_hello : trigger_hello_update)(node, NULL);
    else if (link->neighbor->mpr_selector)
        pass_on(node, originator, copy);
    return originator;
}
