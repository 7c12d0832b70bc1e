/* From samples and neighbours' reports to each link's bandwidth and ETX. */
#ifndef QOLSR_OLSR_MEASURE_H
#define QOLSR_OLSR_MEASURE_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;
struct neighbor;

#define AIRTIME_FIGURES 5

/* How an interface finds its medium. */
struct medium {
    struct probe_sample sample;
    struct wire_airtime airtime; /* our end of the links, now */
    bool overloaded;
    struct qos_figure figures[AIRTIME_FIGURES]; /* the airtime, settled */
};

struct link_figures {
    struct qos_figure quality, bandwidth, delay, free;
    uint32_t goodput_kbps;
    time_ms goodput_at; /* when that last changed */
    time_ms since;      /* when the link came up */
};

/* What to advertise of a neighbour, and route on, in a dialect without parallel links. */
struct merged_link {
    struct link *best[CLASS_COUNT]; /* NULL if no link is symmetric */
    struct qos_weight weight;
};

struct merged_link neighbor_merge_links(const struct olsr *node, const struct neighbor *neighbor);
/* Of a neighbour's symmetric links, the one for best effort; NULL if there is none. */
struct link *neighbor_bulk_link(const struct olsr *node, const struct neighbor *neighbor);
enum probe_source link_source(const struct link *link);
struct qos_weight link_weight(const struct olsr *node, const struct link *link);
/* Goodput of the link on an idle medium; 0 if nothing is known. */
uint32_t link_goodput_kbps(const struct link *link, enum frame_size size);
/* What the link has free; `for_routing` counts real-time traffic as free. */
uint32_t link_available_kbps(const struct olsr *node, const struct link *link, enum frame_size size,
                             bool for_routing);
/* The same as far as our own end goes, for a dialect that has no field for airtime. */
uint32_t link_own_end_kbps(const struct olsr *node, const struct link *link);
void link_ask_radio(struct olsr *node, struct link *link);
/* Our end of an interface's links, from its sample and the neighbours' reports. */
struct wire_airtime iface_airtime(const struct olsr *node, const struct iface *iface);
bool airtime_has_realtime(const struct wire_airtime *airtime); /* sent or heard at that end */

/* hysteresis.c */

/* Takes new measurements of one link, or of an interface, and triggers a TC if a figure moves. */
void link_watch(struct olsr *node, struct link *link);
void iface_measure(struct olsr *node, struct iface *iface);
/* Makes the link's figures the advertised ones; returns whether those changed. */
bool link_commit(struct olsr *node, struct link *link);
/* Whether it is symmetric, and no several parallel links (if `sparing`, no one) are as good. */
bool link_is_worth_listing(const struct olsr *node, const struct link *link, bool sparing);
/* Has the next bandwidths advertised whatever the last ones were. */
void links_unsettle(struct olsr *node);

#endif
