/* Keeping neighbours' topologies alike by digests, summaries and copies. */
#ifndef QOLSR_OLSR_SUMMARIES_H
#define QOLSR_OLSR_SUMMARIES_H

#include "daemon/olsr/extension.h"

struct summaries {
    struct rate rate, copies;
    bool needed;     /* some neighbour relies on copies, whatever our own timers */
    bool unanswered; /* no copy has come since the last summary */
    time_ms sent_at;

    /* Asking the same link again at once, while its answers fill gaps and may be getting lost */
    struct addr remote;
    unsigned iface;
    unsigned retries;
    time_ms retry_at;
};

/* How a neighbour's digest compares with ours. */
struct link_digest {
    uint32_t difference; /* 0: they agree */
    uint16_t tc_count;
    uint32_t tries; /* summaries and repairs since the difference last changed */
    time_ms differs_since;
};

void summaries_compare(struct olsr *node, struct link *link, const struct wire_message *hello,
                       bool link_is_new);
void summaries_receive(struct olsr *node, struct link *link, const struct wire_message *summary);
/* Returns the originator if the copy was taken, otherwise NULL. */
struct originator *summaries_receive_copy(struct olsr *node, const struct link *link,
                                          const struct wire_message *copy);
void summaries_run(struct olsr *node);

#endif
