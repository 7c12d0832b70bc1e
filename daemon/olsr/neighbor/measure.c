/* From samples and neighbours' reports to each link's available bandwidth and ETX. */
#include "daemon/olsr/node.h"

/* Chance collisions leave a good radio link with about this much of LQ x NLQ. */
#define CLEAN_EXCHANGE_PERMILLE 750

/* A saturated channel still lets a contender in; this also keeps noise near zero from mattering. */
#define MIN_ROUTING_IDLE_PERMILLE 10

/* What is taken to be left of a link with a standing queue. */
#define FULL_IDLE_PERMILLE 50

/* Parallel links count as equally reliable within this much more ETX: two HELLOs lost in 16. */
#define ETX_SLACK_PERCENT 30

bool airtime_has_realtime(const struct wire_airtime *airtime)
{
    return airtime->realtime_permille || airtime->routing_idle_permille > airtime->idle_permille;
}

struct qos_weight link_weight(const struct olsr *node, const struct link *link)
{
    return (struct qos_weight){link->bandwidth_kbps, node->profile->etx(link->lq, link->nlq)};
}

/*
 * A radio knows the retries only of links that it uses, and an untried link beside a hidden sender
 * would look perfect. Lost broadcasts tell what to expect; a long frame fares like two of them.
 * Returns what is left of the radio's goodput, after the retries that it has counted already.
 */
static uint32_t expected_permille(const struct link *link)
{
    uint32_t exchange = (uint32_t)link->lq * link->nlq * PERMILLE / (LQ_PERFECT * LQ_PERFECT);

    if (!iface_listens(link->iface) || !link->lq || !link->nlq ||
        exchange >= CLEAN_EXCHANGE_PERMILLE)
        return PERMILLE;

    uint64_t share = exchange * PERMILLE / CLEAN_EXCHANGE_PERMILLE;

    share = share * share * (PERMILLE + link->radio.retry_permille) / PERMILLE / PERMILLE;
    return (uint32_t)MIN(share + 1, PERMILLE);
}

uint32_t link_goodput_kbps(const struct link *link, enum frame_size size)
{
    const uint32_t *goodput_kbps = link->radio.goodput_kbps;
    uint32_t ours = link->iface->medium.airtime.capacity_kbps, theirs = link->airtime.capacity_kbps;

    if (goodput_kbps[FRAME_LARGE]) {
        uint64_t kbps = goodput_kbps[size] ? goodput_kbps[size] : goodput_kbps[FRAME_LARGE];

        return (uint32_t)MAX(kbps * expected_permille(link) / PERMILLE, 1);
    }
    if (link->probe.kbps)
        ours = link->probe.kbps;
    return ours && theirs ? MIN(ours, theirs) : MAX(ours, theirs);
}

enum probe_source link_source(const struct link *link)
{
    if (link->probe.kbps)
        return link->probe.result.rating > RATING_GUESS ? PROBE_ACTIVE : PROBE_GUESS;
    return link_goodput_kbps(link, FRAME_LARGE) ? link->iface->medium.sample.source : PROBE_NONE;
}

static uint32_t idle_permille(const struct wire_airtime *airtime, bool for_routing)
{
    if (!airtime->present)
        return PERMILLE;
    return for_routing ? MAX(airtime->routing_idle_permille, MIN_ROUTING_IDLE_PERMILLE)
                       : airtime->idle_permille;
}

/* The share that is free at our end. The counters do not say which neighbour the traffic was for.
 */
static uint32_t own_idle_permille(const struct link *link, bool for_routing)
{
    const struct probe_sample *sample = &link->iface->medium.sample;
    const struct link_probe *probe = &link->probe;
    uint32_t idle = idle_permille(&link->iface->medium.airtime, for_routing);
    uint32_t excused_kbps = for_routing ? MIN(sample->realtime_tx_kbps, sample->tx_kbps) : 0;

    if (probe->kbps && probe->result.rating == RATING_LIMITED && link->iface->link_count == 1) {
        uint64_t busy = (uint64_t)(sample->tx_kbps - excused_kbps) * PERMILLE / probe->kbps;

        idle = MIN(idle, PERMILLE - (uint32_t)MIN(busy, PERMILLE - MIN_ROUTING_IDLE_PERMILLE));
    }

    /* A flow must not flee the queue that it makes itself. */
    return probe->full && excused_kbps <= probe->kbps / 2 ? MIN(idle, FULL_IDLE_PERMILLE) : idle;
}

static uint32_t share_of_link(const struct olsr *node, const struct link *link,
                              enum frame_size size, uint32_t permille)
{
    uint64_t goodput_kbps = link_goodput_kbps(link, size);

    if (!goodput_kbps)
        goodput_kbps = node->settings.default_bandwidth_kbps;
    return (uint32_t)(link->radio.dedicated ? goodput_kbps : goodput_kbps * permille / PERMILLE);
}

uint32_t link_own_end_kbps(const struct olsr *node, const struct link *link)
{
    return MAX(share_of_link(node, link, FRAME_LARGE, own_idle_permille(link, true)), 1);
}

uint32_t link_available_kbps(const struct olsr *node, const struct link *link, enum frame_size size,
                             bool for_routing)
{
    uint32_t ours = own_idle_permille(link, for_routing);
    uint32_t theirs = idle_permille(&link->airtime, for_routing);
    uint32_t kbps = share_of_link(node, link, size, MIN(ours, theirs));

    return !node->profile->airtime && link->reported_kbps ? MIN(kbps, link->reported_kbps) : kbps;
}

void link_ask_radio(struct olsr *node, struct link *link)
{
    link->radio = (struct probe_link){0};
    if (node->host.link &&
        !node->host.link(node->host.context, link->iface->id, &link->remote, &link->radio))
        link->radio = (struct probe_link){0};
}

/* What the nodes around an interface send, as their HELLOs report it. */
struct others {
    uint64_t realtime_permille;           /* neighbours */
    uint64_t use_kbps, realtime_use_kbps; /* within two hops */
};

/* Several neighbours may report the same node; `counted` has a flag for each originator. */
static void add_two_hop_use(const struct olsr *node, const struct link *link, bool *counted,
                            struct others *others)
{
    FOR_EACH (tuple, link->two_hop) {
        const struct link *direct = link_find(node, link->iface, &tuple->addr);

        if (!tuple->use_kbps || tuple->target->own || counted[tuple->target->index] ||
            (direct && direct->status != LINK_LOST))
            continue;
        counted[tuple->target->index] = true;
        others->use_kbps += tuple->use_kbps;
        others->realtime_use_kbps += MIN(tuple->realtime_use_kbps, tuple->use_kbps);
    }
}

static struct others others_around(const struct olsr *node, const struct iface *iface)
{
    bool *counted = iface->medium.sample.scope == SCOPE_STATION
                        ? calloc(node->originators.all.count + 1, sizeof(*counted))
                        : NULL;
    struct others others = {0};

    FOR_EACH_LINK (link, node) {
        if (link->iface != iface || link->status == LINK_LOST)
            continue;
        others.realtime_permille += link->airtime.realtime_permille;
        others.use_kbps += link->airtime.use_kbps;
        others.realtime_use_kbps += MIN(link->airtime.realtime_use_kbps, link->airtime.use_kbps);
        if (counted)
            add_two_hop_use(node, link, counted, &others);
    }
    free(counted);
    return others;
}

static uint16_t idle_beside(uint64_t busy_permille, uint64_t excused_permille)
{
    return (uint16_t)(PERMILLE -
                      MIN(busy_permille - MIN(excused_permille, busy_permille), PERMILLE));
}

struct wire_airtime iface_airtime(const struct olsr *node, const struct iface *iface)
{
    const struct probe_sample *sample = &iface->medium.sample;
    uint64_t busy = sample->busy_permille, realtime = sample->realtime_permille;
    struct wire_airtime airtime = {
        .present = true,
        .estimating = sample->scope == SCOPE_STATION,
        .capacity_kbps = sample->capacity_kbps,
        .use_kbps = sample->use_kbps,
        .realtime_use_kbps = sample->realtime_use_kbps,
    };

    /* The far end takes this for an upper bound, which would cut short what it has measured. */
    if (sample->source == PROBE_PROCFS && sample->scope == SCOPE_LINE &&
        sample->capacity_origin == CAPACITY_ASSUMED)
        airtime.capacity_kbps = 0;

    /* A source that has failed gives the default, or its last figure if that was lower. */
    if (sample->source == PROBE_NONE && sample->capacity_origin == CAPACITY_ASSUMED)
        airtime.capacity_kbps = MIN(sample->capacity_kbps ? sample->capacity_kbps : UINT32_MAX,
                                    node->settings.default_bandwidth_kbps);
    if (sample->scope != SCOPE_LINE) {
        struct others others = others_around(node, iface);

        airtime.realtime_permille = (uint16_t)MIN(realtime, PERMILLE);
        realtime += others.realtime_permille;
        if (airtime.estimating) {
            uint64_t capacity_kbps = sample->capacity_kbps ? sample->capacity_kbps
                                                           : node->settings.default_bandwidth_kbps;

            capacity_kbps = MAX(capacity_kbps, 1);
            busy = (sample->use_kbps + others.use_kbps) * PERMILLE / capacity_kbps;
            realtime =
                (sample->realtime_use_kbps + others.realtime_use_kbps) * PERMILLE / capacity_kbps;
            airtime.capacity_kbps = (uint32_t)((uint64_t)sample->capacity_kbps * 100 /
                                               MAX(sample->overhead_percent, 100));
        }
    }
    airtime.idle_permille = idle_beside(busy, 0);

    /* Collisions grow with real-time traffic too, and a flow must not flee its own load. */
    airtime.routing_idle_permille = idle_beside(busy, realtime + sample->contention_permille);
    return airtime;
}

static struct link *cheapest_link(const struct olsr *node, const struct neighbor *neighbor)
{
    struct link *link, *cheapest = NULL;

    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC &&
            (!cheapest || link_weight(node, link).etx < link_weight(node, cheapest).etx))
            cheapest = link;
    return cheapest;
}

/* By capacity, since the free bandwidth would have the traffic flee its own load. */
struct link *neighbor_bulk_link(const struct olsr *node, const struct neighbor *neighbor)
{
    struct link *link, *best = cheapest_link(node, neighbor);
    uint64_t least_etx = best ? link_weight(node, best).etx : 0;

    LL_FOREACH (neighbor->links, link)
        if (link->status == LINK_SYMMETRIC &&
            link_weight(node, link).etx <= least_etx * (100 + ETX_SLACK_PERCENT) / 100 &&
            share_of_link(node, link, FRAME_LARGE, PERMILLE) / 3 * 2 >
                share_of_link(node, best, FRAME_LARGE, PERMILLE))
            best = link;
    return best;
}

struct merged_link neighbor_merge_links(const struct olsr *node, const struct neighbor *neighbor)
{
    struct link *link, *cheapest = cheapest_link(node, neighbor), *widest = NULL;

    LL_FOREACH (neighbor->links, link) {
        if (link->status == LINK_SYMMETRIC &&
            qos_allows(&node->policies[CLASS_REALTIME], link_weight(node, link)) &&
            (!widest || link->bandwidth_kbps > widest->bandwidth_kbps))
            widest = link;
    }
    if (!cheapest)
        return (struct merged_link){0};
    if (!widest)
        widest = cheapest;
    return (struct merged_link){
        .best =
            {[CLASS_REALTIME] = widest, [CLASS_BEST_EFFORT] = neighbor_bulk_link(node, neighbor)},
        .weight = {widest->bandwidth_kbps, link_weight(node, cheapest).etx},
    };
}
