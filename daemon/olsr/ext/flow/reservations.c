/* The paths that sources have flooded for their flows, and the pins that follow for this node. */
#include "daemon/olsr/node.h"

#define REVIEW_GAP_MS 50

/* A serial this few old was overtaken; an older one comes from a restart. */
#define SERIAL_WINDOW 256

#define MAX_VALIDITY_MS 60000

/* Of a node that has many addresses, only the first so many are pinned as sources. */
#define MAX_SOURCES 8

struct reservation *reservation_find(const struct olsr *node, const struct addr *owner,
                                     const struct wire_flow *flow)
{
    FOR_EACH (reservation, node->flows.reservations)
        if (addr_equal(&reservation->owner, owner) &&
            addr_equal(&reservation->flow.destination, &flow->destination) &&
            prefix_compare(&reservation->flow.source, &flow->source) == 0)
            return reservation;
    return NULL;
}

void reservations_invalidate(struct olsr *node)
{
    if (node->flows.reservations.count)
        timer_arm(node, TIMER_FLOWS, node->now + REVIEW_GAP_MS);
}

size_t reservation_place(const struct olsr *node, const struct reservation *reservation)
{
    for (size_t i = 0; i < reservation->hops; i++)
        if (addr_equal(&reservation->path[i], &node->address))
            return i + 1;
    return 0;
}

/* The entries are sorted by address, so a node that is listed twice is listed in a row. */
static bool read_path(struct reservation *reservation, const struct wire_message *message)
{
    reservation->hops = message->entries.count;
    FOR_EACH (entry, message->entries) {
        if (entry->ansn >= MIN(reservation->hops, FLOW_MAX_HOPS) ||
            reservation->path[entry->ansn].family ||
            addr_equal(&entry->addr, &reservation->owner) ||
            (entry != message->entries.items && addr_equal(&entry[-1].addr, &entry->addr)))
            return false;
        reservation->path[entry->ansn] = entry->addr;
    }
    return addr_is_routable(&message->flow.destination);
}

bool reservations_receive(struct olsr *node, const struct wire_message *message)
{
    struct reservation fresh = {
        .owner = message->header.originator,
        .flow = message->flow,
        .expires_at = node->now + MIN(message->header.validity_ms, MAX_VALIDITY_MS),
    };
    struct reservation *held = reservation_find(node, &fresh.owner, &fresh.flow);

    if (!read_path(&fresh, message)) {
        node->counters.refused++;
        return false;
    }
    if (held && (uint16_t)(held->flow.serial - fresh.flow.serial - 1) < SERIAL_WINDOW)
        return false;

    bool on_path = reservation_place(node, &fresh) || (held && reservation_place(node, held));

    if (held)
        *held = fresh;
    else if (node->flows.reservations.count >= OLSR_MAX_FLOWS ||
             !ARRAY_PUSH(node->flows.reservations, fresh))
        warn_refused(node, "another node's flow");
    timer_arm(node, TIMER_FLOWS, node->now + (on_path ? 0 : REVIEW_GAP_MS));
    return on_path;
}

static bool pin_each_source(const struct olsr *node, const struct reservation *reservation,
                            struct olsr_pin pin, pin_list *pins)
{
    const struct originator *owner = originator_find(node, &reservation->owner);
    size_t most = pins->count + MAX_SOURCES;
    bool ok;

    if (reservation->flow.source.addr.family)
        return ARRAY_PUSH(*pins, pin);
    pin.source = prefix_of_host(reservation->owner.family ? &reservation->owner : &node->address);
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

static bool add_pins(const struct olsr *node, const struct reservation *reservation, pin_list *pins)
{
    size_t place = reservation_place(node, reservation);

    if (!reservation->flow.rate_kbps || (reservation->owner.family && !place) ||
        place == reservation->hops)
        return true;

    const struct originator *next = originator_find(node, &reservation->path[place]);
    const struct link *link = next && next->neighbor
                                  ? neighbor_merge_links(node, next->neighbor).best[CLASS_REALTIME]
                                  : NULL;

    return !link || pin_each_source(node, reservation,
                                    (struct olsr_pin){reservation->flow.source,
                                                      reservation->flow.destination, link->remote,
                                                      (uint8_t)link->iface->id},
                                    pins);
}

static void update_pins(struct olsr *node)
{
    struct flow_state *flows = &node->flows;
    pin_list pins = {0};
    bool ok = true;

    FOR_EACH (reservation, flows->reservations)
        ok = ok && add_pins(node, reservation, &pins);
    if (!ok)
        warn_refused(node, "to pin a flow");

    bool same =
        pins.count == flows->pins.count &&
        (!pins.count || !memcmp(pins.items, flows->pins.items, pins.count * sizeof(*pins.items)));

    free(flows->pins.items);
    flows->pins = pins;
    if (!same && node->host.pins_changed)
        node->host.pins_changed(node->host.context);
}

static bool is_near(const struct olsr *node, const struct addr *addr)
{
    const struct originator *originator = originator_find(node, addr);

    return !addr->family || addr_equal(addr, &node->address) ||
           (originator && originator->neighbor);
}

static void update_nearby(struct olsr *node)
{
    bool nearby = false;

    FOR_EACH (reservation, node->flows.reservations) {
        nearby = nearby || is_near(node, &reservation->owner);
        for (size_t i = 0; i < reservation->hops; i++)
            nearby = nearby || is_near(node, &reservation->path[i]);
    }
    local_tc_list_all(node, nearby);
}

void reservations_run(struct olsr *node)
{
    struct flow_state *flows = &node->flows;
    size_t kept = 0;

    FOR_EACH (reservation, flows->reservations) {
        if (reservation->expires_at > node->now) {
            timer_arm(node, TIMER_FLOWS, reservation->expires_at);
            flows->reservations.items[kept++] = *reservation;
        }
    }
    flows->reservations.count = kept;
    if (!kept)
        ARRAY_FREE(flows->reservations);
    update_pins(node);
    update_nearby(node);
}

void olsr_each_pin(const struct olsr *node, void (*visit)(void *context, const struct olsr_pin *),
                   void *context)
{
    FOR_EACH (pin, node->flows.pins)
        visit(context, pin);
}
