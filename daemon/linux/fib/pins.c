#include "pins.h"

/* Its index is its number in the FIB, and stays the same for as long as it is in use. */
struct pin_hop {
    struct addr next_hop; /* of no family if the place is free */
    uint8_t iface;
    bool wanted;
};

static struct pin_hop *obtain_hop(pin_tables *tables, uint8_t iface, const struct addr *next_hop)
{
    struct pin_hop *spare = NULL;

    FOR_EACH (hop, *tables) {
        if (addr_equal(&hop->next_hop, next_hop) && hop->iface == iface)
            return hop;
        if (!spare && hop->next_hop.family == FAMILY_NONE)
            spare = hop;
    }
    if (!spare && tables->count < CONFIG_PIN_TABLES && ARRAY_PUSH(*tables, (struct pin_hop){0}))
        spare = &tables->items[tables->count - 1];
    if (spare)
        *spare = (struct pin_hop){.next_hop = *next_hop, .iface = iface};
    return spare;
}

/* 0 beyond the limit. */
static uint32_t obtain_table(pin_tables *tables, struct fib *fib, uint8_t iface,
                             const struct addr *next_hop)
{
    struct pin_hop *hop = obtain_hop(tables, iface, next_hop);

    if (!hop)
        return 0;

    unsigned number = (unsigned)(hop - tables->items);

    hop->wanted = true;
    fib_set_pin(fib, number, iface, next_hop, true);
    return CONFIG_FIRST_PIN_TABLE + number;
}

void pins_add_flow(struct pins *pins, pin_tables *tables, struct fib *fib,
                   const struct olsr_pin *pin)
{
    struct flow_pin flow = {
        .source = pin->source,
        .destination = pin->destination,
        .route = fib_match(fib, &pin->destination, &pin->source),
    };

    /* Any node can ask for a pin, and must not get by it what a route would not give. */
    if (!flow.route.ours && !flow.route.uplink)
        return;
    if (pins->flows.count < PINS_MAX)
        flow.table = obtain_table(tables, fib, pin->iface, &pin->next_hop);
    pins->refused += !flow.table || !ARRAY_PUSH(pins->flows, flow);
}

void pins_add_group(struct pins *pins, pin_tables *tables, struct fib *fib, unsigned number,
                    const struct olsr_route *route)
{
    bool relayed = route->next_hop.family != FAMILY_NONE;
    struct group_pin group = {relayed ? obtain_table(tables, fib, route->iface, &route->next_hop)
                                      : 0,
                              route->destination.addr.family, route->traffic, (uint16_t)number};

    pins->refused += (relayed && !group.table) || !ARRAY_PUSH(pins->groups, group);
}

/* Where sources overlap, all nodes must pick the same flow, or packets could loop. */
static int compare_flows(const void *a, const void *b)
{
    const struct flow_pin *first = a, *second = b;
    int by_width = COMPARE(second->source.length, first->source.length);

    return by_width ? by_width : memcmp(first, second, sizeof(*first));
}

void pins_write_tables(struct pins *pins, struct fib *fib, time_ms now)
{
    ARRAY_SORT(pins->flows, compare_flows);
    fib_flush_pins(fib, now);
}

void pins_release_tables(pin_tables *tables, struct fib *fib)
{
    FOR_EACH (hop, *tables) {
        if (!hop->wanted && hop->next_hop.family != FAMILY_NONE) {
            fib_set_pin(fib, (unsigned)(hop - tables->items), hop->iface, &hop->next_hop, false);
            hop->next_hop = (struct addr){0};
        }
        hop->wanted = false;
    }
}

void pins_free(struct pins *pins)
{
    ARRAY_FREE(pins->flows);
    ARRAY_FREE(pins->groups);
}
