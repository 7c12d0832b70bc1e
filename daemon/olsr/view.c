/* A node's tables, as they are. */
#include "engine.h"

struct olsr_status olsr_status(const struct olsr *node)
{
    struct olsr_status status = {
        .address = node->address,
        .settings = &node->settings,
        .metrics = {node->policies[0].metric, node->policies[1].metric},
        .gateway = node->gateway.offering,
        .started_at = node->started_at,
        .changed_at = node->changed_at,
        .counters = node->counters,
    };

    FOR_EACH_NEIGHBOR (neighbor, node)
        status.neighbors += neighbor->symmetric;
    return status;
}

void olsr_each_iface(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_iface_view *), void *context)
{
    FOR_EACH_IFACE (iface, node) {
        struct olsr_iface_view view = {
            .iface = iface->id,
            .info = &iface->info,
            .sample = &iface->sample,
            .idle_permille = iface->airtime.idle_permille,
            .routing_idle_permille = iface->airtime.routing_idle_permille,
            .capacity_kbps = iface->airtime.capacity_kbps,
        };

        FOR_EACH_LINK (link, node)
            view.links += link->iface == iface && link->status == LINK_SYMMETRIC;
        visit(context, &view);
    }
}

void olsr_each_link(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_link_view *), void *context)
{
    FOR_EACH_LINK (link, node) {
        const struct neighbor *neighbor = link->neighbor;
        bool symmetric = link->status == LINK_SYMMETRIC;
        struct olsr_link_view view = {
            .iface = link->iface->id,
            .iface_name = link->iface->info.name,
            .local = link->iface->info.addr,
            .remote = link->remote,
            .neighbor = neighbor->peer->addr,
            .name = olsr_name_of(node, &neighbor->peer->addr),
            .symmetric = symmetric,
            .mpr = neighbor->mpr,
            .qmpr = neighbor->qmpr,
            .lq = link->lq,
            .nlq = symmetric ? link->nlq : 0,
            .etx = symmetric ? link_weight(node, link).etx : UINT32_MAX,
            .source =
                link_goodput_kbps(link, FRAME_LARGE) ? link->iface->sample.source : PROBE_NONE,
            .delay_us = delay_us(link),
            .radio = link->radio,
            .advertised_kbps = symmetric ? link->bandwidth_kbps : 0,
        };

        for (enum frame_size size = 0; size < FRAME_SIZES; size++)
            view.available_kbps[size] = link_available_kbps(node, link, size, false);
        if (link->status != LINK_LOST)
            visit(context, &view);
    }
}

bool olsr_each_neighbor(const struct olsr *node,
                        void (*visit)(void *context, const struct olsr_neighbor_view *),
                        void *context)
{
    ARRAY(struct addr) two_hop = {0};
    bool ok = true;

    FOR_EACH_NEIGHBOR (neighbor, node) {
        const struct link *link;
        struct olsr_neighbor_view view = {
            .address = neighbor->peer->addr,
            .name = olsr_name_of(node, &neighbor->peer->addr),
            .symmetric = neighbor->symmetric,
            .willingness = neighbor->willingness,
            .mpr = neighbor->mpr,
            .qmpr = neighbor->qmpr,
            .mpr_selector = neighbor->mpr_selector,
            .qmpr_selector = neighbor->qmpr_selector,
        };

        LL_FOREACH (neighbor->links, link)
            view.links += link->status != LINK_LOST;
        two_hop.count = 0;
        FOR_EACH (fact, *neighbor_two_hop(neighbor)) {
            const struct addr *addr = &peer_main(fact->peer)->addr;
            bool repeated = fact->peer->own;

            FOR_EACH (known, two_hop)
                repeated |= addr_equal(known, addr);
            ok = ok && (repeated || ARRAY_PUSH(two_hop, *addr));
        }
        view.two_hop = two_hop.items;
        view.two_hop_count = two_hop.count;
        if (view.links)
            visit(context, &view);
    }
    ARRAY_FREE(two_hop);
    return ok;
}

static bool is_wired(const struct olsr *node, struct wire_service service)
{
    return speaks_qolsr(node) && service.sharing != SHARING_RADIO;
}

static void visit_edges(const struct olsr *node, const struct peer *from, const fact_list *facts,
                        enum edge_origin origin,
                        void (*visit)(void *context, const struct olsr_edge_view *), void *context)
{
    FOR_EACH (fact, *facts) {
        if (fact->kind != ENTRY_LINK)
            continue;

        struct olsr_edge_view view = {
            .from = from->addr,
            .to = fact->peer->own ? node->address : peer_main(fact->peer)->addr,
            .origin = origin,
            .lq = fact->lq,
            .nlq = fact->nlq,
            .etx = dialect_etx(node, fact->lq, fact->nlq),
            .bandwidth_kbps = fact->bandwidth_kbps,
            .delay_us = fact->service.delay_tenths_ms * 100U,
            .wired = is_wired(node, fact->service),
        };

        if (origin == EDGE_TC || !facts_have_link(&from->facts, &view.to))
            visit(context, &view);
    }
}

void olsr_each_edge(const struct olsr *node,
                    void (*visit)(void *context, const struct olsr_edge_view *), void *context)
{
    FOR_EACH_LINK (link, node)
        if (link->status == LINK_SYMMETRIC)
            visit(context,
                  &(struct olsr_edge_view){
                      node->address, link->neighbor->peer->addr, EDGE_OWN, link->lq, link->nlq,
                      link_weight(node, link).etx, link->bandwidth_kbps,
                      link->service.delay_tenths_ms * 100U, is_wired(node, link->service)});
    FOR_EACH_NEIGHBOR (neighbor, node)
        visit_edges(node, neighbor->peer, neighbor_two_hop(neighbor), EDGE_HELLO, visit, context);
    FOR_EACH_PEER (peer, node)
        if (peer->reachable || !is_adaptive(node) || !node->surveyed)
            visit_edges(node, peer, &peer->facts, EDGE_TC, visit, context);
}

void olsr_each_alias(const struct olsr *node,
                     void (*visit)(void *context, const struct addr *main,
                                   const struct addr *alias),
                     void *context)
{
    FOR_EACH_PEER (peer, node)
        FOR_EACH (fact, peer->facts)
            if (fact->kind == ENTRY_ALIAS)
                visit(context, &peer->addr, &fact->addr);
}

void olsr_each_prefix(const struct olsr *node,
                      void (*visit)(void *context, const struct addr *owner,
                                    const struct prefix *prefix),
                      void *context)
{
    FOR_EACH_PEER (peer, node) {
        bool plain;

        if (gateway_uplink_kbps(node, peer, &plain) && !plain && speaks_qolsr(node))
            visit(context, &peer->addr, &(struct prefix){.addr.family = node->address.family});
        FOR_EACH (fact, peer->facts)
            if (fact->kind == ENTRY_PREFIX)
                visit(context, &peer->addr, &(struct prefix){fact->addr, fact->prefix_length});
    }
}
