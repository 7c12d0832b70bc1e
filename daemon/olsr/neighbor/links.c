/* The link set and the neighbour set (RFC 3626, 7 and 8). */
#include "daemon/olsr/node.h"

/* A lost link is announced for one validity time, and remembered for its loss record. */
#define LOST_LINK_HOLD_MS  30000
#define FAINT_LINK_HOLD_MS 120000 /* its packets are often more than 30 s apart */

/* How long news of a break may have been on its way. */
#define NEWS_AGE_MS 100

static struct neighbor *neighbor_get(struct olsr *node, struct originator *originator)
{
    if (originator->neighbor)
        return originator->neighbor;
    if (!ARRAY_RESERVE(node->neighbors, node->neighbors.count + 1))
        return NULL;

    struct neighbor **neighbors = node->neighbors.items;
    struct neighbor *neighbor = calloc(1, sizeof(*neighbor));
    size_t i = node->neighbors.count;

    if (!neighbor)
        return NULL;
    for (; i && addr_compare(&neighbors[i - 1]->originator->addr, &originator->addr) > 0; i--)
        neighbors[i] = neighbors[i - 1];
    neighbors[i] = originator->neighbor = neighbor;
    node->neighbors.count++;
    neighbor->originator = originator;
    originator->users++;
    return neighbor;
}

static void neighbor_remove(struct olsr *node, struct neighbor *neighbor)
{
    size_t kept = 0;

    FOR_EACH_NEIGHBOR (other, node)
        if (other != neighbor)
            node->neighbors.items[kept++] = other;
    node->neighbors.count = kept;
    neighbor->originator->neighbor = NULL;
    neighbor->originator->users--;
    free(neighbor);
}

static void link_remove(struct olsr *node, struct link *link)
{
    size_t position = link_position(node, link->iface, &link->remote);

    link->removed = true;
    link_break(node, link);
    memmove(&node->links.items[position], &node->links.items[position + 1],
            (--node->links.count - position) * sizeof(*node->links.items));
    link->iface->link_count--;
    LL_DELETE(link->neighbor->links, link);
    if (!link->neighbor->links)
        neighbor_remove(node, link->neighbor);
    tuples_expire(node, &link->two_hop, NULL, TIME_NEVER);
    probe_forget(link);
    free(link);
}

static int compare_links(const struct link *a, const struct link *b)
{
    return a->iface != b->iface ? COMPARE(a->iface->id, b->iface->id)
                                : addr_compare(&a->remote, &b->remote);
}

static bool is_in_reach(struct olsr *node, const struct originator *originator)
{
    return reach_update(node, false) && originator->reachable;
}

static struct link *link_create(struct olsr *node, struct iface *iface, const struct addr *remote,
                                struct originator *originator)
{
    if (node->links.count >= OLSR_MAX_LINKS || !ARRAY_RESERVE(node->links, node->links.count + 1))
        return NULL;

    struct link *link = calloc(1, sizeof(*link));
    struct neighbor *neighbor = link ? neighbor_get(node, originator) : NULL;
    size_t position = link_position(node, iface, remote);

    if (!neighbor) {
        free(link);
        return NULL;
    }
    *link =
        (struct link){.neighbor = neighbor, .iface = iface, .remote = *remote, .status = LINK_LOST};
    link->loss.pending = node->settings.link_hysteresis;
    link->loss.proof = is_in_reach(node, originator) ? PROOF_DOUBTED : PROOF_TRUSTED;
    memmove(&node->links.items[position + 1], &node->links.items[position],
            (node->links.count++ - position) * sizeof(*node->links.items));
    node->links.items[position] = link;
    iface->link_count++;
    LL_INSERT_INORDER(neighbor->links, link, compare_links);
    link_ask_radio(node, link);
    capacity_refresh(node);
    return link;
}

struct link *link_get(struct olsr *node, struct iface *iface, const struct addr *remote,
                      const struct addr *main_address)
{
    struct link *link = link_find(node, iface, remote);

    if (link && addr_equal(&link->neighbor->originator->addr, main_address))
        return link;
    if (link)
        link_remove(node, link); /* the neighbour has a new main address */

    if (is_own_address(node, remote)) {
        warn_user(node, WARNING_DUPLICATE, "duplicate address: node %s also uses %s",
                  addr_text(main_address).text, addr_text(remote).text);
        return NULL;
    }

    struct originator *originator =
        addr_is_routable(remote) ? originator_get(node, main_address) : NULL;

    link = originator ? link_create(node, iface, remote, originator) : NULL;
    if (originator && !link)
        warn_refused(node, "a new neighbour");
    return link;
}

static void neighbor_review(struct neighbor *neighbor)
{
    const struct link *link;

    neighbor->symmetric = false;
    LL_FOREACH (neighbor->links, link)
        neighbor->symmetric |= link->status == LINK_SYMMETRIC;
    if (!neighbor->symmetric)
        *neighbor = (struct neighbor){.originator = neighbor->originator,
                                      .links = neighbor->links,
                                      .willingness = neighbor->willingness};
}

/*
 * A faint link would come and go, and flood a TC each time. So it stays down while there is another
 * way to its neighbour. In the other dialects its ETX alone keeps routes off it.
 */
static bool is_held_down(struct olsr *node, const struct link *link)
{
    if (link->liveness.verdict == UNREACHABLE && is_adaptive(node))
        return true;
    return link->status != LINK_SYMMETRIC && node->profile->native &&
           MIN(link_quality_limit(node, link), link->reported_lq) <= FAINT_LQ &&
           is_in_reach(node, link->neighbor->originator);
}

static enum link_status current_status(struct olsr *node, const struct link *link)
{
    if (link->loss.pending || MAX(link->heard_until, link->symmetric_until) <= node->now)
        return LINK_LOST;
    return link->symmetric_until > node->now && !is_held_down(node, link) ? LINK_SYMMETRIC
                                                                          : LINK_HEARD;
}

static const char *why_down(const struct olsr *node, const struct link *link)
{
    if (link->removed)
        return "an interface or address has gone or changed";
    if (link->loss.pending)
        return "too many packets were lost";
    if (link->liveness.verdict == UNREACHABLE)
        return "it did not answer liveness probes";
    if (link->heard_until > node->now)
        return "it no longer hears us, or is leaving";
    return node->now - link->hello_at < link->validity_ms ? "it was given up before it expired"
                                                          : "it fell silent";
}

/* If packets depend on the link, our TC hurries to tell the mesh, and the far end with it. */
static void note_break(struct olsr *node, const struct link *link)
{
    const struct liveness *liveness = &link->liveness;
    bool in_use = MAX(liveness->watch_until, liveness->suspicions.paid_at) > node->now;

    if (!link->removed && !(liveness->verdict == UNREACHABLE && in_use))
        return;
    if (is_adaptive(node) && node->breaks.count < OLSR_MAX_LINKS)
        (void)ARRAY_PUSH(node->breaks, link->remote); /* or it finds out by itself */
}

void links_forget_breaks(struct olsr *node)
{
    ARRAY_FREE(node->breaks);
}

static void note_lost(struct olsr *node, struct link *link)
{
    uint32_t hold_ms = link->loss.score < 0 ? FAINT_LINK_HOLD_MS : LOST_LINK_HOLD_MS;

    link->keep_until = node->now + MAX(hold_ms, hello_validity_ms(node, link->iface));
    link->liveness.round = ROUND_NONE;
    loss_doubt(link);
}

void link_review(struct olsr *node, struct link *link)
{
    enum link_status before = link->status, status = current_status(node, link);
    bool symmetric = status == LINK_SYMMETRIC;

    if (status == before)
        return;
    link->status = status;
    if (status == LINK_LOST)
        note_lost(node, link);
    trigger_hello(node, link->iface);
    if (symmetric == (before == LINK_SYMMETRIC))
        return;

    if (symmetric) {
        probe_note_link(node, link);
        link_commit(node, link);
    } else {
        tuples_expire(node, &link->two_hop, NULL, TIME_NEVER);
    }
    event_link(node, link, symmetric ? "both ends hear each other" : why_down(node, link));
    if (!symmetric)
        note_break(node, link);
    movement_note_change(node, link);
    neighbor_review(link->neighbor);
    trigger_hello(node, NULL);
    trigger_relays(node);
    trigger_tc(node, symmetric ? URGENCY_NEWS : URGENCY_LOSS);
    reach_invalidate(node);
    topology_changed(node, symmetric ? CAUSE_LINK_UP : CAUSE_LINK_DOWN, &link->remote);
    EXTENSIONS_CALL(node, link_changed, node, link);
}

void link_reconsider(struct olsr *node, struct link *link)
{
    if (link->status != LINK_SYMMETRIC && link_commit(node, link))
        trigger_hello(node, link->iface);
    link_review(node, link);
    link_watch(node, link);
    link_schedule(node, link);
}

void link_break(struct olsr *node, struct link *link)
{
    link->heard_until = link->symmetric_until = node->now;
    link_review(node, link);
}

void neighbor_note_break(struct olsr *node, struct neighbor *neighbor, const struct addr *local)
{
    struct link *link, *only = NULL;
    unsigned count = 0;

    LL_FOREACH (neighbor->links, link) {
        if (link->status == LINK_SYMMETRIC && addr_equal(&link->iface->info.addr, local)) {
            liveness_suspect(node, link);
            only = link;
            count++;
        }
    }

    /* If it is unclear which link is meant, or the news may be old, the probes decide. */
    if (count == 1 && node->now - only->liveness.confirmed_at > NEWS_AGE_MS) {
        only->lists_us = false;
        only->symmetric_until = node->now;
        link_review(node, only);
    }
}

void links_remove(struct olsr *node, const struct iface *iface)
{
    for (size_t i = node->links.count; i--;)
        if (!iface || node->links.items[i]->iface == iface)
            link_remove(node, node->links.items[i]);
}

void links_free(struct olsr *node)
{
    ARRAY_FREE(node->links);
    ARRAY_FREE(node->neighbors);
    links_forget_breaks(node);
}

static time_ms link_deadline(const struct olsr *node, const struct link *link)
{
    time_ms deadline = link->status == LINK_SYMMETRIC ? link->symmetric_until
                       : link->status == LINK_HEARD   ? link->heard_until
                                                      : link->keep_until;

    if (node->settings.link_hysteresis && !link->loss.pending)
        schedule(&deadline, link->loss.silent_at);
    return MIN(deadline, liveness_deadline(node, link));
}

void links_schedule(struct olsr *node)
{
    timer_set(node, TIMER_LINKS, TIME_NEVER);
    FOR_EACH_LINK (link, node) {
        link->deadline = link_deadline(node, link);
        timer_arm(node, TIMER_LINKS, link->deadline);
    }
}

void link_schedule(struct olsr *node, struct link *link)
{
    if (link->deadline <= node->timers[TIMER_LINKS])
        links_schedule(node);
    link->deadline = link_deadline(node, link);
    timer_arm(node, TIMER_LINKS, link->deadline);
}

void links_run(struct olsr *node)
{
    for (size_t i = node->links.count; i--;) {
        struct link *link = node->links.items[i];

        loss_note_silence(node, link);
        link_review(node, link);
        if (link->status == LINK_LOST && link->keep_until <= node->now)
            link_remove(node, link);
    }
    FOR_EACH_IFACE (iface, node)
        liveness_run(node, iface);
    links_schedule(node);
}
