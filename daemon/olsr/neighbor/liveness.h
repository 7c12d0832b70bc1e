/* Liveness probes: CHECK messages, which ask a neighbour whether it still hears us. */
#ifndef QOLSR_OLSR_LIVENESS_H
#define QOLSR_OLSR_LIVENESS_H

#include "daemon/olsr/neighbor/movement.h"

struct iface;
struct link;

/* Why a neighbour is being asked. A round repeats the query until it has an answer or gives up. */
enum round {
    ROUND_NONE,
    ROUND_GREETING, /* by broadcast: the answers show quickly whether a new link is faint */
    ROUND_EXPIRY,   /* by broadcast: its HELLOs are overdue */
    ROUND_AUDIT,    /* by unicast: does that pass? Silence proves nothing */
    ROUND_WATCH,    /* by unicast: silence ends the link */
};

/* What the last round by unicast found. */
enum reachability {
    REACHABLE,
    REACHABLE_BY_BROADCAST,
    UNREACHABLE, /* only an answer makes the link symmetric again */
};

struct liveness {
    enum reachability verdict;
    time_ms confirmed_at; /* when it last showed that it hears us, in whichever way */
    time_ms answered_at;  /* and by unicast */
    time_ms heard_at;     /* when anything last came from it */
    time_ms watch_until;  /* real-time packets go to it */
    time_ms timing_until; /* the shaper wants fresh round trips */
    struct rate suspicions, answers;

    /* The present round, or the last */
    enum round round;
    time_ms began_at, ask_at;
    uint32_t tries;
    uint32_t silent_tries; /* since `silent_since`, when it was last heard or the round began */
    time_ms silent_since;
    enum check_path asked_by; /* the latest query */
    bool broadcast_answered;

    /* Learnt from rounds that ended well */
    uint32_t miss_permille;
    uint32_t longest_ms; /* the longest lately, as of `longest_at` */
    time_ms longest_at;

    /* The radio's totals, as last seen; 0 if it gives none */
    uint32_t sent_frames, failed_frames;
};

struct iface_liveness {
    time_ms realtime_until; /* real-time packets have been sent lately */
    time_ms traffic_until;  /* or any but our own */
    uint32_t tx_packets;    /* at `counted_at` */
    time_ms counted_at;
    struct iface_movement movement;
};

time_ms liveness_deadline(const struct olsr *node, const struct link *link);
void liveness_run(struct olsr *node, struct iface *iface);
void liveness_receive(struct olsr *node, struct link *link, const struct wire_message *message);
/* The neighbour has shown that it hears us, which renews the link. */
void liveness_confirm(struct olsr *node, struct link *link);
/* There is reason to think that the link has broken: finds out at once. */
void liveness_suspect(struct olsr *node, struct link *link);

/* For how long a round that can end the link has gone on, once it has had to repeat itself. */
static inline uint32_t liveness_waiting_ms(const struct liveness *liveness, time_ms now)
{
    return liveness->round == ROUND_WATCH && liveness->tries > 2
               ? (uint32_t)(now - liveness->began_at)
               : 0;
}

/* evidence.c: what others tell us of a link */

/* Real-time packets leave over this link. That holds for 3 s. */
void liveness_note_sending(struct olsr *node, struct link *link);
/* Packets have come over this link, at some time after `since`. */
void liveness_note_arrivals(struct olsr *node, struct link *link, time_ms since);
/* Whether fresh counts of arriving packets could save a link that is about to be given up. */
bool liveness_wants_counts(const struct olsr *node);
/* Takes a new sample of the link's interface, and the link layer's figures with it. */
void liveness_note_radio(struct olsr *node, struct link *link, const struct probe_link *before);

#endif
