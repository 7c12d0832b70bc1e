/* Link quality and link hysteresis (RFC 3626, 14). */
#ifndef QOLSR_OLSR_LOSS_H
#define QOLSR_OLSR_LOSS_H

#include "daemon/olsr/timer.h"

#define LOSS_BUCKETS 8

struct link;

/* Counts a neighbour's packets by their sequence numbers. */
struct loss_meter {
    struct {
        uint32_t received, sent;
    } buckets[LOSS_BUCKETS];
    int64_t epoch; /* of the newest bucket */
    uint16_t sequence;
    bool started;
    struct rate restarts;

    /* RFC 3626, 14 */
    uint16_t quality_permille;
    uint16_t silences; /* HELLOs counted as missed since the last packet */
    bool pending;
    time_ms silent_at; /* when the next one is */
};

/* Returns whether link hysteresis may have changed the link's status. */
bool loss_note_packet(struct olsr *node, struct link *link, uint16_t sequence);
void loss_note_silence(struct olsr *node, struct link *link);
uint8_t loss_quality(const struct link *link);

#endif
