/* Sending messages. One is built at a time, between output_begin() and a call that sends it. */
#ifndef QOLSR_OLSR_OUTPUT_H
#define QOLSR_OLSR_OUTPUT_H

#include "daemon/olsr/timer.h"

#define FLOOD_TTL 255

struct iface;
struct link;

struct output {
    struct wire_message message;
    uint16_t sequence; /* of our next message */
    bool replying;
    size_t replied; /* bytes */
};

/* The packet being filled for one interface. */
struct iface_output {
    uint8_t *packet;
    size_t size, room; /* without a signature */
    size_t capacity;
    uint16_t sequence;
    time_ms flushed_at;
};

/* While a packet is being read, what it draws from us is limited; the rest is dropped. */
void output_set_replying(struct olsr *node, bool replying);
bool output_is_spent(const struct olsr *node);

struct wire_message *output_begin(struct olsr *node, enum message_kind kind, uint8_t ttl,
                                  uint32_t validity_ms);

/* Queues the message, split as needed, on one interface or (NULL) on all that have links. */
void output_send(struct olsr *node, struct iface *only);

/*
 * Sends the message at once, to the far end of one link alone. With `as_realtime` it waits in the
 * queue of real-time packets. It does not count towards the link's quality.
 */
void output_send_to(struct olsr *node, const struct link *link, bool as_realtime);

/* For a neighbour that has missed a broadcast: on a radio by unicast, which is retried. */
void output_resend(struct olsr *node, const struct link *link);

/* The largest message that output_send_to() takes whole on this interface. */
size_t output_unicast_room(const struct olsr *node, const struct iface *iface);

void output_forward(struct olsr *node, const struct wire_frame *frame, const struct iface *from);

/* Fits the empty packet to an MTU and the keys. It can fail only if the MTU has changed. */
bool output_resize(struct olsr *node, struct iface *iface, uint32_t mtu);

/* Sends what is queued on one interface or (NULL) on all. */
void output_flush(struct olsr *node, struct iface *only);

#endif
