/* Measuring a link's capacity with PROBE messages. */
#ifndef QOLSR_OLSR_PROBE_H
#define QOLSR_OLSR_PROBE_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;

struct iface_probe {
    struct rate rate;
};

void probe_receive(struct olsr *node, struct link *link, const struct wire_message *message);
/* The interface has a new sample. */
void probe_note_sample(struct olsr *node, struct iface *iface);
void probe_run(struct olsr *node); /* for TIMER_PROBE */

#endif
