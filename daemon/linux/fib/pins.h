/*
 * Admitted flows in the kernel. IPv4 routes cannot match a source, so each pin is a policy rule,
 * which leads to a table that holds nothing but a default route through the pin's next hop.
 */
#ifndef QOLSR_PINS_H
#define QOLSR_PINS_H

#include "fib.h"
#include "rules.h"

/* Every packet is tried against the rules one by one. */
#define PINS_MAX 1024

/* All zeroes is the empty set. */
struct pins {
    bool stale;
    size_t offered, refused; /* by the engines, and for a limit */
    struct rules rules;      /* narrower sources first */
    ARRAY(struct pin_hop) hops;
};

/* If `stale`, takes the engines' pins and tells the FIB their hops. True if the rules changed. */
bool pins_update(struct pins *pins, const struct olsr *const engines[FAMILY_COUNT], struct fib *fib,
                 const struct config_kernel *settings);

void pins_free(struct pins *pins);

#endif
