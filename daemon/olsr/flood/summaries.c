/*
 * Keeps neighbours' topologies alike without periodic flooding. Each HELLO carries a digest of the
 * sender's TCs. A node that sees a different one sends a summary of what it holds, and gets copies
 * of what it lacks. This repairs lost floods, briefs a newcomer and joins partitions.
 */
#include "daemon/olsr/engine.h"

/* Summaries grow with the mesh, so their rate falls with it: about 500 bytes a second. */
#define SUMMARY_GAP_MS          1000
#define SUMMARY_GAP_PER_PEER_MS 10
#define SUMMARY_BURST           3

#define BURIAL_BURST 5

#define VAIN_TRIES_PER_ETX 3
#define FUTILE_GAP_MS      120000

#define RETRIES_PER_ETX 2
#define MAX_RETRIES     8
#define RETRIES_PER_GAP 8

/* A flood still under way explains a different digest for about this long. */
#define SETTLE_MS 500

/* Copies: a burst that hands over the largest mesh, then 500 a second. */
#define COPY_GAP_MS 2
#define COPY_BURST  OLSR_MAX_PEERS

/* A copy ages by this much, so that copies of copies cannot keep a TC alive. */
#define COPY_AGE_MS 1000

static uint32_t summary_gap_ms(const struct olsr *node)
{
    return SUMMARY_GAP_MS + SUMMARY_GAP_PER_PEER_MS * (uint32_t)node->peers.count;
}

static void send_summary(struct olsr *node, const struct link *link)
{
    struct wire_message *summary = output_begin(node, MESSAGE_SUMMARY, 1, 0);
    struct wire_entry own = {.addr = node->address, .ansn = node->advert.ansn};

    summary->target = link->neighbor->peer->addr;
    if (!ARRAY_RESERVE(summary->entries, node->peers.count + 1))
        return;
    if (node->advert.valid_until > node->now)
        summary->entries.items[summary->entries.count++] = own;
    FOR_EACH_PEER (peer, node)
        if (peer->version.expires_at && !peer->own)
            summary->entries.items[summary->entries.count++] =
                (struct wire_entry){.addr = peer->addr, .ansn = version_held(&peer->version)};
    output_send(node, link->iface);
    node->sync.open = true;
    node->sync.remote = link->remote;
    node->sync.iface = link->iface->id;
}

static bool knows_more(const struct olsr *node, const struct link *link)
{
    return link->digest_differs && link->tc_count > reach_tc_count(node);
}

static const struct link *summarised_link(const struct olsr *node)
{
    const struct iface *iface = iface_numbered(node, node->sync.iface);
    const struct link *link = iface ? link_find(node, iface, &node->sync.remote) : NULL;

    return link && link->status == LINK_SYMMETRIC && knows_more(node, link) ? link : NULL;
}

/* A TC that is missing altogether costs routes, so it is worth more tries than a stale one. */
static void expect_more_gaps(struct olsr *node)
{
    const struct link *link = summarised_link(node);
    uint32_t etx = link ? qos_etx(loss_quality(link), link->reported_lq) : 0;

    if (etx <= ETX_ONE)
        return;
    node->sync.retries = MIN(etx / (ETX_ONE / RETRIES_PER_ETX) - RETRIES_PER_ETX + 1, MAX_RETRIES);
    schedule(&node->sync.retry_at, node->now + summary_gap_ms(node) / RETRIES_PER_GAP);
}

void sync_run(struct olsr *node)
{
    const struct link *link = summarised_link(node);

    if (!link || !node->sync.retries)
        return;
    send_summary(node, link);
    if (--node->sync.retries)
        node->sync.retry_at = node->now + summary_gap_ms(node) / RETRIES_PER_GAP;
}

/* Some differences last, as beside a node that relays nothing and sees two meshes. */
static bool is_futile(const struct olsr *node, const struct link *link)
{
    uint32_t etx = qos_etx(link->lq, link->nlq) / ETX_ONE;

    return link->vain_summaries / VAIN_TRIES_PER_ETX > etx &&
           node->now - link->differs_since < FUTILE_GAP_MS;
}

void sync_compare(struct olsr *node, struct link *link, const struct wire_message *hello,
                  bool link_is_new)
{
    if (!hello->digest)
        return;
    if (!keeps_in_sync(node))
        hello_trigger(node, NULL);
    node->sync.needed = true;

    bool differed = link->digest_differs;
    uint32_t difference = hello->digest - reach_digest(node);

    link->digest_differs = difference != 0;
    link->vain_summaries = difference == link->difference ? link->vain_summaries : 0;
    link->difference = difference;
    link->tc_count = hello->tc_count;
    if (!link->digest_differs)
        return;
    if (!differed)
        link->differs_since = node->now;

    bool settled = node->now - node->flooded_at >= SETTLE_MS;
    bool lasting = node->now - link->differs_since >= node->settings.hello_interval_ms;

    /* The burst is kept for a neighbour that can fill gaps, and for a new one. */
    unsigned burst = link_is_new || knows_more(node, link) ? SUMMARY_BURST : SUMMARY_BURST - 1;

    if ((link_is_new || settled || lasting) && !is_futile(node, link) &&
        rate_take(&node->sync.summaries, summary_gap_ms(node), burst, node->now)) {
        link->differs_since = node->now;
        link->vain_summaries++;
        send_summary(node, link);
        expect_more_gaps(node);
    }
}

static void send_copy(struct olsr *node, struct iface *iface, const struct peer *peer,
                      bool with_names)
{
    time_ms left_ms = peer->version.expires_at - node->now - COPY_AGE_MS;

    if (left_ms < COPY_AGE_MS)
        return;

    struct wire_message *copy = output_begin(node, MESSAGE_COPY, 1, (uint32_t)left_ms);

    if (!ARRAY_RESERVE(copy->entries, peer->facts.count))
        return;
    copy->header.originator = peer->addr;
    copy->ansn = peer->version.ansn;
    copy->abridged = peer->version.abridged;
    FOR_EACH (fact, peer->facts)
        copy->entries.items[copy->entries.count++] = (struct wire_entry){
            .addr = fact->addr,
            .kind = fact->kind,
            .prefix_length = fact->prefix_length,
            .lq = fact->lq,
            .nlq = fact->nlq,
            .bandwidth_kbps = fact->bandwidth_kbps,
            .service = fact->service,
        };
    names_attach(node, copy, with_names);
    output_send(node, iface);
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
    if (!message_covers(summary, originator))
        return false;

    const struct wire_entry *held = summary_entry(summary, originator);

    return (held ? sequence_after(ansn, held->ansn) : !empty) &&
           rate_take(&node->sync.copies, COPY_GAP_MS, COPY_BURST, node->now);
}

/* The mesh remembers a TC from before our restart: outbid it. */
static void supersede(struct olsr *node, uint16_t ansn)
{
    if (!sequence_after(node->advert.ansn, ansn))
        node->advert.ansn = ansn;
    node->advert.stale = true;
    advert_trigger(node, URGENCY_NEWS);
}

static bool is_from_earlier_run(const struct olsr *node, uint16_t ansn)
{
    return node->advert.valid_until <= node->now ||
           (ansn != node->advert.ansn && !sequence_after(node->advert.ansn, ansn));
}

/* A TC under what is now an alias would stay in reach, and be believed, for as long as it is valid.
 */
static void bury_old_selves(struct olsr *node, const struct wire_message *summary)
{
    FOR_EACH_IFACE (iface, node) {
        const struct wire_entry *held = summary_entry(summary, &iface->info.addr);

        if (!held || addr_equal(&held->addr, &node->address) ||
            (iface->buried && held->ansn == iface->buried_ansn) ||
            !rate_take(&node->advert.rate, node->settings.trigger_interval_ms, BURIAL_BURST,
                       node->now))
            continue;
        iface->buried = true;
        iface->buried_ansn = (uint16_t)(held->ansn + 1);
        advert_bury(node, &held->addr, iface->buried_ansn);
    }
}

void sync_receive_summary(struct olsr *node, struct link *link, const struct wire_message *summary)
{
    const struct wire_entry *ours = summary_entry(summary, &node->address);
    const struct advert *advert = &node->advert;

    if (!addr_equal(&summary->target, &node->address))
        return;
    bury_old_selves(node, summary);
    if (ours && is_from_earlier_run(node, ours->ansn))
        supersede(node, ours->ansn);
    else if (!advert->stale &&
             should_copy(node, summary, &node->address, advert->ansn, !advert->entries.count))
        advert_send_copy(node, link->iface, !ours);

    reach_update(node, false);
    FOR_EACH_PEER (peer, node)
        if (peer->reachable && peer->version.expires_at && peer->version.whole &&
            should_copy(node, summary, &peer->addr, peer->version.ansn, !peer->facts.count))
            send_copy(node, link->iface, peer, !summary_entry(summary, &peer->addr));
}

void sync_receive_copy(struct olsr *node, const struct wire_message *copy)
{
    if (is_own_address(node, &copy->header.originator)) {
        if (addr_equal(&copy->header.originator, &node->address) && copy->entries.count &&
            is_from_earlier_run(node, copy->ansn))
            supersede(node, copy->ansn);
        return;
    }

    struct peer *peer = peer_get(node, &copy->header.originator);

    if (!peer ||
        (peer->version.expires_at && !sequence_after(copy->ansn, version_held(&peer->version))))
        return;
    if (!peer->version.expires_at || !peer->version.whole)
        expect_more_gaps(node);
    topology_receive(node, peer, copy);

    /* A summary that was worth sending counts for less, as part of the answer may be lost. */
    if (node->sync.open)
        node->sync.summaries.paid_at -= summary_gap_ms(node) * 2 / 3;
    node->sync.open = false;

    /* Our other neighbours probably lack it too, and will ask when they see the new digest. */
    hello_trigger(node, NULL);
}
