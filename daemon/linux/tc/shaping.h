/* Which interfaces have our queues, and the ceiling that best effort has in them. */
#ifndef QOLSR_SHAPING_H
#define QOLSR_SHAPING_H

#include "qolsr/admission.h"

/* All zeroes while an interface is not shaped. */
struct shaping {
    bool active;          /* our queues are in the kernel */
    bool steering;        /* in quick steps; otherwise it only looks with each sample */
    uint64_t sorted_dscp; /* the code points that filters put in the real-time class */
    struct qos_shaper shaper;
    uint32_t capacity_kbps, queue_us;
    uint64_t sent_bytes; /* of best effort */
    time_ms stepped_at;
    struct error problem; /* why it is not active though it should be */
};

struct router;

int shaping_update(struct router *router, time_ms now); /* to the interfaces; an errno value */
time_ms shaping_deadline(const struct router *router);

/* True if an overload has come or gone. */
bool shaping_run(struct router *router, bool sampled, time_ms now);

#endif
