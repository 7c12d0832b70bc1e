/* The body of a PROBE message, as qolsr/wire.h embeds it. */
#ifndef QOLSR_WIRE_PROBE_H
#define QOLSR_WIRE_PROBE_H

#include "qolsr/addr.h"

struct wire_probe {
    uint16_t train;
};

#endif
