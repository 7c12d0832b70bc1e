/* What we flood about ourselves. */
#ifndef QOLSR_OLSR_LOCAL_TC_H
#define QOLSR_OLSR_LOCAL_TC_H

#include "daemon/olsr/timer.h"

struct neighbor;

typedef ARRAY(struct wire_entry) entry_list;

enum tc_state {
    TC_SETTLED,   /* the next flood of the same entries is a refresh, under a new ANSN */
    TC_TO_REPEAT, /* this version is to be flooded once more */
    TC_OUTDATED,  /* the mesh holds another version: flood a new one even if nothing changed */
};

struct local_tc {
    entry_list entries;
    entry_list withdrawn; /* prefixes and addresses, where a TC does not replace them */
    unsigned withdrawals; /* still to send */
    uint16_t ansn;
    enum tc_state state;
    size_t breaks_told;  /* of the node's `breaks` */
    time_ms changed_at;  /* the ANSN */
    time_ms valid_until; /* of the last TC that had entries */
};

/* Of one neighbour. */
struct listing {
    bool listed;   /* our TC lists it */
    time_ms until; /* and goes on to, while a new QMPR takes over */
};

void local_tc_init(struct olsr *node);
void local_tc_leave(struct olsr *node);
void local_tc_free(struct olsr *node);
void local_tc_withdraw(struct olsr *node); /* for TIMER_WITHDRAWAL */
void local_tc_configure(struct olsr *node, const struct olsr_settings *old);

/* Whether the entries and ANSN are what the mesh should hold. */
bool local_tc_is_current(const struct olsr *node);
/* Has the next commit flood a new version even if the entries are the same. */
void local_tc_outdate(struct olsr *node);
/* The mesh remembers this ANSN from before our restart: outbid it. */
void local_tc_supersede(struct olsr *node, uint16_t ansn);
/* A neighbour has changed its mind about us as a relay. */
void local_tc_note_selection(struct olsr *node, const struct neighbor *before,
                             struct neighbor *neighbor);

void local_tc_commit(struct olsr *node);
void local_tc_repeat(struct olsr *node);

/* Floods an empty TC under an address that was once our main one. */
void local_tc_flush(struct olsr *node, const struct addr *alias, uint16_t ansn);
/* Builds a COPY of our TC for the caller to send. False without memory. */
bool local_tc_begin_copy(struct olsr *node, bool in_full);

#endif
