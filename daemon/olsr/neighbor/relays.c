/* Lays out the two-hop neighbourhood for relay selection (RFC 3626, 8.3), and keeps the result. */
#include "daemon/olsr/node.h"

#define RECENT_MS 3000

/* The link in the direction towards us, as the neighbour advertises it. */
static struct qos_weight inward_weight(const struct olsr *node, const struct link *link)
{
    return (struct qos_weight){link->reported_kbps,
                               node->profile->etx(link->reported_lq, link->lq)};
}

static bool add_paths(const struct olsr *node, struct qos_neighborhood *hood, uint32_t relay,
                      const struct neighbor *neighbor, const struct link *link)
{
    struct qos_weight near = inward_weight(node, link);

    if (!ARRAY_PUSH(hood->ways, (struct qos_way){neighbor->originator->index, QOS_NONE, near, {0}}))
        return false;
    FOR_EACH (tuple, *neighbor_two_hop(neighbor)) {
        const struct originator *target = originator_main(tuple->target);
        struct qos_weight far = {tuple->reverse_kbps, node->profile->etx(tuple->lq, tuple->nlq)};

        if (!tuple->target->own && !target->own && target != neighbor->originator &&
            !ARRAY_PUSH(hood->ways, (struct qos_way){target->index, relay, near, far}))
            return false;
    }
    return true;
}

static int compare_paths(const void *left, const void *right)
{
    const struct qos_way *a = left, *b = right;

    return COMPARE(a->target, b->target);
}

/* Relay n is neighbour n. */
static bool lay_out(const struct olsr *node, struct qos_neighborhood *hood)
{
    FOR_EACH_NEIGHBOR (neighbor, node) {
        struct qos_relay relay = {neighbor->symmetric ? neighbor->willingness : WILL_NEVER,
                                  neighbor->mpr, false};
        const struct link *link;

        LL_FOREACH (neighbor->links, link)
            if (link->status == LINK_SYMMETRIC &&
                !add_paths(node, hood, (uint32_t)hood->relays.count, neighbor, link))
                return false;
        if (!ARRAY_PUSH(hood->relays, relay))
            return false;
    }
    ARRAY_SORT(hood->ways, compare_paths);
    return true;
}

static bool select_for_classes(const struct olsr *node, struct qos_neighborhood *hood)
{
    return qos_select_qmprs(hood, &node->policies[CLASS_REALTIME]) &&
           qos_select_qmprs(hood, &node->policies[CLASS_BEST_EFFORT]);
}

/* A gateway keeps Internet traffic that reaches it, so paths to other gateways go around it. */
static bool select_qmprs(const struct olsr *node, struct qos_neighborhood *hood)
{
    bool any_gateway = false;

    if (!select_for_classes(node, hood))
        return false;
    for (size_t i = 0; i < hood->relays.count; i++) {
        if (gateway_uplink_kbps(node, node->neighbors.items[i]->originator, NULL)) {
            hood->relays.items[i].willingness = WILL_NEVER;
            any_gateway = true;
        }
    }
    return !any_gateway || select_for_classes(node, hood);
}

static bool select_all(struct olsr *node, struct qos_neighborhood *hood, bool *changed)
{
    if (!lay_out(node, hood) || !qos_select_mprs(hood, node->settings.mpr_coverage))
        return false;
    for (size_t i = 0; i < hood->relays.count; i++) {
        struct neighbor *neighbor = node->neighbors.items[i];
        struct qos_relay *relay = &hood->relays.items[i];

        *changed |= neighbor->mpr != relay->selected;
        neighbor->mpr = relay->selected;
        relay->preferred = neighbor->qmpr;
        relay->selected = false;
    }

    /* In the other dialects every node advertises every link. */
    if (node->profile->qmprs && !select_qmprs(node, hood))
        return false;
    for (size_t i = 0; i < hood->relays.count; i++) {
        *changed |= node->neighbors.items[i]->qmpr != hood->relays.items[i].selected;
        node->neighbors.items[i]->qmpr = hood->relays.items[i].selected;
    }
    return true;
}

void relays_select(struct olsr *node)
{
    struct qos_neighborhood hood = {0};
    bool changed = false;

    trigger_relays_done(node);
    if (!select_all(node, &hood, &changed)) {
        warn_refused(node, "to select relays");
        trigger_relays(node);
    }
    ARRAY_FREE(hood.relays);
    ARRAY_FREE(hood.ways);

    /* After a link has come or gone, the mesh waits for the new relays. */
    if (changed && node->now - node->triggers.link_changed_at <= RECENT_MS)
        trigger_hello(node, NULL);
    else if (changed)
        trigger_hello_update(node, NULL);
    if (changed && node->settings.tc_redundancy == TC_MPRS)
        trigger_tc(node, URGENCY_NEWS);
}
