#include "rig.h"

#include <malloc.h>

#include "test.h"

struct addr test_addr(const char *text)
{
    struct addr addr;

    REQUIRE(addr_parse(text, &addr));
    return addr;
}

struct prefix test_prefix(const char *text)
{
    struct prefix prefix;
    struct error error;

    REQUIRE(prefix_parse(text, &prefix, &error));
    return prefix;
}

struct rig *rig_create(size_t count, enum family family, uint64_t seed)
{
    struct rig *rig = calloc(1, sizeof(*rig));

    REQUIRE(rig);
    *rig = (struct rig){.now = 1000, .random = seed, .mtu = 1500, .count = count};
    rig->nodes = calloc(count, sizeof(*rig->nodes));
    REQUIRE(rig->nodes);

    for (unsigned id = 0; id < count; id++) {
        struct rig_node *node = &rig->nodes[id];

        *node = (struct rig_node){.rig = rig, .id = id, .settings = olsr_default_settings()};
        node->has_iface[0] = true;
        snprintf(node->settings.hostname, NAME_SIZE, "n%u", id);
        for (unsigned k = 0; k < RIG_IFACES; k++) {
            uint8_t *last = &node->addresses[k].bytes[family_size(family) - 1];

            node->addresses[k] =
                (struct addr){(uint8_t)family, {family == FAMILY_IPV6 ? 0xfd : 10}};
            last[-2] = (uint8_t)k;
            last[-1] = (uint8_t)((id + 1) >> 8);
            last[0] = (uint8_t)(id + 1);
        }
    }
    return rig;
}

void rig_destroy(struct rig *rig)
{
    for (unsigned id = 0; id < rig->count; id++)
        rig_kill(rig, id);
    FOR_EACH (packet, rig->packets)
        free(packet->data);
    ARRAY_FREE(rig->packets);
    ARRAY_FREE(rig->wires);
    free(rig->nodes);
    free(rig);
}

void rig_connect(struct rig *rig, unsigned a, unsigned a_iface, unsigned b, unsigned b_iface,
                 uint32_t kbps)
{
    rig->nodes[a].has_iface[a_iface] = rig->nodes[b].has_iface[b_iface] = true;
    REQUIRE(ARRAY_PUSH(rig->wires, (struct rig_wire){a, a_iface, b, b_iface, .kbps = kbps}));
    REQUIRE(ARRAY_PUSH(rig->wires, (struct rig_wire){b, b_iface, a, a_iface, .kbps = kbps}));
}

void rig_link(struct rig *rig, unsigned a, unsigned b, uint32_t kbps)
{
    rig_connect(rig, a, 0, b, 0, kbps);
}

void rig_grid(struct rig *rig, unsigned width)
{
    for (unsigned id = 0; id < rig->count; id++) {
        if ((id + 1) % width && id + 1 < rig->count)
            rig_link(rig, id, id + 1, 10000);
        if (id + width < rig->count)
            rig_link(rig, id, id + width, 10000);
    }
}

void rig_line(struct rig *rig)
{
    rig_grid(rig, 1);
}

void rig_random_mesh(struct rig *rig, unsigned extra)
{
    unsigned count = (unsigned)rig->count;

    for (unsigned i = 1; i < count + extra; i++) {
        unsigned a = i < count ? i : random_below(&rig->random, count);
        unsigned b = random_below(&rig->random, i < count ? i : count);

        if (a != b && !rig_wire(rig, a, b))
            rig_link(rig, a, b, 0);
    }
    FOR_EACH (wire, rig->wires)
        wire->kbps = 1000 * (1 + random_below(&rig->random, 20));
    for (unsigned id = 0; id < count; id++)
        rig->nodes[id].settings.bandwidth_change_percent = 0;
}

struct rig_wire *rig_wire(struct rig *rig, unsigned from, unsigned to)
{
    FOR_EACH (wire, rig->wires)
        if (wire->from == from && wire->to == to)
            return wire;
    return NULL;
}

void rig_set_loss(struct rig *rig, unsigned a, unsigned b, unsigned percent)
{
    rig_wire(rig, a, b)->loss_percent = rig_wire(rig, b, a)->loss_percent = percent;
}

void rig_set_kbps(struct rig *rig, unsigned from, unsigned to, uint32_t kbps)
{
    struct rig_wire *wire = rig_wire(rig, from, to);

    wire->kbps = kbps;
    if (rig->nodes[from].engine)
        olsr_sample(rig->nodes[from].engine, wire->from_iface,
                    &(struct probe_sample){.source = PROBE_STATIC}, rig->now);
}

/* How long a packet waits at a bottleneck; -1 if it is dropped there. */
static int64_t queue_us(struct rig_bottleneck *neck, int64_t now_us, size_t bytes)
{
    if (!neck->kbps)
        return 0;

    int64_t paid_us = MAX(neck->paid_us, now_us) + (int64_t)bytes * 8000 / neck->kbps;
    int64_t out_us = MAX(paid_us - (int64_t)neck->bucket_bytes * 8000 / neck->kbps, now_us);

    if (out_us - now_us > (int64_t)neck->queue_ms * 1000)
        return -1;
    neck->paid_us = paid_us;
    return out_us - now_us + (neck->batch_us ? neck->batch_us - out_us % neck->batch_us : 0);
}

static void deliver_later(struct rig *rig, const struct rig_wire *wire, const uint8_t *data,
                          size_t size, int64_t wait_us)
{
    time_ms at = rig->now + 1 + wire->delay_ms + random_below(&rig->random, rig->jitter_ms);
    struct rig_packet packet = {
        .at = at + wait_us / 1000,
        .to = wire->to,
        .iface = wire->to_iface,
        .source = rig->nodes[wire->from].addresses[wire->from_iface],
        .data = memalign(1, size), /* which a test of failing allocations leaves alone */
        .size = size,
        .at_us = at * 1000 + wait_us,
    };

    if (!packet.data || !ARRAY_PUSH(rig->packets, packet))
        abort();
    memcpy(packet.data, data, size);
}

/* `remote` is NULL for a broadcast. */
static void on_send_to(void *context, unsigned iface, const struct addr *remote,
                       const uint8_t *packet, size_t size, bool as_realtime)
{
    const struct rig_node *node = context;
    struct rig *rig = node->rig;
    size_t bytes = size + (node->addresses[0].family == FAMILY_IPV6 ? 48 : 28);
    uint8_t data[2000];

    (void)as_realtime;
    memcpy(data, packet, size);
    if (bytes > rig->mtu)
        CHECK_THAT(false, "a packet of %zu bytes exceeds the MTU", size);
    if (rig->tap && !rig->tap(rig, node->id, data, size))
        return;
    FOR_EACH (wire, rig->wires) {
        if (wire->from != node->id || wire->from_iface != iface ||
            (remote && !addr_equal(remote, &rig->nodes[wire->to].addresses[wire->to_iface])))
            continue;
        wire->bytes += bytes;
        if (random_below(&rig->random, 100) < wire->loss_percent ||
            (remote && wire->drops_unicast) || (wire->max_bytes && size > wire->max_bytes))
            continue;

        int64_t port_us = queue_us(&wire->port, rig->now * 1000, bytes);
        int64_t wait_us = queue_us(&wire->bottleneck, rig->now * 1000 + port_us, bytes);

        if (port_us < 0 || wait_us < 0)
            continue;
        deliver_later(rig, wire, data, size, port_us + wait_us);
        if (random_below(&rig->random, 100) < rig->duplicate_percent)
            deliver_later(rig, wire, data, size, port_us + wait_us);
    }
}

static void on_send(void *context, unsigned iface, const uint8_t *packet, size_t size)
{
    on_send_to(context, iface, NULL, packet, size, false);
}

static int64_t on_clock(void *context)
{
    return ((const struct rig_node *)context)->rig->now * 1000;
}

static int64_t on_arrival(void *context)
{
    return ((const struct rig_node *)context)->rig->arrival_us;
}

/* Like a kernel, this insists that each change fits the table. */
static void on_route(void *context, const struct olsr_route *before, const struct olsr_route *after)
{
    struct rig_node *node = context;
    const struct olsr_route *key = before ? before : after;

    FOR_EACH (route, node->routes) {
        if (route->traffic != key->traffic ||
            prefix_compare(&route->destination, &key->destination))
            continue;
        if (!before || memcmp(route, before, sizeof(*route)) != 0)
            CHECK_THAT(false, "a change does not fit the route to %s",
                       prefix_text(&key->destination).text);
        *route = after ? *after : node->routes.items[--node->routes.count];
        return;
    }
    if (before || !ARRAY_PUSH(node->routes, *after))
        CHECK_THAT(false, "there is no route to %s to change", prefix_text(&key->destination).text);
}

static const struct rig_wire *wire_towards(const struct rig *rig, unsigned id, unsigned iface,
                                           const struct addr *remote)
{
    FOR_EACH (wire, rig->wires)
        if (wire->from == id && wire->from_iface == iface &&
            addr_equal(&rig->nodes[wire->to].addresses[wire->to_iface], remote))
            return wire;
    return NULL;
}

static bool on_link(void *context, unsigned iface, const struct addr *remote,
                    struct probe_link *link)
{
    const struct rig_node *node = context;
    const struct rig_wire *wire = wire_towards(node->rig, node->id, iface, remote);

    link->goodput_kbps[FRAME_LARGE] = wire ? wire->kbps : 0;
    link->signal_dbm = wire ? wire->signal_dbm : 0;
    return wire != NULL;
}

static void on_names(void *context)
{
    struct rig_node *node = context;

    node->names_changes++;
}

static void on_event(void *context, const struct olsr_event *event)
{
    struct rig_node *node = context;

    node->links_lost += event->kind == OLSR_LINK_DOWN;
    snprintf(node->reasons[event->kind], sizeof(node->reasons[0]), "%s", event->reason);
}

static void on_log(void *context, enum log_level level, const char *line)
{
    struct rig_node *node = context;

    if (getenv("RIG_LOG"))
        printf("%8.3f n%u: %s\n", (double)node->rig->now / 1000, node->id, line);
    if (level >= LEVEL_WARNING)
        snprintf(node->last_warning, sizeof(node->last_warning), "%s", line);
}

void rig_start(struct rig *rig, unsigned id)
{
    struct rig_node *node = &rig->nodes[id];
    struct olsr_host host = {.context = node,
                             .send = on_send,
                             .route = id < rig->untracked_below ? NULL : on_route,
                             .link = on_link,
                             .names_changed = on_names,
                             .event = on_event,
                             .log = {on_log, node},
                             .send_to = on_send_to,
                             .clock_us = on_clock,
                             .arrival_us = on_arrival};

    node->engine = olsr_create(&node->settings, &node->addresses[0], &host,
                               random_next(&rig->random), rig->now);
    REQUIRE(node->engine);
    for (unsigned k = 0; k < RIG_IFACES; k++) {
        struct olsr_iface_info info = {
            .name = {'m', (char)('0' + k)}, .addr = node->addresses[k], .mtu = rig->mtu};

        if (node->has_iface[k])
            REQUIRE(olsr_iface_up(node->engine, k, &info, rig->now));
    }
}

void rig_start_all(struct rig *rig)
{
    for (unsigned id = 0; id < rig->count; id++)
        rig_start(rig, id);
}

void rig_kill(struct rig *rig, unsigned id)
{
    olsr_destroy(rig->nodes[id].engine);
    rig->nodes[id].engine = NULL;
    ARRAY_FREE(rig->nodes[id].routes);
}

void rig_reconfigure(struct rig *rig, unsigned id)
{
    olsr_configure(rig->nodes[id].engine, &rig->nodes[id].settings, rig->now);
}

/* Does all that is due now, and returns when the next thing is. */
static time_ms step(struct rig *rig)
{
    time_ms next = TIME_NEVER;
    size_t kept = 0;

    for (size_t i = 0; i < rig->packets.count; i++) {
        struct rig_packet packet = rig->packets.items[i];
        struct olsr *engine = rig->nodes[packet.to].engine;

        packet.at = MAX(packet.at, rig->nodes[packet.to].stalled_until);
        if (packet.at > rig->now) {
            rig->packets.items[kept++] = packet;
            continue;
        }
        rig->arrival_us = packet.at_us;
        if (engine)
            olsr_receive(engine, packet.iface, &packet.source, packet.data, packet.size, rig->now);
        free(packet.data);
    }
    rig->packets.count = kept;

    for (size_t id = 0; id < rig->count; id++) {
        struct olsr *engine = rig->nodes[id].engine;

        if (rig->nodes[id].stalled_until > rig->now) {
            next = MIN(next, rig->nodes[id].stalled_until);
            continue;
        }
        for (unsigned runs = 0; engine && olsr_deadline(engine) <= rig->now; runs++) {
            if (runs == 10)
                test_abort(__FILE__, __LINE__, "the engine's deadline moves on");
            olsr_run(engine, rig->now);
        }
        next = engine ? MIN(next, olsr_deadline(engine)) : next;
    }
    FOR_EACH (packet, rig->packets)
        next = MIN(next, packet->at);
    return next;
}

void rig_run(struct rig *rig, time_ms duration_ms)
{
    time_ms end = rig->now + duration_ms;

    for (time_ms next = step(rig); next <= end; next = step(rig))
        rig->now = next;
    rig->now = end;
}

time_ms rig_wait(struct rig *rig, bool (*condition)(struct rig *rig), time_ms limit_ms)
{
    time_ms start = rig->now;

    while (!condition(rig)) {
        if (rig->now - start >= limit_ms)
            return -1;
        rig_run(rig, MAX((rig->now - start) / 20, 20));
    }
    return rig->now - start;
}

void rig_inject(struct rig *rig, unsigned to, const struct addr *source,
                const struct wire_message *message, uint16_t *sequence)
{
    struct wire_message part = *message;
    uint8_t packet[1400];
    size_t next = 0;

    do {
        size_t size = wire_encode(&part, &next, packet + WIRE_PACKET_HEADER_SIZE,
                                  sizeof(packet) - WIRE_PACKET_HEADER_SIZE);

        REQUIRE(size);
        size += WIRE_PACKET_HEADER_SIZE;
        wire_seal_packet(packet, size, (*sequence)++);
        olsr_receive(rig->nodes[to].engine, 0, source, packet, size, rig->now);
        part.header.sequence++;
    } while (next < message->entries.count);
}

const struct olsr_route *rig_route(const struct rig *rig, unsigned id, enum traffic_class traffic,
                                   const struct addr *destination)
{
    const struct olsr_route *best = NULL;

    FOR_EACH (route, rig->nodes[id].routes)
        if (route->traffic == traffic &&
            (!best || route->destination.length > best->destination.length) &&
            prefix_contains(&route->destination, destination))
            best = route;
    return best;
}

static bool works(const struct rig *rig, const struct rig_wire *wire)
{
    return wire->loss_percent < 100 && rig->nodes[wire->from].engine && rig->nodes[wire->to].engine;
}

struct rig_trip rig_walk_to(struct rig *rig, unsigned from, enum traffic_class traffic,
                            const struct addr *destination)
{
    struct rig_trip trip = {.end = from, .bottleneck_kbps = UINT32_MAX};

    while (!trip.looped && !addr_equal(&rig->nodes[trip.end].addresses[0], destination)) {
        const struct olsr_route *route = rig_route(rig, trip.end, traffic, destination);
        const struct rig_wire *wire =
            route ? wire_towards(rig, trip.end, route->iface, &route->next_hop) : NULL;

        if (!wire || !works(rig, wire))
            break;
        trip.end = wire->to;
        trip.via = trip.hops++ ? trip.via : wire->to;
        trip.bottleneck_kbps = MIN(trip.bottleneck_kbps, wire->kbps);
        trip.looped = trip.hops > rig->count;
    }
    return trip;
}

struct rig_trip rig_walk(struct rig *rig, unsigned from, enum traffic_class traffic, unsigned to)
{
    return rig_walk_to(rig, from, traffic, &rig->nodes[to].addresses[0]);
}

bool rig_all_reach(struct rig *rig)
{
    for (unsigned from = 0; from < rig->count; from++)
        for (unsigned to = 0; to < rig->count; to++)
            for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
                if (rig->nodes[from].engine && rig->nodes[to].engine &&
                    rig_walk(rig, from, traffic, to).end != to)
                    return false;
    return true;
}

uint32_t *rig_widest_paths(struct rig *rig)
{
    size_t n = rig->count;
    uint32_t *width = calloc(n * n + 1, sizeof(*width));

    if (!width)
        abort();
    FOR_EACH (wire, rig->wires)
        if (works(rig, wire))
            width[wire->from * n + wire->to] = MAX(width[wire->from * n + wire->to], wire->kbps);
    for (size_t via = 0; via < n; via++)
        for (size_t from = 0; from < n; from++)
            for (size_t to = 0; to < n; to++)
                width[from * n + to] =
                    MAX(width[from * n + to], MIN(width[from * n + via], width[via * n + to]));
    return width;
}

static bool pair_matches(struct rig *rig, unsigned from, unsigned to, uint32_t width_kbps)
{
    if (!width_kbps) {
        const struct olsr_route *route =
            rig_route(rig, from, CLASS_BEST_EFFORT, &rig->nodes[to].addresses[0]);

        return !route || !route->destination.length;
    }

    struct rig_trip trip = rig_walk(rig, from, CLASS_REALTIME, to);

    return trip.end == to && trip.bottleneck_kbps == width_kbps &&
           rig_walk(rig, from, CLASS_BEST_EFFORT, to).end == to;
}

bool rig_matches_oracle(struct rig *rig)
{
    uint32_t *width = rig_widest_paths(rig);
    bool matches = true;

    for (unsigned from = 0; matches && from < rig->count; from++)
        for (unsigned to = 0; matches && to < rig->count; to++)
            matches = from == to || pair_matches(rig, from, to, width[from * rig->count + to]);
    free(width);
    return matches;
}

static void match_link(void *context, const struct olsr_link_view *view)
{
    struct olsr_link_view *wanted = context;

    if (view->iface == 0 && addr_equal(&view->remote, &wanted->remote))
        *wanted = *view;
}

struct olsr_link_view rig_link_view(const struct rig *rig, unsigned id, unsigned other)
{
    struct olsr_link_view view = {.remote = rig->nodes[other].addresses[0]};

    olsr_each_link(rig->nodes[id].engine, match_link, &view);
    return view;
}

uint64_t rig_bytes_sent(const struct rig *rig)
{
    uint64_t bytes = 0;

    for (size_t id = 0; id < rig->count; id++) {
        if (rig->nodes[id].engine) {
            struct olsr_counters counters = olsr_status(rig->nodes[id].engine).counters;

            bytes += counters.bytes_sent + 42 * counters.packets_sent; /* Ethernet, IPv4, UDP */
        }
    }
    return bytes;
}
