/* Gateways: offers of an uplink (gateway.c), and finding one on demand (discovery.c). */
#ifndef QOLSR_OLSR_GATEWAY_H
#define QOLSR_OLSR_GATEWAY_H

#include "daemon/olsr/extension.h"

/* The next hop of a traffic class towards a gateway. */
struct gateway_choice {
    struct addr gateway, next_hop; /* main addresses; FAMILY_NONE if there is no route */
    uint32_t uplink_kbps;
};

/* This node as a gateway. */
struct gateway_state {
    bool uplink_up, offering, ever_offered;
    uint32_t uplink_kbps;
    struct qos_figure figure; /* of the uplink */
    uint32_t offered_kbps;
    struct addr onward; /* the better gateway to which we pass real-time traffic, if any */
    uint16_t serial;
    unsigned withdrawals; /* still to send */
    uint32_t hold_ms;     /* how long an uplink that failed must work before we offer it */
    time_ms failed_at, trusted_at;
    uint8_t lease_hops; /* how far requests came from */
    time_ms lease_until;
    bool news_for_lease; /* the next offer is to go that far */
    struct rate rate;
};

enum search_state {
    SEARCH_IDLE,
    SEARCH_RINGS,     /* requests go out, each further than the last */
    SEARCH_LAST_RING, /* a gateway has answered, and one more ring is tried */
    SEARCH_BACKOFF,   /* none answered */
};

/* This node as a client. */
struct discovery {
    struct gateway_choice choices[CLASS_COUNT];
    struct addr correct_to, correct_about; /* a neighbour that holds an old offer, and whose */
    time_ms correct_until;
    time_ms wanted_until;
    unsigned ring; /* requests sent in this search */
    enum search_state state;
    bool answered;
    uint32_t backoff_ms;
};

extern const struct extension gateway_extension;

void gateway_run(struct olsr *node);

void discovery_routed(struct olsr *node, const struct spf *spf);
void discovery_amend(struct olsr *node, struct wire_message *hello, bool in_full);
void discovery_note_answer(struct olsr *node);
/* Has our HELLOs tell a neighbour what we hold of a gateway. */
void discovery_correct(struct olsr *node, const struct addr *neighbor, const struct addr *gateway);
void discovery_run(struct olsr *node);

#endif
