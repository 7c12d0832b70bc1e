/* Liveness probes: CHECK messages, which ask a neighbour whether it is still there. */
#ifndef QOLSR_OLSR_LIVENESS_H
#define QOLSR_OLSR_LIVENESS_H

#include "daemon/olsr/timer.h"

struct iface;
struct link;

/* Asking a neighbour whether it is still there. */
struct liveness {
    time_ms confirmed_at; /* when it last showed that it hears us */
    time_ms heard_at;     /* when last its traffic came */
    time_ms urgent_until; /* check quickly until then */
    time_ms retry_at;
    uint32_t unanswered;    /* queries in this round */
    uint32_t miss_permille; /* of queries, in rounds that ended well */
    bool suspect;           /* check quickly until it answers */
    bool failed;            /* only an answer makes the link symmetric again */
};

struct iface_liveness {
    time_ms realtime_until; /* real-time packets have been sent lately */
    struct rate answers;
};

time_ms liveness_deadline(const struct olsr *node, const struct link *link);
void liveness_confirm(struct olsr *node, struct link *link);
/* Probes the link quickly for a while. */
void liveness_watch(struct olsr *node, struct link *link);
/* Real-time packets leave over this link. That holds for 3 s. */
void liveness_note_sending(struct olsr *node, struct link *link);
/* Packets have come over this link, at some time after `since`. */
void liveness_note_arrivals(struct olsr *node, struct link *link, time_ms since);
/* Whether fresh counts of arriving packets could save a link that is about to be given up. */
bool liveness_wants_counts(const struct olsr *node);
/* Takes the link layer's new figures for a link. */
void liveness_note_radio(struct olsr *node, struct link *link, const struct probe_link *before);
void liveness_run(struct olsr *node, struct iface *iface);
void liveness_receive(struct olsr *node, struct link *link, const struct wire_message *message);

#endif
