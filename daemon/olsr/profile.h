/* What sets one dialect apart from the others, beyond the format of its messages. */
#ifndef QOLSR_OLSR_PROFILE_H
#define QOLSR_OLSR_PROFILE_H

#include "daemon/olsr/timer.h"

struct profile {
    bool native;         /* it has our own message types; otherwise MID, HNA and olsrd's names */
    bool adaptive;       /* its timers may slow down at rest */
    bool parallel_links; /* each link to a neighbour is advertised, rather than one for all */
    bool qmprs;          /* a TC lists QMPR selectors; otherwise MPR selectors, or all links */
    bool bandwidth;      /* links carry a bandwidth */
    bool airtime;        /* HELLO carries airtime; otherwise each end reports its own bandwidth */
    bool two_way_tcs;    /* routes use only links that both ends list in a TC, as olsrd's do */
    bool strict_peers;   /* they may know only the RFC's message types */
    bool reads_ttl_zero; /* as olsrd does, and so sends them; RFC 3626, 3.4 forbids it */

    /* Overrides the policies that the settings ask for; may be NULL. */
    void (*restrict_policies)(struct qos_policy policies[CLASS_COUNT]);

    uint32_t (*etx)(uint8_t lq, uint8_t nlq);

    /* The link quality to advertise for a measured one; NULL if it is the same. */
    uint8_t (*quality)(uint8_t lq, bool ethernet);
};

const struct profile *profile_of(enum dialect dialect);

#endif
