/* The link set and the neighbour set (RFC 3626, 4.2 and 4.3). */
#ifndef QOLSR_OLSR_LINKS_H
#define QOLSR_OLSR_LINKS_H

#include "daemon/olsr/iface.h"
#include "daemon/olsr/lsdb/local_tc.h"
#include "daemon/olsr/lsdb/summaries.h"
#include "daemon/olsr/lsdb/tuples.h"
#include "daemon/olsr/neighbor/delay.h"
#include "daemon/olsr/neighbor/loss.h"

/* One of our interfaces and one of a neighbour's. */
struct link {
    struct link *next; /* to the same neighbour */
    struct neighbor *neighbor;
    struct iface *iface;
    struct addr remote;

    enum link_status status;
    bool removed; /* it is about to be */
    time_ms heard_until, symmetric_until, keep_until;
    time_ms deadline; /* the earliest of its timers */
    struct loss_meter loss;
    struct liveness liveness;
    struct delay_meter delay;
    struct link_probe probe;

    /* From its latest HELLO */
    time_ms hello_at;
    uint32_t interval_ms, validity_ms;
    bool lists_us;
    struct link_digest digest;
    uint8_t reported_lq;
    uint32_t reported_kbps;
    struct wire_airtime airtime;
    tuple_list two_hop;

    struct probe_link radio;
    enum signal_trend signal;

    /* As advertised. Routes use these, never fresher values. */
    struct link_figures figures;
    uint8_t lq, nlq;
    uint32_t bandwidth_kbps;
    struct wire_service service;
};

struct neighbor {
    struct originator *originator;
    struct link *links;
    uint8_t willingness;
    bool symmetric;
    bool mpr, qmpr;
    bool mpr_selector, qmpr_selector;
    bool relies_on_us; /* we are its first QMPR, and so carry its name */
    struct listing tc;
};

/* Look-ups, in lookup.c */
size_t link_position(const struct olsr *node, const struct iface *iface, const struct addr *remote);
struct link *link_find(const struct olsr *node, const struct iface *iface,
                       const struct addr *remote);
/* The links of a symmetric neighbour, as its latest HELLO has them. */
const tuple_list *neighbor_two_hop(const struct neighbor *neighbor);
/* The best quality that the link may advertise, whatever share of its broadcasts arrives. */
uint8_t link_quality_limit(const struct olsr *node, const struct link *link);

/* Finds or adds. NULL if the link is refused. */
struct link *link_get(struct olsr *node, struct iface *iface, const struct addr *remote,
                      const struct addr *main_address);
/* Draws the consequences of a change to the link's timers. */
void link_review(struct olsr *node, struct link *link);
/* The same, and of a change to its quality limit. */
void link_reconsider(struct olsr *node, struct link *link);
void link_break(struct olsr *node, struct link *link);
/* The neighbour says, by way of the mesh, that its links to this address of ours have broken. */
void neighbor_note_break(struct olsr *node, struct neighbor *neighbor, const struct addr *local);
/* Our TCs have told of the node's `breaks` often enough. */
void links_forget_breaks(struct olsr *node);
void links_remove(struct olsr *node, const struct iface *iface); /* NULL: on all */
void links_free(struct olsr *node);                              /* once all are removed */
void links_schedule(struct olsr *node);
void link_schedule(struct olsr *node, struct link *link); /* when only its timers moved */
void links_run(struct olsr *node);

#endif
