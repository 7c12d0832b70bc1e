/* The bodies of the messages about flows, as qolsr/wire.h embeds them. */
#ifndef QOLSR_WIRE_FLOW_H
#define QOLSR_WIRE_FLOW_H

#include "qolsr/addr.h"

/* FLOW */
struct wire_flow {
    struct addr destination;
    struct prefix source; /* FAMILY_NONE: the originator's own addresses */
    uint16_t serial;
    uint32_t rate_kbps; /* 0 withdraws the flow */
    uint32_t radio_kbps;
};

/* CHANNELS */
struct wire_channels {
    uint16_t serial;
};

/* PATH */
struct wire_path {
    uint16_t serial;
};

/* What one of these messages says of one address. */
struct wire_hop {
    uint8_t channel;
};

#endif
