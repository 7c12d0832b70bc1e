/* Look-ups in the link set. */
#include "daemon/olsr/node.h"

/* Where the link is, or would be. */
size_t link_position(const struct olsr *node, const struct iface *iface, const struct addr *remote)
{
    size_t low = 0, high = node->links.count;

    while (low < high) {
        const struct link *link = node->links.items[(low + high) / 2];
        int order = addr_compare(&link->remote, remote);

        if (order < 0 || (order == 0 && link->iface->id < iface->id))
            low = (low + high) / 2 + 1;
        else
            high = (low + high) / 2;
    }
    return low;
}

struct link *link_find(const struct olsr *node, const struct iface *iface,
                       const struct addr *remote)
{
    size_t position = link_position(node, iface, remote);
    struct link *link = position < node->links.count ? node->links.items[position] : NULL;

    return link && link->iface == iface && addr_equal(&link->remote, remote) ? link : NULL;
}

const tuple_list *neighbor_two_hop(const struct neighbor *neighbor)
{
    const struct link *link, *latest = neighbor->links;

    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC &&
            (latest->status != LINK_SYMMETRIC || link->hello_at > latest->hello_at))
            latest = link;
    return &latest->two_hop;
}

/* A poor link stays as a last resort, unless routes go by hop count, which would not avoid it. */
uint8_t link_quality_limit(const struct olsr *node, const struct link *link)
{
    if (link->liveness.verdict == REACHABLE_BY_BROADCAST && is_adaptive(node))
        return node->policies[CLASS_BEST_EFFORT].metric != METRIC_HOPS;
    return link->loss.proof == PROOF_DOUBTED || link->signal == SIGNAL_FADING ? FAINT_LQ
                                                                              : LQ_PERFECT;
}
