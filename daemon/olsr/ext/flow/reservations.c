/* The paths that ingresses have announced for their flows, and the pins that follow for us. */
#include "parts.h"

/* A serial this few old was overtaken; an older one comes from a restart. */
#define SERIAL_WINDOW 256

#define MAX_VALIDITY_MS 60000

/* A node that a path has left keeps its pin for the packets that are still queued before it. */
#define LINGER_MS 500

/* Counts need this long to cover the whole of a flow on a new path. */
#define FIRST_ALARM_MS 300

/* Of a node that has many addresses, only the first so many are pinned as sources. */
#define MAX_SOURCES 8

bool flow_same_ends(const struct wire_flow *a, const struct wire_flow *b)
{
    return addr_equal(&a->destination, &b->destination) &&
           prefix_compare(&a->source, &b->source) == 0;
}

bool flow_same_path(const struct flow_path *a, const struct flow_path *b)
{
    for (size_t i = 0; i < a->count && a->count == b->count; i++)
        if (!addr_equal(&a->hops[i].node, &b->hops[i].node) ||
            a->hops[i].channel_mhz != b->hops[i].channel_mhz)
            return false;
    return a->count == b->count;
}

struct link *flow_link_to(const struct olsr *node, const struct flow_hop *hop)
{
    const struct originator *next = originator_find(node, &hop->node);
    struct link *link;

    if (!next || !next->neighbor)
        return NULL;
    LL_FOREACH (next->neighbor->links, link)
        if (link->status == LINK_SYMMETRIC && hop->channel_mhz &&
            iface_channel_mhz(link->iface) == hop->channel_mhz)
            return link;
    return neighbor_merge_links(node, next->neighbor).best[CLASS_REALTIME];
}

struct reservation *reservation_find(const struct olsr *node, const struct addr *owner,
                                     const struct wire_flow *flow)
{
    FOR_EACH (reservation, node->flows.reservations.all)
        if (addr_equal(&reservation->owner, owner) && flow_same_ends(&reservation->flow, flow))
            return reservation;
    return NULL;
}

struct reservation *reservation_numbered(const struct olsr *node, const struct addr *owner,
                                         uint16_t serial)
{
    FOR_EACH (reservation, node->flows.reservations.all)
        if (reservation->flow.serial == serial && addr_equal(&reservation->owner, owner))
            return reservation;
    return NULL;
}

bool reservation_covers(const struct olsr *node, const struct reservation *reservation,
                        const struct olsr_flow_count *packets)
{
    const struct wire_flow *flow = &reservation->flow;

    if (packets->received != (reservation->owner.family != FAMILY_NONE) ||
        !addr_equal(&flow->destination, &packets->destination))
        return false;
    if (flow->source.addr.family)
        return prefix_contains(&flow->source, &packets->source);
    if (!packets->received)
        return is_own_address(node, &packets->source);

    struct originator *source = originator_find(node, &packets->source);

    return source && addr_equal(&originator_main(source)->addr, &reservation->owner);
}

size_t reservation_place(const struct olsr *node, const struct reservation *reservation)
{
    if (!reservation->owner.family)
        return 0;
    for (size_t i = 0; i < reservation->path.count; i++)
        if (addr_equal(&reservation->path.hops[i].node, &node->address))
            return i + 1;
    return OFF_PATH;
}

const struct addr *reservation_node(const struct olsr *node, const struct reservation *reservation,
                                    size_t place)
{
    if (place)
        return &reservation->path.hops[place - 1].node;
    return reservation->owner.family ? &reservation->owner : &node->address;
}

struct link *reservation_link_back(const struct olsr *node, const struct reservation *reservation,
                                   size_t place)
{
    return flow_link_to(node, &(struct flow_hop){*reservation_node(node, reservation, place - 1),
                                                 reservation->path.hops[place - 1].channel_mhz});
}

struct link *reservation_link_ahead(const struct olsr *node, const struct reservation *reservation,
                                    size_t place)
{
    const struct flow_path *path = &reservation->path;

    return place < path->count ? flow_link_to(node, &path->hops[place]) : NULL;
}

/* The entries are sorted by address, so a node that is listed twice is listed in a row. */
bool reservation_read(struct reservation *reservation, const struct addr *owner,
                      const struct wire_message *message)
{
    struct flow_path *path = &reservation->path;

    *reservation = (struct reservation){.owner = *owner, .flow = message->flow};
    if (message->entries.count > FLOW_MAX_HOPS)
        return false;
    path->count = message->entries.count;
    FOR_EACH (entry, message->entries) {
        if (entry->ansn >= path->count || path->hops[entry->ansn].node.family ||
            addr_equal(&entry->addr, owner) ||
            (entry != message->entries.items && addr_equal(&entry[-1].addr, &entry->addr)))
            return false;
        path->hops[entry->ansn] = (struct flow_hop){entry->addr, entry->hop.channel_mhz};
    }
    return addr_is_routable(&message->flow.destination);
}

bool reservation_write(struct wire_message *message, const struct wire_flow *flow,
                       const struct flow_path *path)
{
    if (!ARRAY_RESERVE(message->entries, path->count))
        return false;
    message->flow = *flow;
    for (size_t i = 0; i < path->count; i++)
        message->entries.items[message->entries.count++] =
            (struct wire_entry){.addr = path->hops[i].node,
                                .ansn = (uint16_t)i,
                                .hop.channel_mhz = path->hops[i].channel_mhz};
    return true;
}

/* Where the path has us send the flow; of no family if nowhere. */
static struct flow_hop next_hop(const struct olsr *node, const struct reservation *reservation)
{
    size_t place = reservation_place(node, reservation);

    return reservation->flow.rate_kbps && place < reservation->path.count &&
                   reservation->state != HOP_CUT
               ? reservation->path.hops[place]
               : (struct flow_hop){0};
}

static struct reservation *reservation_add(struct olsr *node, const struct reservation *fresh)
{
    struct reservations *reservations = &node->flows.reservations;
    struct reservation blank = {.owner = fresh->owner};

    if ((fresh->owner.family && reservations->all.count >= OLSR_MAX_FLOWS) ||
        !ARRAY_PUSH(reservations->all, blank)) {
        warn_refused(node, "a flow");
        return NULL;
    }
    return &reservations->all.items[reservations->all.count - 1];
}

struct reservation *reservation_store(struct olsr *node, const struct reservation *fresh)
{
    struct reservation *held = reservation_find(node, &fresh->owner, &fresh->flow);

    if (held && (uint16_t)(held->flow.serial - fresh->flow.serial - 1) < SERIAL_WINDOW)
        return NULL;
    if (!held && !(held = reservation_add(node, fresh)))
        return NULL;

    bool moved = !held->flow.rate_kbps || !flow_same_path(&held->path, &fresh->path);

    if (moved) {
        held->former = next_hop(node, held);
        held->former_until = fresh->flow.rate_kbps && reservation_place(node, fresh) == OFF_PATH
                                 ? node->now + LINGER_MS
                                 : 0;
        held->report_from = node->now + FIRST_ALARM_MS;
        held->usual_per_ms = -1;
        held->missing = 0;
    }
    if (moved && fresh->owner.family && fresh->flow.rate_kbps)
        node->flows.reservations.moved_at = node->now;
    if (held->flow.serial != fresh->flow.serial)
        held->state = HOP_WHOLE;
    held->flow = fresh->flow;
    held->path = fresh->path;
    held->expires_at = fresh->expires_at;
    timer_arm(node, TIMER_FLOWS, node->now);
    return held;
}

bool reservations_receive(struct olsr *node, const struct wire_message *message)
{
    struct reservation fresh;

    if (!reservation_read(&fresh, &message->header.originator, message)) {
        node->counters.refused++;
        return false;
    }

    const struct reservation *held = reservation_find(node, &fresh.owner, &fresh.flow);
    bool was_on_path = held && reservation_place(node, held) != OFF_PATH;

    fresh.expires_at = node->now + MIN(message->header.validity_ms, MAX_VALIDITY_MS);
    return reservation_store(node, &fresh) &&
           (was_on_path || reservation_place(node, &fresh) != OFF_PATH);
}

static bool is_near(const struct olsr *node, const struct addr *addr)
{
    const struct originator *originator = originator_find(node, addr);

    return addr_equal(addr, &node->address) || (originator && originator->neighbor);
}

size_t reservations_nearby(const struct olsr *node)
{
    size_t most = 0;

    FOR_EACH (reservation, node->flows.reservations.all)
        for (size_t place = 0; place <= reservation->path.count && reservation->flow.radio_kbps &&
                               reservation->path.count > most;
             place++)
            if (is_near(node, reservation_node(node, reservation, place)))
                most = reservation->path.count;
    return most;
}

/* Pins */

static bool pin_each_source(const struct olsr *node, const struct reservation *reservation,
                            const struct link *link, pin_list *pins)
{
    struct olsr_pin pin = {reservation->flow.source, reservation->flow.destination, link->remote,
                           (uint8_t)link->iface->id};
    const struct originator *owner = originator_find(node, &reservation->owner);
    size_t most = pins->count + MAX_SOURCES;
    bool ok;

    if (reservation->flow.source.addr.family)
        return ARRAY_PUSH(*pins, pin);
    pin.source = prefix_of_host(reservation_node(node, reservation, 0));
    ok = ARRAY_PUSH(*pins, pin);

    FOR_EACH (entry, node->local_tc.entries) {
        pin.source = prefix_of_host(&entry->addr);
        if (!reservation->owner.family && entry->kind == ENTRY_ALIAS && pins->count < most)
            ok = ok && ARRAY_PUSH(*pins, pin);
    }
    for (size_t i = 0; owner && i < owner->tuples.count; i++) {
        pin.source = prefix_of_host(&owner->tuples.items[i].addr);
        if (owner->tuples.items[i].kind == ENTRY_ALIAS && pins->count < most)
            ok = ok && ARRAY_PUSH(*pins, pin);
    }
    return ok;
}

/* Local repair. Any node further along the path is a next hop that cannot loop. */
static struct link *link_onward(struct olsr *node, struct reservation *reservation)
{
    struct flow_hop hop = next_hop(node, reservation);
    struct link *link = hop.node.family ? flow_link_to(node, &hop) : NULL;

    if (link || !hop.node.family)
        return link;
    for (size_t i = reservation_place(node, reservation) + 1; !link && i < reservation->path.count;
         i++)
        link = flow_link_to(node, &reservation->path.hops[i]);
    if (reservation->state == HOP_WHOLE)
        reservation->report_from = node->now;
    reservation->state = link ? HOP_BYPASSED : HOP_CUT;
    return link;
}

static void update_pins(struct olsr *node)
{
    struct reservations *reservations = &node->flows.reservations;
    pin_list pins = {0};
    bool ok = true;

    FOR_EACH (reservation, reservations->all) {
        bool lingers = reservation->former_until > node->now;
        struct link *link =
            lingers ? flow_link_to(node, &reservation->former) : link_onward(node, reservation);

        if (lingers)
            timer_arm(node, TIMER_FLOWS, reservation->former_until);
        if (link)
            ok = ok && pin_each_source(node, reservation, link, &pins);
    }
    if (!ok)
        warn_refused(node, "to pin a flow");

    bool same = pins.count == reservations->pins.count &&
                (!pins.count ||
                 !memcmp(pins.items, reservations->pins.items, pins.count * sizeof(*pins.items)));

    free(reservations->pins.items);
    reservations->pins = pins;
    if (!same && node->host.pins_changed)
        node->host.pins_changed(node->host.context);
}

void reservations_run(struct olsr *node)
{
    struct reservations *reservations = &node->flows.reservations;
    size_t kept = 0;

    FOR_EACH (reservation, reservations->all) {
        if (reservation->expires_at > node->now) {
            timer_arm(node, TIMER_FLOWS, reservation->expires_at);
            reservations->all.items[kept++] = *reservation;
        }
    }
    reservations->all.count = kept;
    if (!kept)
        ARRAY_FREE(reservations->all);
    update_pins(node);
}

void olsr_each_pin(const struct olsr *node, void (*visit)(void *context, const struct olsr_pin *),
                   void *context)
{
    FOR_EACH (pin, node->flows.reservations.pins)
        visit(context, pin);
}
