/*
 * Gateways, names and flows are extensions. The core knows each only as a row of hooks, any of
 * which may be NULL. node.c has the table.
 */
#ifndef QOLSR_OLSR_EXTENSION_H
#define QOLSR_OLSR_EXTENSION_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;
struct originator;
struct spf;

#define KIND(kind) (UINT32_C(1) << (kind))

/* A message that has been decoded, and where it came from. */
struct arrival {
    struct iface *iface;
    const struct addr *source;
    struct link *link;             /* that it came over; NULL until a HELLO has made one */
    struct originator *originator; /* of a flooded message, a COPY or a HELLO */
    const struct wire_message *message;
    uint16_t sequence; /* of its packet */
    struct wire_frame frame;
};

struct extension {
    void (*init)(struct olsr *node);
    void (*free)(struct olsr *node);
    void (*leave)(struct olsr *node); /* the node is going, or changing its dialect */
    void (*configure)(struct olsr *node, const struct olsr_settings *old);

    /*
     * Takes the messages of `kinds`, after the core. True has a flooded one forwarded at once,
     * whether or not we are its sender's MPR.
     */
    uint32_t kinds;
    bool (*receive)(struct olsr *node, const struct arrival *arrival);

    /* Adds to our HELLO, TC or COPY. With `in_full`, it is for a node that knows nothing yet. */
    void (*amend)(struct olsr *node, struct wire_message *message, bool in_full);
    bool (*needs_tc)(const struct olsr *node); /* even though its entries are the same */

    void (*sampled)(struct olsr *node, struct iface *iface);
    void (*routed)(struct olsr *node, const struct spf *spf, bool destinations_changed);
    void (*tidy)(struct olsr *node); /* every few seconds, when the node is awake anyway */

    /* These come in the middle of the core's work: they may only take note and arm a timer. */
    void (*link_changed)(struct olsr *node, const struct link *link); /* symmetric, or no more */
    void (*topology_changed)(struct olsr *node);
    void (*selectors_changed)(struct olsr *node);
    void (*addresses_changed)(struct olsr *node, bool main_address);
    void (*first_tc)(struct olsr *node); /* of some node */
    void (*in_reach)(struct olsr *node, const struct originator *originator);
    void (*forget)(struct olsr *node, struct originator *originator);
};

/* Calls a hook of each extension. Its arguments follow, from `node` on. */
#define EXTENSIONS_CALL(node, hook, ...)                                                           \
    do {                                                                                           \
        for (const struct extension *const *row = (node)->extensions; *row; row++)                 \
            if ((*row)->hook)                                                                      \
                (*row)->hook(__VA_ARGS__);                                                         \
    } while (0)

#endif
