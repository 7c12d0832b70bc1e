/* Real-time flows, and the kernel's part in them: routes, pins and counters. */
#include "world.h"

/* How long after its last packet a node still hands over its counts with each sample. */
#define QUIET_MS 2000

/* A link that is in use is reported to the engine this often, as the daemon does with a sample. */
#define IN_USE_MS 1000

struct stream {
    struct sim_flow flow;
    struct sim_flow_stats stats;
    unsigned slot;
    int64_t next_us; /* when the next packet leaves; -1 if none is planned */
    time_ms delivered_at, reported_at;
};

struct datagram {
    struct stream *stream;
    bool reports_use;
    uint32_t hops;
    uint32_t path[SIM_MAX_HOPS + 1];
};

void traffic_keep_route(void *context, const struct olsr_route *before,
                        const struct olsr_route *after)
{
    struct station *station = context;

    if ((after ? after : before)->traffic != CLASS_REALTIME)
        return;
    for (size_t i = 0; before && i < station->routes.count; i++) {
        if (prefix_compare(&station->routes.items[i].destination, &before->destination) == 0) {
            station->routes.items[i] = station->routes.items[--station->routes.count];
            break;
        }
    }
    if (after && !ARRAY_PUSH(station->routes, *after))
        station->sim->out_of_memory = true;
}

/* The search for a packet's next hop: the longest match among the pins, or else the routes. */
struct lookup {
    const struct stream *stream;
    bool own; /* the packet is from the node itself */
    int length;
    struct addr next_hop;
};

static void consider(struct lookup *lookup, int length, const struct addr *next_hop)
{
    if (length > lookup->length) {
        lookup->length = length;
        lookup->next_hop = *next_hop;
    }
}

static void consider_pin(void *context, const struct olsr_pin *pin)
{
    struct lookup *lookup = context;
    const struct sim_flow *flow = &lookup->stream->flow;

    if (addr_equal(&pin->destination, &flow->destination) &&
        (pin->source.addr.family ? prefix_contains(&pin->source, &flow->source) : lookup->own))
        consider(lookup, pin->source.length, &pin->next_hop);
}

static struct sim_link *next_link(const struct station *station, const struct stream *stream)
{
    struct lookup lookup = {stream, addr_equal(&stream->flow.source, &station->address), -1, {0}};

    olsr_each_pin(station->engine, consider_pin, &lookup);
    if (lookup.length < 0)
        FOR_EACH (route, station->routes)
            if (prefix_contains(&route->destination, &stream->flow.destination))
                consider(&lookup, route->destination.length, &route->next_hop);
    return sim_find_link(station->sim, station->node, node_at(station->sim, &lookup.next_hop));
}

static struct olsr_flow_count *find_count(struct station *station, const struct sim_flow *flow,
                                          bool received)
{
    const struct olsr_flow_count fresh = {flow->source, flow->destination, .received = received};

    FOR_EACH (count, station->counts)
        if (count->received == received && addr_equal(&count->source, &flow->source) &&
            addr_equal(&count->destination, &flow->destination))
            return count;
    if (station->counts.count == OLSR_MAX_FLOW_COUNTS || !ARRAY_PUSH(station->counts, fresh))
        return NULL;
    return &station->counts.items[station->counts.count - 1];
}

static void count_packet(struct station *station, const struct sim_flow *flow, bool received)
{
    struct olsr_flow_count *count = find_count(station, flow, received);
    time_ms now = station->sim->now;

    if (count) {
        count->packets++;
        count->bytes += flow->packet_bytes;
    }
    if (now >= station->busy_until) {
        station_hand_over_counts(station);
        station_schedule(station, now);
    }
    station->busy_until = now + QUIET_MS;
}

static void deliver(const struct datagram *datagram, time_ms now)
{
    struct stream *stream = datagram->stream;
    struct sim_flow_stats *stats = &stream->stats;
    size_t size = (datagram->hops + 1) * sizeof(*datagram->path);

    if (stats->delivered++) {
        stats->longest_gap_ms = MAX(stats->longest_gap_ms, now - stream->delivered_at);
        stats->path_changes +=
            stats->hops != datagram->hops || memcmp(stats->path, datagram->path, size) != 0;
    }
    stream->delivered_at = now;
    stats->hops = datagram->hops;
    memcpy(stats->path, datagram->path, size);
}

static bool has_looped(const struct datagram *datagram)
{
    for (uint32_t hop = 0; hop < datagram->hops; hop++)
        if (datagram->path[hop] == datagram->path[datagram->hops])
            return true;
    return datagram->hops == SIM_MAX_HOPS;
}

/* False if the packet ends here. */
static bool forward(struct station *station, struct datagram *datagram)
{
    struct sim *sim = station->sim;
    struct stream *stream = datagram->stream;

    datagram->path[datagram->hops] = station->node;
    count_packet(station, &stream->flow, datagram->hops > 0);
    if (station->node == stream->flow.to) {
        deliver(datagram, sim->now);
        return false;
    }
    if (has_looped(datagram)) {
        stream->stats.looped++;
        return false;
    }

    struct sim_link *link = next_link(station, stream);

    if (!link)
        return false;

    struct event event = {.kind = EVENT_DATA,
                          .at = medium_forward(sim, station->node, link, stream->flow.packet_bytes),
                          .station = &sim->nodes[link->peer].stations[stream->slot],
                          .subject = datagram};

    if (datagram->reports_use) {
        olsr_link_in_use(station->engine, link->iface, &event.station->address, sim->now);
        station_schedule(station, sim->now);
    }
    datagram->hops++;
    return event.at != TIME_NEVER && queue_push(&sim->queue, event);
}

void traffic_arrive(const struct event *event)
{
    if (!event->station->engine || !forward(event->station, event->subject))
        free(event->subject);
}

static void plan_packet(struct sim *sim, struct stream *stream, int64_t at_us)
{
    stream->next_us = at_us;
    post_event(sim, (struct event){.kind = EVENT_EMIT,
                                   .at = at_us / 1000,
                                   .station = &sim->nodes[stream->flow.from].stations[stream->slot],
                                   .subject = stream});
}

void traffic_emit(const struct event *event)
{
    struct sim *sim = event->station->sim;
    struct stream *stream = event->subject;
    const struct sim_flow *flow = &stream->flow;

    if (!flow->rate_kbps) {
        stream->next_us = -1;
        return;
    }

    struct datagram *datagram = malloc(sizeof(*datagram));

    if (!datagram) {
        sim->out_of_memory = true;
        return;
    }
    *datagram =
        (struct datagram){stream, .reports_use = sim->now >= stream->reported_at + IN_USE_MS};
    if (datagram->reports_use)
        stream->reported_at = sim->now;
    stream->stats.sent++;
    traffic_arrive(&(struct event){.station = event->station, .subject = datagram});
    plan_packet(sim, stream,
                stream->next_us + MAX(INT64_C(8000) * flow->packet_bytes / flow->rate_kbps, 1));
}

/* Returns whether there is anything to tell the engine. */
static bool close_second(struct radio *radio)
{
    bool was_used = radio->heard_permille;

    radio->heard_permille = (uint32_t)(radio->heard_us / 1000);
    radio->sent_permille = (uint32_t)MIN(radio->sent_us / 1000, PERMILLE);
    radio->heard_us = radio->sent_us = 0;
    return was_used || radio->heard_permille;
}

void traffic_each_second(struct sim *sim)
{
    for (uint32_t index = 0; index < sim->node_count; index++) {
        struct sim_node *node = &sim->nodes[index];
        bool used = false;

        for (unsigned iface = 0; iface < node->radio_count; iface++)
            used |= close_second(&node->radios[iface]);
        if (used)
            node_sample(sim, index);
        for (unsigned slot = 0; slot < sim->family_count && node_runs(sim, index); slot++)
            if (sim->now < node->stations[slot].busy_until)
                station_hand_over_counts(&node->stations[slot]);
        sim_wake(sim, index);
    }
}

int sim_flow_start(struct sim *sim, const struct sim_flow *flow)
{
    struct stream *stream = sim->options.carry_flows ? malloc(sizeof(*stream)) : NULL;

    if (!stream || !ARRAY_PUSH(sim->streams, stream)) {
        free(stream);
        return -1;
    }
    *stream = (struct stream){
        .flow = *flow,
        .slot = flow->destination.family && flow->destination.family == sim->options.families[1],
        .next_us = -1,
        .reported_at = sim->now,
    };
    if (!flow->source.family)
        stream->flow.source = sim_address(sim, flow->from, stream->slot);
    if (!flow->destination.family)
        stream->flow.destination = sim_address(sim, flow->to, stream->slot);
    sim_flow_set_rate(sim, (int)sim->streams.count - 1, flow->rate_kbps);
    return (int)sim->streams.count - 1;
}

void sim_flow_set_rate(struct sim *sim, int flow, uint32_t rate_kbps)
{
    struct stream *stream = sim->streams.items[flow];

    stream->flow.rate_kbps = rate_kbps;
    if (stream->next_us < 0)
        plan_packet(sim, stream, sim->now * 1000);
}

const struct sim_flow *sim_flow(const struct sim *sim, int flow)
{
    return (size_t)flow < sim->streams.count ? &sim->streams.items[flow]->flow : NULL;
}

struct sim_flow_stats *sim_flow_stats(const struct sim *sim, int flow)
{
    return (size_t)flow < sim->streams.count ? &sim->streams.items[flow]->stats : NULL;
}
