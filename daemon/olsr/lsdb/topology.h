/* The topology set (RFC 3626, 4.4). */
#ifndef QOLSR_OLSR_TOPOLOGY_H
#define QOLSR_OLSR_TOPOLOGY_H

#include "daemon/olsr/timer.h"

struct originator;

/* A gateway's offer as we hold it. A withdrawal is kept too, so that it outlives stale offers. */
struct offer {
    time_ms expires_at; /* 0: none */
    uint32_t uplink_kbps;
    uint16_t serial;
    bool mesh_wide;
    struct addr onward; /* as in struct wire_gateway */
};

/* Which TC of a node we hold. */
struct version {
    time_ms expires_at; /* 0: none */
    uint16_t ansn;
    uint16_t sequence;   /* of the latest flooded message that carried it */
    bool abridged;       /* it had fields that we do not know */
    bool flooded;        /* rather than copied by a neighbour */
    bool whole;          /* all its parts have come */
    struct parts *parts; /* otherwise, those that have; NULL if none */
};

/*
 * All nodes share one budget of changed TCs, as RTCP's senders share theirs (RFC 3550, 6.2). Each
 * hears every flood, so each can keep the account. A TC costs a node about 50 bytes.
 */
#define CHURN_GAP_MS 500
#define CHURN_BURST  20

struct topology {
    time_ms flooded_at; /* when a flood last brought a new version of a TC */
    time_ms tidy_from;
    struct rate churn; /* charged for each TC of another node that changes something */
};

/* The ANSN to own up to: with a part missing we still need this version. */
static inline uint16_t version_held(const struct version *version)
{
    return (uint16_t)(version->ansn - !version->whole);
}

/* Takes a TC, COPY, MID or HNA. False if it was overtaken. */
bool topology_receive(struct olsr *node, struct originator *originator,
                      const struct wire_message *message);
void topology_set_offer(struct olsr *node, struct originator *gateway, struct offer offer);
void topology_expire(struct olsr *node);
void topology_tidy(struct olsr *node);
void topology_forget(struct olsr *node, struct originator *originator);

#endif
