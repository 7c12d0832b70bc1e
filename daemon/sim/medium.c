/* The links, and what becomes of a packet on them. Packets take no airtime and never collide. */
#include "world.h"

#define UDP_HEADER_BYTES 8

/* A packet in flight, shared by the events that deliver it. */
struct payload {
    size_t references;
    struct addr source;
    size_t size;
    uint8_t data[];
};

static int compare_links(const void *left, const void *right)
{
    const struct sim_link *a = left, *b = right;

    return COMPARE(a->peer, b->peer);
}

static struct sim_link *find_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    const struct sim_node *node = &sim->nodes[from];
    const struct sim_link key = {.peer = to};

    if (!node->links.count)
        return NULL;
    return bsearch(&key, node->links.items, node->links.count, sizeof(key), compare_links);
}

const struct sim_link *sim_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    return find_link(sim, from, to);
}

/* Leaves both ends' links unsorted. */
static bool append_link(struct sim *sim, const struct topology_link *link)
{
    for (int i = 0; i < 2; i++) {
        const struct sim_link direction = {
            .peer = link->ends[!i],
            .bandwidth_kbps = link->bandwidth_kbps[i],
            .delivery = link->delivery[i],
            .wifi = link->type == LINK_TYPE_WIFI,
            .in_range = link->bandwidth_kbps[i] > 0,
        };

        if (!ARRAY_PUSH(sim->nodes[link->ends[i]].links, direction))
            sim->out_of_memory = true;
    }
    return !sim->out_of_memory;
}

/* Every pair of a moving mesh has its link from the start, so that a loss set on it will last. */
static void link_all_pairs(struct sim *sim)
{
    const struct topology_node *nodes = sim->topology->nodes.items;

    for (uint32_t a = 0; a < sim->node_count; a++) {
        for (uint32_t b = a + 1; b < sim->node_count; b++) {
            struct topology_link link = {.ends = {a, b}, .delivery = {1, 1}};

            for (int i = 0; i < 2; i++)
                link.bandwidth_kbps[i] = topology_radio_kbps(
                    sim->topology, link.ends[i], link.ends[!i], nodes[a].place, nodes[b].place);
            append_link(sim, &link);
        }
    }
}

bool medium_create(struct sim *sim)
{
    if (sim->topology->moves.count) {
        link_all_pairs(sim);
    } else {
        FOR_EACH (link, sim->topology->links)
            append_link(sim, link);
    }
    for (uint32_t i = 0; i < sim->node_count; i++)
        ARRAY_SORT(sim->nodes[i].links, compare_links);
    return !sim->out_of_memory;
}

bool sim_add_link(struct sim *sim, uint32_t a, uint32_t b, uint32_t kbps)
{
    const struct topology_link link = {
        .ends = {a, b}, .bandwidth_kbps = {kbps, kbps}, .delivery = {1, 1}};

    if (a == b || find_link(sim, a, b) || !append_link(sim, &link))
        return false;
    ARRAY_SORT(sim->nodes[a].links, compare_links);
    ARRAY_SORT(sim->nodes[b].links, compare_links);
    return true;
}

bool sim_set_loss(struct sim *sim, uint32_t from, uint32_t to, double share)
{
    struct sim_link *link = find_link(sim, from, to);

    if (link)
        link->delivery = 1 - share;
    return link;
}

bool sim_set_bandwidth(struct sim *sim, uint32_t from, uint32_t to, uint32_t kbps)
{
    struct sim_link *link = find_link(sim, from, to);

    if (!link)
        return false;
    link->bandwidth_kbps = kbps;
    link->pinned = true;
    if (link->in_range)
        node_sample(sim, from);
    return true;
}

void sim_set_medium(struct sim *sim, const struct sim_medium *medium)
{
    sim->options.medium = *medium;
}

static bool happens(struct sim *sim, double chance)
{
    if (chance <= 0 || chance >= 1)
        return chance >= 1;
    return (double)(random_next(&sim->random) >> 11) * 0x1p-53 < chance;
}

static time_ms random_delay(struct sim *sim, uint32_t most_ms)
{
    return most_ms ? random_below(&sim->random, most_ms + 1) : 0;
}

static void post(struct station *receiver, struct payload *payload, time_ms at)
{
    if (queue_push(&receiver->sim->queue,
                   (struct event){.at = at, .station = receiver, .payload = payload}))
        payload->references++;
    else
        receiver->sim->out_of_memory = true;
}

static void carry(const struct station *sender, struct sim_link *link, struct payload *payload)
{
    struct sim *sim = sender->sim;
    const struct sim_medium *medium = &sim->options.medium;
    struct station *receiver = &sim->nodes[link->peer].stations[sender->slot];
    time_ms at = sim->now + 1 + medium->delay_ms + random_delay(sim, medium->jitter_ms);

    at = link->free_at = MAX(at, link->free_at);
    if (happens(sim, medium->reordered))
        at += random_delay(sim, medium->hold_ms);
    post(receiver, payload, at);
    if (happens(sim, medium->duplicated))
        post(receiver, payload, at + random_delay(sim, medium->hold_ms));
}

static void release(struct payload *payload)
{
    if (--payload->references == 0)
        free(payload);
}

void medium_send(void *context, unsigned iface, const uint8_t *packet, size_t size)
{
    const struct station *sender = context;
    struct sim *sim = sender->sim;
    struct payload *payload = malloc(sizeof(*payload) + size);

    (void)iface;
    if (!payload) {
        sim->out_of_memory = true;
        return;
    }
    *payload = (struct payload){.references = 1, .source = sender->address, .size = size};
    memcpy(payload->data, packet, size);
    sim->packets++;
    sim->bytes += size + UDP_HEADER_BYTES + (sender->address.family == FAMILY_IPV6 ? 40 : 20);
    if (sim->options.tap)
        sim->options.tap(sim->options.context, &(struct sim_packet){sim->now, sender->node,
                                                                    sender->address, packet, size});
    FOR_EACH (link, sim->nodes[sender->node].links)
        if (link->in_range && happens(sim, link->delivery))
            carry(sender, link, payload);
    release(payload);
}

void medium_deliver(const struct event *event)
{
    struct station *station = event->station;
    struct payload *payload = event->payload;

    if (station->engine) {
        olsr_receive(station->engine, 0, &payload->source, payload->data, payload->size, event->at);
        station_schedule(station, event->at);
    }
    release(payload);
}

void medium_discard(const struct event *event)
{
    release(event->payload);
}

static uint32_t root_of(uint32_t *parts, uint32_t node)
{
    while (parts[node] != node) {
        parts[node] = parts[parts[node]];
        node = parts[node];
    }
    return node;
}

static bool delivers(const struct sim_link *link, double min_delivery)
{
    return link->in_range && link->delivery > 0 && link->delivery >= min_delivery;
}

void medium_find_parts(const struct sim *sim, double min_delivery, uint32_t *parts)
{
    for (uint32_t node = 0; node < sim->node_count; node++) {
        parts[node] = node_runs(sim, node) ? node : NO_NODE;
        FOR_EACH (link, sim->nodes[node].links) {
            if (link->peer > node || parts[node] == NO_NODE)
                break;
            if (parts[link->peer] != NO_NODE && delivers(link, min_delivery) &&
                delivers(find_link(sim, link->peer, node), min_delivery))
                parts[root_of(parts, link->peer)] = node;
        }
    }
    for (uint32_t node = 0; node < sim->node_count; node++)
        if (parts[node] != NO_NODE)
            parts[node] = root_of(parts, node);
}
