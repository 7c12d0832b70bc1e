/* Puts what a node knows into the terms of qolsr/admission.h, and the answers back into addresses.
 */
#include "daemon/olsr/route/spf.h"
#include "parts.h"

/* What a link counts for when its advertised delay is less. */
#define MIN_DELAY_US 100

/* How long what a flow found on a link is believed. A broken link is soon gone from the graph. */
#define TRIAL_MS 5000

/* A link that fails again soon after it was forgiven is blamed for longer. */
#define FIRST_BLAME_MS 30000
#define BLAME_GROWTH   4
#define MAX_BLAME_MS   480000

#define MAX_TRIALS 256

/*
 * Most trouble on a radio link is at its receiver, so other links to that share the blame. At first
 * the whole channel does, since a network that has just begun shows in CHANNELS only seconds later.
 */
#define SHARED_BLAME_PERCENT 75
#define CHANNEL_BLAME_MS     3000

/* Broadcasts collide now and then on the best of links. */
#define CHANCE_LOSS_PERMILLE 100

/* Of a PHY rate, about this much is goodput. Only the thresholds need that. */
#define GOODPUT_PERCENT 70

struct scene {
    const struct olsr *node;
    uint32_t self;
    struct qos_airspace space;
    size_t fresh_count;  /* the links from CHANNELS come first, sorted */
    bool avoid_gateways; /* a gateway would send the flow out by its own uplink */
};

static uint32_t vertex_of(const struct scene *scene, const struct addr *addr)
{
    if (is_own_address(scene->node, addr))
        return scene->self;

    struct originator *originator = originator_find(scene->node, addr);

    return originator ? originator_main(originator)->index : QOS_NONE;
}

static struct addr address_of(const struct scene *scene, uint32_t vertex)
{
    return vertex < scene->self ? scene->node->originators.all.items[vertex]->addr
                                : scene->node->address;
}

/* Links */

static struct qos_link link_between(uint32_t from, uint32_t to, struct qos_weight weight,
                                    struct wire_service service)
{
    return (struct qos_link){
        .from = from,
        .to = to,
        .weight = weight,
        .delay_us = MAX(service.delay_tenths_ms * 100U, MIN_DELAY_US),
        .taken_permille = service.taken_percent * 10U,
        .sharing = service.sharing <= SHARING_DUPLEX ? service.sharing : SHARING_RADIO,
    };
}

static bool add_link(struct scene *scene, const struct qos_link *link)
{
    const struct olsr *node = scene->node;

    if (link->from == link->to || link->from == QOS_NONE || link->to == QOS_NONE ||
        !qos_allows(&node->policies[CLASS_REALTIME], link->weight) ||
        (scene->avoid_gateways && link->from != scene->self &&
         gateway_uplink_kbps(node, node->originators.all.items[link->from], NULL)))
        return true;
    return ARRAY_PUSH(scene->space.links, *link);
}

static bool add_report(struct scene *scene, const struct channel_report *report)
{
    const struct wire_channels *about = &report->about;
    uint32_t from = vertex_of(scene, &report->owner);

    FOR_EACH (fresh, report->links) {
        struct qos_link link = link_between(
            from, vertex_of(scene, &fresh->neighbor),
            (struct qos_weight){fresh->kbps, qos_etx(fresh->lq, fresh->nlq)}, fresh->service);
        uint32_t lost =
            PERMILLE - (uint32_t)PERMILLE * fresh->lq * fresh->nlq / (LQ_PERFECT * LQ_PERFECT);

        link.channel_mhz = about->frequency_mhz;
        if (about->listens) {
            link.sharing = SHARING_RADIO;
            link.rate_kbps = MAX(fresh->kbps, 1);
            link.signal_dbm = (int32_t)fresh->radio.signal_dbm;
            link.retry_permille = fresh->radio.retry_percent * 10U;
            link.busy_permille = about->busy_percent * 10U;
            link.loss_permille = lost - MIN(lost, CHANCE_LOSS_PERMILLE);
            link.weight.width_kbps =
                link.rate_kbps / 100 * GOODPUT_PERCENT / 100 * (100U - about->busy_percent) + 1;
        }
        if (!add_link(scene, &link))
            return false;
    }
    return true;
}

static int compare_ends(const void *left, const void *right)
{
    const struct qos_link *a = left, *b = right;

    return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->to, b->to);
}

static int compare_links(const void *left, const void *right)
{
    const struct qos_link *a = left, *b = right;
    int order = compare_ends(a, b);

    if (!order)
        order = COMPARE(a->channel_mhz, b->channel_mhz);
    return order ? order : COMPARE(b->weight.width_kbps, a->weight.width_kbps);
}

/* A link that only the tables know of. */
static bool add_settled(struct scene *scene, struct qos_link link)
{
    return (scene->fresh_count && bsearch(&link, scene->space.links.items, scene->fresh_count,
                                          sizeof(link), compare_ends)) ||
           add_link(scene, &link);
}

/* A pinned path needs no agreement with other nodes, so every link that we know may serve. */
static bool add_tuples(struct scene *scene, const struct originator *from, const tuple_list *tuples)
{
    FOR_EACH (tuple, *tuples) {
        struct qos_weight weight = {tuple->bandwidth_kbps, qos_etx(tuple->lq, tuple->nlq)};

        if (tuple->kind == ENTRY_LINK &&
            !add_settled(scene,
                         link_between(from->index,
                                      tuple->target->own ? scene->self
                                                         : originator_main(tuple->target)->index,
                                      weight, tuple->service)))
            return false;
    }
    return true;
}

static bool add_links(struct scene *scene)
{
    const struct olsr *node = scene->node;
    struct qos_airspace *space = &scene->space;
    size_t kept = 0;
    bool ok = true;

    FOR_EACH (own, node->flows.channels.own)
        ok = ok && add_report(scene, &own->now);
    FOR_EACH (report, node->flows.channels.reports)
        ok = ok && add_report(scene, report);
    ARRAY_SORT(space->links, compare_links);
    scene->fresh_count = space->links.count;

    FOR_EACH_LINK (link, node)
        if (link->status == LINK_SYMMETRIC)
            ok = ok &&
                 add_settled(scene, link_between(scene->self, link->neighbor->originator->index,
                                                 link_weight(node, link), link->service));
    FOR_EACH_ORIGINATOR (originator, node) {
        const struct neighbor *neighbor =
            originator->neighbor && originator->neighbor->symmetric ? originator->neighbor : NULL;

        if (!originator->own && (!neighbor || neighbor->willingness != WILL_NEVER))
            ok = ok && add_tuples(scene, originator,
                                  neighbor ? neighbor_two_hop(neighbor) : &originator->tuples);
    }

    /* Of parallel links on one channel, a pin takes the widest. */
    ARRAY_SORT(space->links, compare_links);
    FOR_EACH (link, space->links)
        if (!kept || compare_ends(link, &space->links.items[kept - 1]) != 0 ||
            link->channel_mhz != space->links.items[kept - 1].channel_mhz)
            space->links.items[kept++] = *link;
    space->links.count = kept;
    return ok;
}

/* Trials */

static bool is_believed(const struct trial *trial, time_ms now)
{
    return now < trial->at + (trial->result == TRIAL_FAILED ? trial->blame_ms : TRIAL_MS);
}

static bool has_a_record(const struct trial *trial, time_ms now)
{
    return now < trial->failed_at + 2 * (time_ms)trial->blame_ms;
}

static bool has_just_failed(const struct trial *trial, time_ms now)
{
    return trial->result == TRIAL_FAILED && now < trial->at + CHANNEL_BLAME_MS;
}

/* The link's trial, which is blank if it is new; NULL if there is no room. */
static struct trial *trial_get(struct olsr *node, const struct addr *from,
                               const struct flow_hop *to)
{
    struct flow_state *flows = &node->flows;
    struct trial blank = {.from = *from, .to = *to};
    size_t kept = 0;

    FOR_EACH (trial, flows->trials)
        if (is_believed(trial, node->now) || has_a_record(trial, node->now))
            flows->trials.items[kept++] = *trial;
    flows->trials.count = kept;
    FOR_EACH (trial, flows->trials)
        if (addr_equal(&trial->from, from) && addr_equal(&trial->to.node, &to->node) &&
            trial->to.channel_mhz == to->channel_mhz)
            return trial;
    return kept < MAX_TRIALS && ARRAY_PUSH(flows->trials, blank) ? &flows->trials.items[kept]
                                                                 : NULL;
}

void conflict_graph_learn(struct olsr *node, const struct flow_path *path, size_t hop,
                          enum trial_result result, uint32_t loss_permille)
{
    struct trial *trial =
        trial_get(node, hop ? &path->hops[hop - 1].node : &node->address, &path->hops[hop]);

    /* One good report does not clear a link that has just failed. */
    if (!trial || (result < TRIAL_FAILED && has_just_failed(trial, node->now)))
        return;
    if (result == TRIAL_FAILED) {
        if (!has_a_record(trial, node->now))
            trial->blame_ms = FIRST_BLAME_MS;
        else if (node->now >= trial->failed_at + trial->blame_ms)
            trial->blame_ms = MIN(BLAME_GROWTH * trial->blame_ms, MAX_BLAME_MS);
        trial->failed_at = node->now;
    }
    trial->result = result;
    trial->loss_permille = loss_permille;
    trial->at = node->now;
}

static bool has_other_channel(const struct scene *scene, uint32_t channel_mhz)
{
    FOR_EACH (link, scene->space.links)
        if (link->channel_mhz != channel_mhz && link->rate_kbps)
            return true;
    return false;
}

static void apply_trial(struct scene *scene, const struct trial *trial, bool with_blame)
{
    uint32_t from = vertex_of(scene, &trial->from), to = vertex_of(scene, &trial->to.node);
    uint32_t loss = trial->loss_permille;
    time_ms now = scene->node->now;
    bool broken = trial->result == TRIAL_BROKEN, blamed = trial->result == TRIAL_FAILED;
    bool suspect = blamed || trial->result == TRIAL_SILENT;
    size_t kept = 0;

    if (!is_believed(trial, now) || (suspect && !with_blame))
        return;

    bool whole_channel =
        has_just_failed(trial, now) && has_other_channel(scene, trial->to.channel_mhz);

    FOR_EACH (link, scene->space.links) {
        bool same_ends = link->from == from && link->to == to;
        bool same_channel = link->channel_mhz == trial->to.channel_mhz;
        bool same_receiver =
            same_channel && link->to == to && link->sharing == SHARING_RADIO && !link->tried;

        if (same_ends && same_channel && (suspect || link->rate_kbps)) {
            link->tried = trial->result == TRIAL_CLEAN;
            link->retry_permille = blamed ? loss : link->tried ? 0 : link->retry_permille;
            link->loss_permille =
                suspect ? MAX(link->loss_permille, loss) : MIN(link->loss_permille, loss);
        } else if (blamed &&
                   (same_receiver || (same_channel && link->rate_kbps && whole_channel))) {
            link->loss_permille = MAX(link->loss_permille, loss * SHARED_BLAME_PERCENT / 100);
            link->retry_permille = MAX(link->retry_permille, same_receiver ? loss : 0);
        }
        if (!(broken && same_ends))
            scene->space.links.items[kept++] = *link;
    }
    scene->space.links.count = kept;
}

/* Flows */

uint32_t flow_radio_kbps(const struct olsr *node, uint32_t rate_kbps, uint32_t packet_bytes)
{
    double sum = 0;
    unsigned count = 0;

    FOR_EACH_LINK (link, node) {
        const uint32_t *goodput_kbps = link->radio.goodput_kbps;

        if (link->status != LINK_SYMMETRIC || !goodput_kbps[FRAME_SMALL] ||
            !goodput_kbps[FRAME_LARGE])
            continue;

        /* The time of an exchange is linear in the packet's size. */
        double small = (double)SMALL_FRAME_BYTES / goodput_kbps[FRAME_SMALL];
        double large = (double)LARGE_FRAME_BYTES / goodput_kbps[FRAME_LARGE];
        double exchange = small + (large - small) * ((double)packet_bytes - SMALL_FRAME_BYTES) /
                                      (LARGE_FRAME_BYTES - SMALL_FRAME_BYTES);

        sum += exchange / packet_bytes * goodput_kbps[FRAME_LARGE];
        count++;
    }

    double kbps = rate_kbps * (count ? MIN(MAX(sum / count, 1), 100) : 1);

    return (uint32_t)MIN(kbps, UINT32_MAX);
}

static struct qos_flow flow_from(uint32_t vertex, const struct wire_flow *flow)
{
    uint32_t rate_kbps = flow->rate_kbps ? flow->rate_kbps : flow->radio_kbps;

    return (struct qos_flow){
        .rate_kbps = rate_kbps,
        .radio_kbps = flow->radio_kbps,
        .vertices = {vertex},
        .packet_bytes = flow->packet_bytes ? flow->packet_bytes : usual_packet_bytes(rate_kbps),
    };
}

/* A path through a node that we have never heard of ends before it. */
static struct qos_flow flow_along(const struct scene *scene, const struct reservation *reservation,
                                  const struct wire_flow *demand)
{
    struct qos_flow flow =
        flow_from(vertex_of(scene, reservation_node(scene->node, reservation, 0)), demand);

    while (flow.vertices[0] != QOS_NONE && flow.hops < reservation->path.count) {
        const struct flow_hop *hop = &reservation->path.hops[flow.hops];

        flow.vertices[flow.hops + 1] = vertex_of(scene, &hop->node);
        flow.channels_mhz[flow.hops] = hop->channel_mhz;
        if (flow.vertices[flow.hops + 1] == QOS_NONE)
            break;
        flow.hops++;
    }
    return flow;
}

/* A flow that waits for a new path is still sending, and comes before any new request. */
static bool add_flows(struct scene *scene, const struct reservation *own, bool new_request)
{
    FOR_EACH (reservation, scene->node->flows.reservations.all) {
        const struct wire_flow *flow = &reservation->flow;

        if (reservation != own && (flow->rate_kbps || (new_request && flow->radio_kbps)) &&
            !ARRAY_PUSH(scene->space.flows, flow_along(scene, reservation, flow)))
            return false;
    }
    return true;
}

/* The table's real-time route to an address, which also tells at which node it ends. */
struct ordinary {
    const struct spf *spf;
    const struct addr *destination;
    int length; /* of the longest prefix so far */
    struct qos_flow flow;
};

static bool match_route(void *context, const struct olsr_route *route, const struct spf_path *path)
{
    struct ordinary *ordinary = context;
    const struct qos_path *step = path->last;

    if (route->traffic != CLASS_REALTIME || route->destination.length <= ordinary->length ||
        !prefix_contains(&route->destination, ordinary->destination))
        return true;
    if (path_edge(path, step)->to == ordinary->spf->internet)
        step = path_before(path, step);
    ordinary->length = route->destination.length;
    ordinary->flow.hops = step->hops <= FLOW_MAX_HOPS ? step->hops : 0;
    ordinary->flow.channels_mhz[0] = iface_channel_mhz(path_link(ordinary->spf, path)->iface);
    for (; ordinary->flow.hops && step->hops; step = path_before(path, step))
        ordinary->flow.vertices[step->hops] =
            spf_originator(ordinary->spf, path_edge(path, step)->to)->index;
    return true;
}

static bool find_ordinary(struct scene *scene, const struct wire_flow *flow, struct qos_flow *found)
{
    struct spf spf;
    struct ordinary ordinary = {&spf, &flow->destination, -1, flow_from(scene->self, flow)};
    bool ok = spf_run(&spf, scene->node) && spf_each_route(&spf, match_route, &ordinary);

    spf_free(&spf);
    scene->avoid_gateways = ordinary.length == 0;
    *found = ordinary.flow;
    return ok;
}

static struct admission_result result_of(const struct scene *scene, struct qos_answer answer)
{
    struct admission_result result = {.answer = answer, .path.count = answer.flow.hops};

    for (size_t hop = 0; hop < answer.flow.hops; hop++)
        result.path.hops[hop] = (struct flow_hop){address_of(scene, answer.flow.vertices[hop + 1]),
                                                  answer.flow.channels_mhz[hop]};
    if (answer.flow.hops) {
        result.bottleneck_from = address_of(scene, answer.bottleneck_from);
        result.bottleneck_to = address_of(scene, answer.bottleneck_to);
    }
    return result;
}

/* Behind NAT, a call ends if it changes its gateway. So it keeps one for as long as that works. */
static uint32_t far_end(const struct scene *scene, const struct qos_flow *ordinary,
                        const struct qos_flow *pinned)
{
    uint32_t held = pinned->hops ? pinned->vertices[pinned->hops] : scene->self;
    const struct originator *gateway =
        held < scene->self ? scene->node->originators.all.items[held] : NULL;

    if (scene->avoid_gateways && gateway && gateway->reachable &&
        gateway_uplink_kbps(scene->node, gateway, NULL))
        return held;
    return ordinary->vertices[ordinary->hops];
}

static void weigh_options(struct scene *scene, const struct reservation *own,
                          const struct wire_flow *flow, const struct qos_flow *ordinary,
                          uint32_t max_delay_us, enum question question,
                          struct flow_options *options)
{
    struct qos_airspace *space = &scene->space;
    bool is_pinned = own && own->flow.rate_kbps;
    struct qos_flow pinned =
        is_pinned ? flow_along(scene, own, flow) : flow_from(scene->self, flow);
    uint32_t destination = far_end(scene, ordinary, &pinned);

    /* What the flow sends now is in the measurements, unless it has yet to begin. */
    if (is_pinned)
        space->replaced = flow_along(scene, own, &own->flow);
    else if (question != ASK_NEW)
        space->replaced = *ordinary;
    if (pinned.vertices[pinned.hops] != destination)
        pinned.hops = 0;
    if (pinned.hops || !is_pinned)
        options->present =
            result_of(scene, qos_assess(space, is_pinned ? &pinned : ordinary, max_delay_us));
    options->best = result_of(scene, question == ASK_BEST
                                         ? qos_choose(space, &pinned, destination)
                                         : qos_admit(space, &pinned, destination, max_delay_us));
}

struct flow_options conflict_graph_ask(const struct olsr *node, const struct wire_flow *flow,
                                       uint32_t max_delay_us, enum question question)
{
    const struct reservation *own = reservation_find(node, OURSELVES, flow);
    struct scene scene = {.node = node, .self = (uint32_t)node->originators.all.count};
    struct flow_options options = {0};
    struct qos_flow ordinary;
    bool ok = find_ordinary(&scene, flow, &ordinary) && add_links(&scene) &&
              add_flows(&scene, own, question == ASK_NEW);

    scene.space.vertex_count = scene.self + 1;
    options.present.answer.verdict = options.best.answer.verdict =
        ok ? VERDICT_NO_PATH : VERDICT_NO_MEMORY;
    FOR_EACH (trial, node->flows.trials)
        apply_trial(&scene, trial, question != ASK_ADMIT);
    if (ok && ordinary.hops)
        weigh_options(&scene, own, flow, &ordinary, max_delay_us, question, &options);
    ARRAY_FREE(scene.space.links);
    ARRAY_FREE(scene.space.flows);
    return options;
}
