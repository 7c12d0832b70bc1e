/* Real-time flows: their paths, and the pins that follow from them. */
#ifndef QOLSR_OLSR_EXT_FLOW_H
#define QOLSR_OLSR_EXT_FLOW_H

#include "daemon/olsr/extension.h"

/* An answer of admission, with addresses for its vertices. */
struct admission_result {
    struct qos_answer answer;
    struct addr path[FLOW_MAX_HOPS];
    struct addr bottleneck_from, bottleneck_to;
};

/* The path and rate that a node has flooded for its flows between two addresses. */
struct reservation {
    struct addr owner;     /* FAMILY_NONE for our own */
    struct wire_flow flow; /* with a rate of 0 while it is withdrawn */
    size_t hops;
    struct addr path[FLOW_MAX_HOPS]; /* the nodes after the owner */
    time_ms expires_at;

    /* Our own */
    time_ms admitted_at, strained_since, retry_at, flood_at;
    uint32_t flood_gap_ms, retry_gap_ms, patience_ms;
    struct admission_result result; /* the latest */
    uint32_t moves;
};

struct own_flow {
    uint32_t id;
    struct olsr_flow_request request;
};

typedef ARRAY(struct olsr_pin) pin_list;

struct flow_state {
    ARRAY(struct own_flow) own;
    ARRAY(struct reservation) reservations;
    pin_list pins;
    uint32_t last_id;
    uint16_t serial;
};

/* extension.c */
extern const struct extension flow_extension;
void flows_run(struct olsr *node); /* for TIMER_FLOWS */

/* reservations.c: the flows of all nodes, and our pins for them */
struct reservation *reservation_find(const struct olsr *node, const struct addr *owner,
                                     const struct wire_flow *flow);
/* Where on the path this node is, counting from 1; 0 if it is not. */
size_t reservation_place(const struct olsr *node, const struct reservation *reservation);
/* Returns whether we are on the flow's path, and so forward it whether MPR or not. */
bool reservations_receive(struct olsr *node, const struct wire_message *message);
void reservations_invalidate(struct olsr *node);
void reservations_run(struct olsr *node);

/* flows.c: our own flows */
void flows_review(struct olsr *node);
void flows_withdraw_all(struct olsr *node);

/* conflict_graph.c: admission, on what this node knows. */
struct admission_result conflict_graph_admit(const struct olsr *node, const struct wire_flow *flow,
                                             uint32_t max_delay_us, bool new_request);
struct admission_result conflict_graph_assess(const struct olsr *node,
                                              const struct reservation *own, uint32_t max_delay_us);

#endif
