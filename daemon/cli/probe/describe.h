/* OLSR packets as JSON, for `qolsr decode`. */
#ifndef QOLSR_DESCRIBE_H
#define QOLSR_DESCRIBE_H

#include <jansson.h>

#include "datagram.h"
#include "qolsr/wire.h"

/* What carries over from one packet to the next. Start from all zeroes. */
struct describer {
    /* Which of olsrd's two byte orders to expect. Unless fixed, it is the latest HELLO's. */
    enum dialect expected;
    bool fixed;

    struct wire_message message; /* the caller frees it */
    uint64_t messages, malformed;
    bool incomplete; /* memory was short */
};

/* Adds the datagram's addresses, its messages and any "problem" to an object. */
void describe_packet(struct describer *describer, const struct datagram *datagram, json_t *packet);

#endif
