/* Sending and reading HELLO (RFC 3626, 6 to 8), and selecting relays (8.3). */
#ifndef QOLSR_OLSR_HELLO_H
#define QOLSR_OLSR_HELLO_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;

struct iface_hello {
    uint32_t gap_ms; /* before the next */
    time_ms sent_at;
    time_ms news_at;    /* when one was last triggered */
    unsigned greetings; /* HELLOs that are still to introduce us in full */
};

/* Has the next so many HELLOs on every interface introduce us in full. */
void hello_greet(struct olsr *node, unsigned count);
void hello_send(struct olsr *node, struct iface *iface);
void hello_receive(struct olsr *node, struct link *link, const struct wire_message *hello);

void relays_select(struct olsr *node);

/* hysteresis.c: how patiently a figure that the whole mesh routes on follows its measurement. */
struct qos_hysteresis settled_rule(const struct olsr *node, uint32_t least_step,
                                   uint32_t rested_ms);

#endif
