/* A node's tables, as they are. */
#include "node.h"

struct olsr_status olsr_status(const struct olsr *node)
{
    struct olsr_status status = {
        .address = node->address,
        .settings = &node->settings,
        .metrics = {node->policies[0].metric, node->policies[1].metric},
        .gateway = node->gateway.offering,
        .started_at = node->started_at,
        .changed_at = node->triggers.changed_at,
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
            .sample = &iface->medium.sample,
            .idle_permille = iface->medium.airtime.idle_permille,
            .routing_idle_permille = iface->medium.airtime.routing_idle_permille,
            .capacity_kbps = iface->medium.airtime.capacity_kbps,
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
            .neighbor = neighbor->originator->addr,
            .name = olsr_name_of(node, &neighbor->originator->addr),
            .symmetric = symmetric,
            .mpr = neighbor->mpr,
            .qmpr = neighbor->qmpr,
            .lq = link->lq,
            .nlq = symmetric ? link->nlq : 0,
            .etx = symmetric ? link_weight(node, link).etx : UINT32_MAX,
            .source = link_source(link),
            .delay_us = delay_us(link),
            .radio = link->radio,
            .advertised_kbps = symmetric ? link->bandwidth_kbps : 0,
            .symmetric_until = link->symmetric_until,
            .heard_until = link->heard_until,
            .expires_at = MAX(link->keep_until, link->heard_until),
            .hello_interval_ms = link->interval_ms,
            .validity_ms = link->validity_ms,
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
            .address = neighbor->originator->addr,
            .name = olsr_name_of(node, &neighbor->originator->addr),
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
        FOR_EACH (tuple, *neighbor_two_hop(neighbor)) {
            const struct addr *addr = &originator_main(tuple->target)->addr;
            bool repeated = tuple->target->own;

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
    return node->profile->airtime && service.sharing != SHARING_RADIO;
}

static void visit_edges(const struct olsr *node, const struct originator *from,
                        const tuple_list *tuples, enum edge_origin origin,
                        void (*visit)(void *context, const struct olsr_edge_view *), void *context)
{
    FOR_EACH (tuple, *tuples) {
        if (tuple->kind != ENTRY_LINK)
            continue;

        struct olsr_edge_view view = {
            .from = from->addr,
            .to = tuple->target->own ? node->address : originator_main(tuple->target)->addr,
            .origin = origin,
            .lq = tuple->lq,
            .nlq = tuple->nlq,
            .etx = node->profile->etx(tuple->lq, tuple->nlq),
            .bandwidth_kbps = tuple->bandwidth_kbps,
            .delay_us = tuple->service.delay_tenths_ms * 100U,
            .wired = is_wired(node, tuple->service),
        };

        if (origin == EDGE_TC || !tuples_have_link(&from->tuples, &view.to))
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
                      node->address, link->neighbor->originator->addr, EDGE_OWN, link->lq,
                      link->nlq, link_weight(node, link).etx, link->bandwidth_kbps,
                      link->service.delay_tenths_ms * 100U, is_wired(node, link->service)});
    FOR_EACH_NEIGHBOR (neighbor, node)
        visit_edges(node, neighbor->originator, neighbor_two_hop(neighbor), EDGE_HELLO, visit,
                    context);
    FOR_EACH_ORIGINATOR (originator, node)
        if (originator->reachable || !is_adaptive(node) || node->reach.state == REACH_MAY_GROW)
            visit_edges(node, originator, &originator->tuples, EDGE_TC, visit, context);
}

void olsr_each_alias(const struct olsr *node,
                     void (*visit)(void *context, const struct addr *main,
                                   const struct addr *alias),
                     void *context)
{
    FOR_EACH_ORIGINATOR (originator, node)
        FOR_EACH (tuple, originator->tuples)
            if (tuple->kind == ENTRY_ALIAS)
                visit(context, &originator->addr, &tuple->addr);
}

void olsr_each_prefix(const struct olsr *node,
                      void (*visit)(void *context, const struct addr *owner,
                                    const struct prefix *prefix),
                      void *context)
{
    FOR_EACH_ORIGINATOR (originator, node) {
        bool plain;

        if (gateway_uplink_kbps(node, originator, &plain) && !plain && node->profile->native)
            visit(context, &originator->addr,
                  &(struct prefix){.addr.family = node->address.family});
        FOR_EACH (tuple, originator->tuples)
            if (tuple->kind == ENTRY_PREFIX)
                visit(context, &originator->addr,
                      &(struct prefix){tuple->addr, tuple->prefix_length});
    }
}
