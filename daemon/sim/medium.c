/* The links, and what becomes of a packet on them. Only flows' packets take airtime. */
#include <math.h>

#include "topology/sources.h"
#include "world.h"

#define UDP_HEADER_BYTES 8

/* Of a unicast frame: 802.11's dot11ShortRetryLimit. */
#define WIFI_ATTEMPTS 7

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

/* The interface for a channel, added if it is new. Loading a file enforces the limit. */
static uint8_t iface_for(struct sim_node *node, uint32_t frequency_mhz)
{
    for (uint8_t iface = 0; iface < node->radio_count; iface++)
        if (node->radios[iface].frequency_mhz == frequency_mhz)
            return iface;
    if (node->radio_count < TOPOLOGY_MAX_CHANNELS)
        node->radios[node->radio_count++].frequency_mhz = frequency_mhz;
    return node->radio_count - 1;
}

/* Leaves both ends' links unsorted. */
static bool append_link(struct sim *sim, const struct topology_link *link, const uint8_t ifaces[2])
{
    for (int i = 0; i < 2; i++) {
        const struct sim_link direction = {
            .peer = link->ends[!i],
            .bandwidth_kbps = link->bandwidth_kbps[i],
            .delivery = link->delivery[i],
            .wifi = link->type == LINK_TYPE_WIFI,
            .in_range = link->bandwidth_kbps[i] > 0,
            .iface = ifaces[i],
            .peer_iface = ifaces[!i],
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
            append_link(sim, &link, (uint8_t[2]){0});
        }
    }
}

bool medium_create(struct sim *sim)
{
    if (sim->topology->moves.count) {
        link_all_pairs(sim);
    } else {
        FOR_EACH (link, sim->topology->links)
            append_link(sim, link,
                        (uint8_t[]){iface_for(&sim->nodes[link->ends[0]], link->frequency_mhz),
                                    iface_for(&sim->nodes[link->ends[1]], link->frequency_mhz)});
    }
    for (uint32_t i = 0; i < sim->node_count; i++)
        ARRAY_SORT(sim->nodes[i].links, compare_links);
    return !sim->out_of_memory;
}

bool sim_add_link(struct sim *sim, uint32_t a, uint32_t b, uint32_t kbps)
{
    const struct topology_link link = {
        .ends = {a, b}, .bandwidth_kbps = {kbps, kbps}, .delivery = {1, 1}};

    if (a == b || sim_find_link(sim, a, b) || !append_link(sim, &link, (uint8_t[2]){0}))
        return false;
    ARRAY_SORT(sim->nodes[a].links, compare_links);
    ARRAY_SORT(sim->nodes[b].links, compare_links);
    return true;
}

bool sim_set_loss(struct sim *sim, uint32_t from, uint32_t to, double share)
{
    struct sim_link *link = sim_find_link(sim, from, to);

    if (link)
        link->delivery = 1 - share;
    return link;
}

bool sim_set_bandwidth(struct sim *sim, uint32_t from, uint32_t to, uint32_t kbps)
{
    struct sim_link *link = sim_find_link(sim, from, to);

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

static time_ms arrival(struct sim *sim, struct sim_link *link)
{
    const struct sim_medium *medium = &sim->options.medium;
    time_ms at = sim->now + 1 + medium->delay_ms + random_delay(sim, medium->jitter_ms);

    return link->free_at = MAX(at, link->free_at);
}

static void post(const struct station *sender, const struct sim_link *link, struct payload *payload,
                 time_ms at)
{
    struct sim *sim = sender->sim;
    const struct event event = {.kind = EVENT_CONTROL,
                                .at = at,
                                .station = &sim->nodes[link->peer].stations[sender->slot],
                                .iface = link->peer_iface,
                                .subject = payload};

    if (queue_push(&sim->queue, event))
        payload->references++;
    else
        sim->out_of_memory = true;
}

static void carry(const struct station *sender, struct sim_link *link, struct payload *payload)
{
    struct sim *sim = sender->sim;
    const struct sim_medium *medium = &sim->options.medium;
    time_ms at = arrival(sim, link);

    if (happens(sim, medium->reordered))
        at += random_delay(sim, medium->hold_ms);
    post(sender, link, payload, at);
    if (happens(sim, medium->duplicated))
        post(sender, link, payload, at + random_delay(sim, medium->hold_ms));
}

/* What became of a unicast frame. */
struct transmission {
    unsigned attempts;
    bool arrived, acknowledged;
};

/* Wifi repeats a frame until it is acknowledged; other links send it once and learn nothing. */
static struct transmission transmit(struct sim *sim, uint32_t from, const struct sim_link *link)
{
    const struct sim_link *back = sim_find_link(sim, link->peer, from);
    bool listening = link->in_range && node_runs(sim, link->peer);
    struct transmission result = {0};

    while (!result.acknowledged && result.attempts < WIFI_ATTEMPTS) {
        bool arrived = listening && happens(sim, link->delivery);

        result.attempts++;
        result.arrived |= arrived;
        result.acknowledged = !link->wifi || (arrived && happens(sim, back->delivery));
    }
    return result;
}

static void release(struct payload *payload)
{
    if (--payload->references == 0)
        free(payload);
}

/* Counts and shows a control packet. `remote` is NULL for a broadcast. */
static struct payload *emit(const struct station *sender, const struct addr *remote,
                            const uint8_t *packet, size_t size)
{
    struct sim *sim = sender->sim;
    struct payload *payload = malloc(sizeof(*payload) + size);

    if (!payload) {
        sim->out_of_memory = true;
        return NULL;
    }
    *payload = (struct payload){.references = 1, .source = sender->address, .size = size};
    memcpy(payload->data, packet, size);
    sim->packets++;
    sim->bytes += size + UDP_HEADER_BYTES + (sender->address.family == FAMILY_IPV6 ? 40 : 20);
    if (sim->options.tap)
        sim->options.tap(sim->options.context,
                         &(struct sim_packet){sim->now, sender->node, sender->address, packet, size,
                                              remote ? *remote : (struct addr){0},
                                              remote ? node_at(sim, remote) : NO_NODE});
    return payload;
}

void medium_send(void *context, unsigned iface, const uint8_t *packet, size_t size)
{
    const struct station *sender = context;
    struct payload *payload = emit(sender, NULL, packet, size);

    if (!payload)
        return;
    FOR_EACH (link, sender->sim->nodes[sender->node].links)
        if (link->iface == iface && link->in_range && happens(sender->sim, link->delivery))
            carry(sender, link, payload);
    release(payload);
}

void medium_send_to(void *context, unsigned iface, const struct addr *remote, const uint8_t *packet,
                    size_t size, bool as_realtime)
{
    const struct station *sender = context;
    struct sim_link *link = sim_find_link(sender->sim, sender->node, node_at(sender->sim, remote));
    struct payload *payload = emit(sender, remote, packet, size);

    (void)as_realtime;
    if (!payload)
        return;
    if (link && link->iface == iface && transmit(sender->sim, sender->node, link).arrived)
        carry(sender, link, payload);
    release(payload);
}

static void take_airtime(struct sim *sim, uint32_t sender, unsigned iface, uint64_t us)
{
    struct sim_node *node = &sim->nodes[sender];

    node->radios[iface].sent_us += us;
    node->radios[iface].heard_us += us;
    FOR_EACH (link, node->links)
        if (link->wifi && link->iface == iface && link->in_range && link->delivery > 0)
            sim->nodes[link->peer].radios[link->peer_iface].heard_us += us;
}

/* The share of flows' packets that find airtime at a radio. */
static double room_at(const struct radio *radio)
{
    uint32_t idle = PERMILLE - radio->foreign_permille;

    return radio->heard_permille > idle ? (double)idle / radio->heard_permille : 1;
}

time_ms medium_forward(struct sim *sim, uint32_t from, struct sim_link *link, uint32_t bytes)
{
    struct transmission result = transmit(sim, from, link);

    if (!result.acknowledged && sim->options.link_feedback) {
        for (unsigned slot = 0; slot < sim->family_count; slot++)
            olsr_link_failed(sim_engine(sim, from, slot), link->iface,
                             &sim->nodes[link->peer].stations[slot].address, sim->now);
        sim_wake(sim, from);
    }
    if (link->wifi) {
        /* A link's bandwidth is its goodput, so retries are paid for already. */
        take_airtime(sim, from, link->iface, UINT64_C(8000) * bytes / MAX(link->bandwidth_kbps, 1));
        result.arrived &=
            happens(sim, fmin(room_at(&sim->nodes[from].radios[link->iface]),
                              room_at(&sim->nodes[link->peer].radios[link->peer_iface])));
    }
    return result.arrived ? arrival(sim, link) : TIME_NEVER;
}

void medium_deliver(const struct event *event)
{
    struct station *station = event->station;
    struct payload *payload = event->subject;

    if (station->engine) {
        olsr_receive(station->engine, event->iface, &payload->source, payload->data, payload->size,
                     event->at);
        station_schedule(station, event->at);
    }
    release(payload);
}

void medium_discard(const struct event *event)
{
    release(event->subject);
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
                delivers(sim_find_link(sim, link->peer, node), min_delivery))
                parts[root_of(parts, link->peer)] = node;
        }
    }
    for (uint32_t node = 0; node < sim->node_count; node++)
        if (parts[node] != NO_NODE)
            parts[node] = root_of(parts, node);
}
