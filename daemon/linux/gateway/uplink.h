/* Watches a gateway's uplink of one family: whether it works, and how much of it is free. */
#ifndef QOLSR_UPLINK_H
#define QOLSR_UPLINK_H

#include "daemon/linux/loop.h"
#include "daemon/linux/netlink/netdev.h"
#include "icmp.h"
#include "qolsr/config.h"

#define UPLINK_LOST_ROUNDS     3 /* of probes in a row without an answer, and it is dead */
#define UPLINK_ANSWERED_ROUNDS 2 /* with one, and it has recovered */

/* Set the first four fields, and zero the rest. */
struct uplink {
    struct ev_loop *loop;
    enum family family;
    const struct config *config;
    struct logger log;

    struct netdev device; /* of the default route; index 0 if there is none */
    bool carrier;
    bool by_any_route; /* set by the owner: there is no uplink, but the targets are probed */

    struct prober *prober;
    uint32_t capacity_kbps;     /* as the prober was opened */
    struct probe_tuning tuning; /* likewise */
    uint32_t available_kbps;    /* with real-time traffic counted as free; 0 if unknown */

    ev_io echoes;
    uint8_t token[ICMP_TOKEN_SIZE];
    uint16_t sequence;
    bool answered;    /* this round */
    bool reachable;   /* the verdict */
    unsigned against; /* rounds in a row that contradict it */
    time_ms probe_at;
};

/* Follows the configuration and the default route's interface, which is NULL if there is none. */
void uplink_update(struct uplink *uplink, const struct netdev *device, bool carrier, time_ms now);

void uplink_sample(struct uplink *uplink, const struct probe_realtime *realtime, time_ms now);
void uplink_run(struct uplink *uplink, time_ms now);
time_ms uplink_deadline(const struct uplink *uplink);

bool uplink_gets_answers(const struct uplink *uplink);

/* Why it does not work, or NULL if it does. */
const char *uplink_problem(const struct uplink *uplink);

#endif
