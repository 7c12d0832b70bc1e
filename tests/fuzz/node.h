/* An engine for the fuzzers to feed and to look at. Its address ends in 1, and is the simulator's
 * first. */
#ifndef QOLSR_FUZZ_NODE_H
#define QOLSR_FUZZ_NODE_H

#include "fuzz.h"
#include "qolsr/olsr_view.h"

static inline struct addr node_address(enum family family, unsigned number)
{
    struct addr addr = {(uint8_t)family, {family == FAMILY_IPV6 ? 0xfd : 10}};

    addr.bytes[family_size(family) - 1] = (uint8_t)number;
    return addr;
}

/* Whatever it is told, the engine must send only what it could read itself. */
static inline void check_sent(void *context, unsigned iface, const uint8_t *data, size_t size)
{
    struct wire_message message = {0};
    struct wire_packet packet;
    struct wire_frame frame;
    const char *problem;

    (void)iface;
    wire_packet_open(&packet, *(const enum family *)context, data, size);
    while (wire_packet_next(&packet, &frame))
        INSIST(frame.header.hops || frame.header.type == WIRE_SIGNATURE_TYPE ||
               wire_decode(&frame, DIALECT_ANY, &message, &problem) == WIRE_ACCEPT);
    INSIST(!packet.problem);
    wire_message_free(&message);
}

static inline void check_route(void *context, const struct olsr_route *before,
                               const struct olsr_route *after)
{
    (void)context;
    (void)before;
    INSIST(!after ||
           (prefix_is_routable(&after->destination) && addr_is_routable(&after->next_hop)));
}

static inline void run_until(struct olsr *node, time_ms end)
{
    time_ms last = -1;

    for (unsigned repeats = 0; olsr_deadline(node) <= end; olsr_run(node, last)) {
        repeats = olsr_deadline(node) == last ? repeats + 1 : 0;
        last = olsr_deadline(node);
        INSIST(repeats < 10);
    }
}

static inline struct olsr *start_node(const struct olsr_settings *settings, enum family *family)
{
    struct olsr_host host = {.context = family, .send = check_sent, .route = check_route};
    struct olsr_iface_info info = {.name = "m0", .addr = node_address(*family, 1), .mtu = 1280};
    struct olsr *node = olsr_create(settings, &info.addr, &host, 1, 0);

    INSIST(node && olsr_iface_up(node, 0, &info, 0) && olsr_iface_up(node, 1, &info, 0));
    return node;
}

#endif
