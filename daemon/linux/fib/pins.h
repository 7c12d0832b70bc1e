/*
 * Packets with a next hop of their own: those of a flow, and those of connections that keep their
 * gateway. IPv4 routes cannot match a source, so a policy rule leads each to a table that holds
 * nothing but a default route through that next hop.
 */
#ifndef QOLSR_PINS_H
#define QOLSR_PINS_H

#include "fib.h"
#include "qolsr/olsr_flow.h"

/* Every packet is tried against the rules one by one. */
#define PINS_MAX 1024

/* These two have no padding, and compare as memory. */
struct flow_pin {
    uint32_t table;
    struct prefix source;
    struct addr destination;
    struct fib_match route; /* that the packets would take otherwise */
    uint8_t unused[2];
};

struct group_pin {
    uint32_t table; /* 0: the node's own uplink */
    uint8_t family, traffic;
    uint16_t number;
};

/* All zeroes is the empty set. */
struct pins {
    ARRAY(struct flow_pin) flows; /* narrower sources first */
    ARRAY(struct group_pin) groups;
    size_t refused; /* for a limit */
};

/* Which next hop each table has. All zeroes: none is in use. */
typedef ARRAY(struct pin_hop) pin_tables;

/*
 * A change has three steps, so that no packet meets an empty table: fill a fresh set of pins and
 * write their tables, install their rules, and release the tables that the set does not use.
 */
void pins_add_flow(struct pins *pins, pin_tables *tables, struct fib *fib,
                   const struct olsr_pin *pin);
void pins_add_group(struct pins *pins, pin_tables *tables, struct fib *fib, unsigned number,
                    const struct olsr_route *route);
void pins_write_tables(struct pins *pins, struct fib *fib, time_ms now);
void pins_release_tables(pin_tables *tables, struct fib *fib);

void pins_free(struct pins *pins);

#endif
