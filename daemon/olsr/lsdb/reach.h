/* Who is in reach, and the digest of their TCs. */
#ifndef QOLSR_OLSR_REACH_H
#define QOLSR_OLSR_REACH_H

#include "daemon/olsr/lsdb/tuples.h"

/* How far the originators' `reachable` can be trusted. */
enum reach_state {
    REACH_MAY_GROW,
    REACH_MAY_SHRINK,
    REACH_EXACT,
};

#define REACH_HISTORY 24
#define MAX_MISSED    3

/* What a new version of a TC did to the digest. */
struct digest_change {
    struct addr originator;
    uint32_t delta;
    time_ms at;
};

struct reach {
    enum reach_state state;
    time_ms surveyed_at;
    uint32_t count, whole_count; /* of the originators in reach, and of their whole TCs */
    uint32_t digest_sum;         /* of the originators in reach */
    uint32_t own_digest;
    struct digest_change history[REACH_HISTORY]; /* a ring */
    size_t changes;

    /* A node whose TC lists us though it is not our neighbour: a sign of a duplicate address */
    struct addr false_neighbor;
    time_ms false_since;
};

void reach_invalidate(struct olsr *node);
/* Brings `reachable` up to date; unless `exact`, it may lag in one way. False without memory. */
bool reach_update(struct olsr *node, bool exact);
/* A tuple of `owner`, or of a HELLO if that is NULL, has come or gone. */
void reach_note_tuple(struct olsr *node, const struct originator *owner, const struct tuple *tuple,
                      bool added);
void reach_note_version(struct olsr *node, struct originator *originator);
void reach_note_own_version(struct olsr *node);

/*
 * Finds the recent changes without which our digest would be `lack` less, which are those that a
 * neighbour has missed. Returns how many, or 0 if no few of them explain it.
 */
size_t reach_explain(const struct olsr *node, uint32_t lack,
                     const struct digest_change *missed[MAX_MISSED]);

uint32_t reach_digest(struct olsr *node);
uint16_t reach_tc_count(const struct olsr *node);

#endif
