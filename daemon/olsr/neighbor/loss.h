/* Link quality and link hysteresis (RFC 3626, 14). */
#ifndef QOLSR_OLSR_LOSS_H
#define QOLSR_OLSR_LOSS_H

#include "daemon/olsr/timer.h"

#define LOSS_BUCKETS 8

struct link;

/* The quality advertised for a link that is not proven: an ETX over 10, the least that olsrd uses.
 */
#define FAINT_LQ 25

/* Whether enough packets have come to show that a link is not faint. */
enum proof {
    PROOF_TRUSTED, /* too few to tell, but none was lost and there was no other way there */
    PROOF_DOUBTED,
    PROOF_GOOD,
};

/* Counts a neighbour's packets by their sequence numbers. */
struct loss_meter {
    struct {
        uint32_t received, sent;
    } buckets[LOSS_BUCKETS];
    int64_t epoch; /* of the newest bucket */
    uint16_t sequence;
    bool started;
    struct rate restarts;
    time_ms heard_at;

    enum proof proof;
    int score; /* the evidence for it */

    /* RFC 3626, 14 */
    uint16_t quality_permille;
    uint16_t silences; /* HELLOs counted as missed since the last packet */
    bool pending;
    time_ms silent_at; /* when the next one is */
};

/* Returns whether the proof, or link hysteresis, has changed its mind. */
bool loss_note_packet(struct olsr *node, struct link *link, uint16_t sequence);
void loss_note_silence(struct olsr *node, struct link *link);
uint8_t loss_quality(const struct link *link);
/* The link must prove itself anew. */
void loss_doubt(struct link *link);
/* Whether a few more packets would prove the link. */
bool loss_is_undecided(const struct link *link);

#endif
