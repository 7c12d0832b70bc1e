/* From samples and neighbours' reports to each link's bandwidth and ETX. */
#ifndef QOLSR_OLSR_MEASURE_H
#define QOLSR_OLSR_MEASURE_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;
struct neighbor;

/* How an interface finds its medium. */
struct medium {
    struct probe_sample sample;
    struct wire_airtime airtime; /* our end of the links, now */
    bool overloaded;
    time_ms disturbed_until; /* by real-time traffic within two hops */
};

/* What to advertise of a neighbour, and route on, in a dialect without parallel links. */
struct merged_link {
    struct link *best[CLASS_COUNT]; /* NULL if no link is symmetric */
    struct qos_weight weight;
};

struct merged_link neighbor_merge_links(const struct olsr *node, const struct neighbor *neighbor);
struct qos_weight link_weight(const struct olsr *node, const struct link *link);
/* Goodput of the link on an idle medium; 0 if nothing is known. */
uint32_t link_goodput_kbps(const struct link *link, enum frame_size size);
/* What the link has free; `for_routing` counts real-time traffic as free. */
uint32_t link_available_kbps(const struct olsr *node, const struct link *link, enum frame_size size,
                             bool for_routing);
/* The same as far as our own end goes, for a dialect that has no field for airtime. */
uint32_t link_own_end_kbps(const struct olsr *node, const struct link *link);
void link_ask_radio(struct olsr *node, struct link *link);
/* Makes the current measurements the advertised ones; returns whether they changed. */
bool link_commit(struct olsr *node, struct link *link);
/* Has the measurements advertised if they have moved enough. */
void link_watch(struct olsr *node, const struct link *link);
/* Has the next measurements advertised whatever the last ones were. */
void links_unsettle(struct olsr *node);
void iface_measure(struct olsr *node, struct iface *iface);

/* hysteresis.c: each figure is the measured one, or the one held if the change means nothing. */
bool iface_listens(const struct iface *iface);                 /* its samples come from a radio */
bool airtime_has_realtime(const struct wire_airtime *airtime); /* sent or heard at that end */
void hysteresis_note_traffic(struct olsr *node, struct iface *iface);
bool hysteresis_is_disturbed(const struct olsr *node, const struct iface *iface);
uint8_t hysteresis_quality(const struct olsr *node, const struct link *link);
uint32_t hysteresis_bandwidth_kbps(const struct olsr *node, const struct link *link);
struct wire_service hysteresis_service(const struct olsr *node, const struct link *link,
                                       struct wire_service measured);

#endif
