/*
 * How a flow fares, from the packets that each node on its path has counted. Those that a node
 * lacks were lost or wait in a queue before it, so one figure shows both loss and delay, and where.
 */
#ifndef QOLSR_OLSR_FLOW_EVIDENCE_H
#define QOLSR_OLSR_FLOW_EVIDENCE_H

#include "qolsr/admission.h"

#define EVIDENCE_COUNTS 6

struct evidence {
    struct sent_count {
        time_ms at;
        uint32_t packets;
    } sent[EVIDENCE_COUNTS]; /* the latest first */
    size_t sent_count;
    double burst; /* the most packets by which a count has lately departed from the pace */

    struct hop_evidence {
        time_ms counted_at;     /* 0: it has not reported */
        uint16_t sent, lacking; /* at the last report; both wrap */
        float of_packets;       /* sent while it built up */
        float shortfall;        /* packets lacking beyond what is tolerable, lately */
    } hops[FLOW_MAX_HOPS];

    bool reported;
    double recent_sent, recent_lost; /* fading sums, at the far end */
    uint32_t delay_us;
    unsigned bad_reports; /* in a row */
};

enum finding {
    FINDING_GOOD,
    FINDING_DOUBTFUL, /* one more report will tell */
    FINDING_BAD,
};

/* The ingress has sent so many packets in all. */
void evidence_note_sent(struct evidence *evidence, uint32_t packets, time_ms now);

/* Forgets what was reported, as for a new path. */
void evidence_restart(struct evidence *evidence);

/* The node after a hop had counted so many packets, modulo 65,536, at that time. */
void evidence_note_received(struct evidence *evidence, size_t hop, bool far_end, uint16_t packets,
                            time_ms at);

/* The hop that a flow suffers on most, and the share of its packets that are lost or late there. */
struct fault {
    size_t hop;
    double share;
};

/* Judges a report from the first `hops` nodes. */
enum finding evidence_judge(struct evidence *evidence, size_t hops, struct fault *fault);

/* Whether no more packets are missing after a hop than before it. */
bool evidence_is_clean(const struct evidence *evidence, size_t hop);

uint32_t evidence_loss_permille(const struct evidence *evidence);

#endif
