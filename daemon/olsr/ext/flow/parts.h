/* The parts of the flow extension, from the lowest to the highest. docs/flows.md describes them. */
#ifndef QOLSR_OLSR_FLOW_PARTS_H
#define QOLSR_OLSR_FLOW_PARTS_H

#include "daemon/olsr/node.h"

/* The owner of our own reservations. */
#define OURSELVES (&(const struct addr){0})

/* What is assumed where a flow does not say how large its packets are. */
static inline uint32_t usual_packet_bytes(uint32_t rate_kbps)
{
    return rate_kbps <= 200 ? 200 : 1200;
}

static inline uint16_t iface_channel_mhz(const struct iface *iface)
{
    return (uint16_t)MIN(iface->medium.sample.frequency_mhz, UINT16_MAX);
}

#define LEAST_COUNT_GAP_MS 15

/* Asks the host for counts soon. False if none are being taken. */
static inline bool counts_hurry(struct flow_counts *counts, time_ms now)
{
    if (counts->deadline != TIME_NEVER)
        counts->deadline = MAX(now, counts->counted_at + LEAST_COUNT_GAP_MS);
    return counts->deadline != TIME_NEVER;
}

/* reservations.c: the flows of all nodes, and our pins for them */

bool flow_same_ends(const struct wire_flow *a, const struct wire_flow *b);
bool flow_same_path(const struct flow_path *a, const struct flow_path *b);

/* Our link to a neighbour, on that channel if there is one. NULL if there is none at all. */
struct link *flow_link_to(const struct olsr *node, const struct flow_hop *hop);

struct reservation *reservation_find(const struct olsr *node, const struct addr *owner,
                                     const struct wire_flow *flow);
struct reservation *reservation_numbered(const struct olsr *node, const struct addr *owner,
                                         uint16_t serial);
bool reservation_covers(const struct olsr *node, const struct reservation *reservation,
                        const struct olsr_flow_count *packets);

/* Where this node is on the path: 0 for the ingress, from 1 after it, and otherwise OFF_PATH. */
#define OFF_PATH SIZE_MAX
size_t reservation_place(const struct olsr *node, const struct reservation *reservation);

/* The main address of the node at a place. */
const struct addr *reservation_node(const struct olsr *node, const struct reservation *reservation,
                                    size_t place);

/* Our link to the node before us, given our place. */
struct link *reservation_link_back(const struct olsr *node, const struct reservation *reservation,
                                   size_t place);

/* Our link to the next node. NULL at the far end, off the path, or if it is gone. */
struct link *reservation_link_ahead(const struct olsr *node, const struct reservation *reservation,
                                    size_t place);

/* Reads the flow and path of a FLOW or PATH message. False if they make no sense. */
bool reservation_read(struct reservation *reservation, const struct addr *owner,
                      const struct wire_message *message);
bool reservation_write(struct wire_message *message, const struct wire_flow *flow,
                       const struct flow_path *path);

/* Replaces what we held of that flow. NULL if it is outdated, or refused. Moves other records. */
struct reservation *reservation_store(struct olsr *node, const struct reservation *fresh);

/* Returns whether we are on the flow's path, and so forward it whether MPR or not. */
bool reservations_receive(struct olsr *node, const struct wire_message *message);

/* The most hops of a flow that passes us or a neighbour; 0 if none does. */
size_t reservations_nearby(const struct olsr *node);

/* Lets old ones go, and brings the pins up to date. */
void reservations_run(struct olsr *node);

/* channels.c: fresh figures, for the nodes that choose paths */

void channels_sample(struct olsr *node, const struct iface *iface);
void channels_receive(struct olsr *node, const struct wire_message *message);
bool channels_known_of(const struct olsr *node, const struct addr *owner);
void channels_run(struct olsr *node);
void channels_free(struct channels *channels);

/* queues.c */

void queues_choose(struct olsr *node);

/* signalling.c: PATH messages, which go along a flow's path and back */

/* Asks for a report. With `setup`, each node also takes the path up as the reply passes it. */
void signalling_probe(struct olsr *node, const struct wire_flow *flow, const struct flow_path *path,
                      bool setup, bool as_realtime);

/* True if the message is a reply for one of our own flows. Otherwise it has been dealt with. */
bool signalling_receive(struct olsr *node, const struct arrival *arrival);

/* Tells each ingress of a break here, and of packets that fail to come. */
void signalling_alarm(struct olsr *node, bool counted);

/* The share of attempts that fail on a link, in percent. */
uint8_t link_attempt_loss(const struct link *link);

/* conflict_graph.c: paths, from all that this node knows */

enum question {
    ASK_NEW,   /* where would it fit, by all that we know? It stays on its path if it can */
    ASK_ADMIT, /* the same for a flow that is admitted, which no mere suspicion may oust */
    ASK_BEST,  /* which path has the most room? */
};

struct flow_options {
    struct admission_result present; /* the pinned path, or else the table's */
    struct admission_result best;
};

struct flow_options conflict_graph_ask(const struct olsr *node, const struct wire_flow *flow,
                                       uint32_t max_delay_us, enum question question);

/* Remembers what one of our flows found on a hop of its path. */
void conflict_graph_learn(struct olsr *node, const struct flow_path *path, size_t hop,
                          enum trial_result result, uint32_t loss_permille);

/* The rate of full-size packets that takes as much airtime, judged by our own radio links. */
uint32_t flow_radio_kbps(const struct olsr *node, uint32_t rate_kbps, uint32_t packet_bytes);

/* ingress.c: announcing, setting up and watching the path of a flow that enters here */

struct ingress *ingress_find(const struct olsr *node, const struct wire_flow *flow);

/* Finds or adds. NULL when memory is short. */
struct ingress *ingress_get(struct olsr *node, const struct wire_flow *flow);

/* Floods the demand on this path at once. */
void ingress_pin(struct olsr *node, struct ingress *ingress, const struct admission_result *result);

/* Sets a path up first, and then pins the flow to it. */
void ingress_move(struct olsr *node, struct ingress *ingress,
                  const struct admission_result *result);

/* Leaves the packets to the table. `state` is INGRESS_UNPINNED or INGRESS_ENDED. */
void ingress_withdraw(struct olsr *node, struct ingress *ingress, enum ingress_state state);
void ingress_receive(struct olsr *node, const struct wire_message *reply);
void ingress_note_count(struct olsr *node, struct ingress *ingress);
void ingress_run(struct olsr *node);

/* The name of a node, or else its address. */
const char *flow_label(const struct olsr *node, const struct addr *addr, struct addr_text *spare);

/* review.c: when a flow moves */

bool flows_are_automatic(const struct olsr *node);
void review_run(struct olsr *node);

/* counts.c */

void counts_end_silent_flows(struct olsr *node);

#endif
