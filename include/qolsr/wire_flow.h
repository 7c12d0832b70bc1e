/* The bodies of the messages about flows, as qolsr/wire.h embeds them. */
#ifndef QOLSR_WIRE_FLOW_H
#define QOLSR_WIRE_FLOW_H

#include "qolsr/addr.h"

/* FLOW, and a PATH that sets one up. The entries are the path. */
struct wire_flow {
    struct addr destination;
    struct prefix source; /* FAMILY_NONE: the originator's own addresses */
    uint16_t serial;
    uint32_t rate_kbps; /* 0 withdraws the flow */
    uint32_t radio_kbps;
    uint16_t packet_bytes; /* 0: unknown */
};

/* CHANNELS: one interface. The entries are its links. */
struct wire_channels {
    uint8_t iface;
    bool listens;           /* it has a busy share, and its links' bandwidths are PHY rates */
    uint8_t busy_percent;   /* with all but real-time traffic */
    uint16_t frequency_mhz; /* 0: unknown */
};

#define WIRE_MAX_PATH_REPORTS 32
#define WIRE_AGE_STEP_MS      4

/* What one node on a path has seen of the flow. */
struct wire_path_report {
    uint16_t packets;     /* in all; it wraps */
    uint8_t age;          /* of that count, in WIRE_AGE_STEP_MS */
    uint8_t loss_percent; /* of attempts to send on the next hop */
};

/* PATH. The flow's serial is in the message's `flow`, and with `setup` all of it is. */
struct wire_path {
    struct addr owner;
    bool reply, setup;
    bool as_realtime; /* each hop sends it in the flow's own queue */
    bool broken;      /* the hop after the last report is */
    bool bypassed;    /* but the flow gets round it */
    uint16_t stamp;   /* the owner's clock, echoed; 0 in a reply that was not asked for */

    /* From the node that began the reply back towards the owner */
    uint8_t report_count;
    struct wire_path_report reports[WIRE_MAX_PATH_REPORTS];
};

/* What one of these messages says of one address. */
struct wire_hop {
    uint16_t channel_mhz; /* a path reaches it on this one; 0: any */

    /* CHANNELS, of an interface that listens */
    int8_t signal_dbm;     /* 0: unknown */
    uint8_t retry_percent; /* of attempts to send to it, those that failed */
};

#endif
