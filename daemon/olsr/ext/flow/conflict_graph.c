/* Puts a node's tables into the terms of qolsr/admission.h, and the answer back into addresses. */
#include "daemon/olsr/route/spf.h"

/* What a link counts for when its advertised delay is less. */
#define MIN_DELAY_US 100

struct scene {
    const struct olsr *node;
    uint32_t self;
    struct qos_airspace space;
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

static bool add_link(struct scene *scene, uint32_t from, uint32_t to, struct qos_weight weight,
                     struct wire_service service)
{
    struct qos_link link = {
        .from = from,
        .to = to,
        .weight = weight,
        .delay_us = MAX(service.delay_tenths_ms * 100U, MIN_DELAY_US),
        .taken_permille = service.taken_percent * 10U,
        .sharing = service.sharing <= SHARING_DUPLEX ? service.sharing : SHARING_RADIO,
    };

    return from == to || !qos_allows(&scene->node->policies[CLASS_REALTIME], weight) ||
           ARRAY_PUSH(scene->space.links, link);
}

/* A pinned path needs no agreement with other nodes, so every link that we know may serve. */
static bool add_tuples(struct scene *scene, const struct originator *from, const tuple_list *tuples)
{
    FOR_EACH (tuple, *tuples) {
        struct qos_weight weight = {tuple->bandwidth_kbps, qos_etx(tuple->lq, tuple->nlq)};

        if (tuple->kind == ENTRY_LINK &&
            !add_link(scene, from->index,
                      tuple->target->own ? scene->self : originator_main(tuple->target)->index,
                      weight, tuple->service))
            return false;
    }
    return true;
}

static int compare_links(const void *left, const void *right)
{
    const struct qos_link *a = left, *b = right;

    if (a->from != b->from || a->to != b->to)
        return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->to, b->to);
    return COMPARE(b->weight.width_kbps, a->weight.width_kbps);
}

static bool add_links(struct scene *scene)
{
    const struct olsr *node = scene->node;
    struct qos_airspace *space = &scene->space;
    size_t kept = 0;
    bool ok = true;

    FOR_EACH_LINK (link, node)
        if (link->status == LINK_SYMMETRIC)
            ok = ok && add_link(scene, scene->self, link->neighbor->originator->index,
                                link_weight(node, link), link->service);
    FOR_EACH_ORIGINATOR (originator, node) {
        const struct neighbor *neighbor =
            originator->neighbor && originator->neighbor->symmetric ? originator->neighbor : NULL;

        if (!originator->own && (!neighbor || neighbor->willingness != WILL_NEVER))
            ok = ok && add_tuples(scene, originator,
                                  neighbor ? neighbor_two_hop(neighbor) : &originator->tuples);
    }

    /* A pin takes the widest of parallel links. */
    ARRAY_SORT(space->links, compare_links);
    FOR_EACH (link, space->links)
        if (!kept || link->from != space->links.items[kept - 1].from ||
            link->to != space->links.items[kept - 1].to)
            space->links.items[kept++] = *link;
    space->links.count = kept;
    return ok;
}

/* A path through a node that we have never heard of ends before it. */
static struct qos_flow flow_of(const struct scene *scene, const struct reservation *reservation)
{
    struct qos_flow flow = {reservation->flow.rate_kbps, reservation->flow.radio_kbps, 0, {0}};

    flow.vertices[0] =
        reservation->owner.family ? vertex_of(scene, &reservation->owner) : scene->self;
    while (flow.vertices[0] != QOS_NONE && flow.hops < reservation->hops) {
        flow.vertices[flow.hops + 1] = vertex_of(scene, &reservation->path[flow.hops]);
        if (flow.vertices[flow.hops + 1] == QOS_NONE)
            break;
        flow.hops++;
    }
    return flow;
}

/* A flow that waits for a new path is still sending, and comes before any new request. */
static bool scene_build(struct scene *scene, const struct olsr *node, const struct reservation *own,
                        bool new_request)
{
    *scene = (struct scene){.node = node, .self = (uint32_t)node->originators.all.count};
    scene->space.vertex_count = scene->self + 1;

    bool ok = add_links(scene);

    FOR_EACH (reservation, node->flows.reservations) {
        const struct wire_flow *flow = &reservation->flow;

        if (reservation == own && flow->rate_kbps)
            scene->space.replaced = flow_of(scene, reservation);
        else if (reservation != own && (flow->rate_kbps || (new_request && flow->radio_kbps)))
            ok = ok && ARRAY_PUSH(scene->space.flows, flow_of(scene, reservation));
    }
    return ok;
}

static struct admission_result scene_close(struct scene *scene, struct qos_answer answer)
{
    struct admission_result result = {.answer = answer};

    for (size_t hop = 0; hop < answer.flow.hops; hop++)
        result.path[hop] = address_of(scene, answer.flow.vertices[hop + 1]);
    if (answer.flow.hops) {
        result.bottleneck_from = address_of(scene, answer.bottleneck_from);
        result.bottleneck_to = address_of(scene, answer.bottleneck_to);
    }
    ARRAY_FREE(scene->space.links);
    ARRAY_FREE(scene->space.flows);
    return result;
}

/* The ordinary real-time route to an address, which also tells at which node it ends. */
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
    for (; ordinary->flow.hops && step->hops; step = path_before(path, step))
        ordinary->flow.vertices[step->hops] =
            spf_originator(ordinary->spf, path_edge(path, step)->to)->index;
    return true;
}

struct admission_result conflict_graph_admit(const struct olsr *node, const struct wire_flow *flow,
                                             uint32_t max_delay_us, bool new_request)
{
    const struct reservation *own = reservation_find(node, &(struct addr){0}, flow);
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct scene scene;
    struct spf spf;
    struct ordinary ordinary = {
        &spf, &flow->destination, -1, {flow->rate_kbps, flow->radio_kbps, 0, {0}}};
    bool ok = spf_run(&spf, node) && spf_each_route(&spf, match_route, &ordinary);

    spf_free(&spf);
    ok &= scene_build(&scene, node, own, new_request);
    ordinary.flow.vertices[0] = scene.self;

    uint32_t destination = ordinary.flow.vertices[ordinary.flow.hops];
    struct qos_flow wanted = scene.space.replaced;

    wanted.rate_kbps = flow->rate_kbps;
    wanted.radio_kbps = flow->radio_kbps;
    wanted.vertices[0] = scene.self;
    if (wanted.vertices[wanted.hops] != destination)
        wanted.hops = 0;

    /* A flow that is waiting to be admitted again is sending on the ordinary route meanwhile. */
    if (own && !own->flow.rate_kbps && own->retry_at != TIME_NEVER)
        scene.space.replaced = ordinary.flow;
    if (ok && !ordinary.flow.hops)
        answer.verdict = VERDICT_NO_PATH;
    else if (ok)
        answer = qos_admit(&scene.space, &wanted, destination, max_delay_us);
    return scene_close(&scene, answer);
}

struct admission_result conflict_graph_assess(const struct olsr *node,
                                              const struct reservation *own, uint32_t max_delay_us)
{
    struct qos_answer answer = {.verdict = VERDICT_NO_MEMORY};
    struct scene scene;

    if (scene_build(&scene, node, own, false)) {
        const struct qos_flow *flow = &scene.space.replaced;

        answer = flow->hops == own->hops ? qos_assess(&scene.space, flow, max_delay_us)
                                         : (struct qos_answer){.verdict = VERDICT_NO_PATH};
    }
    return scene_close(&scene, answer);
}
