/* The body of a PROBE message, as qolsr/wire.h embeds it. */
#ifndef QOLSR_WIRE_PROBE_H
#define QOLSR_WIRE_PROBE_H

#include "qolsr/addr.h"

/* A reader ignores a role that it does not know. */
enum probe_role {
    ROLE_QUERY,   /* what has come of this train? */
    ROLE_REPORT,  /* the answer */
    ROLE_REFUSAL, /* the answer on a metered link: send no trains */
    ROLE_FILLER,  /* one packet of a train */
};

struct wire_probe {
    uint16_t train;
    uint8_t role; /* enum probe_role */

    /* FILLER */
    uint32_t sent_us; /* the sender's clock */
    uint16_t size;    /* of the whole message, which is padded to it */

    /* REPORT */
    uint8_t received;
    uint8_t queued;   /* fillers in the train's tail that waited behind the one before */
    uint32_t span_us; /* the sum of their gaps */
    uint32_t wait_us; /* the longest of those gaps */
};

#endif
