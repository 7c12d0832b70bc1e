/* Both sides of Internet access: offering an uplink, and asking for a gateway on demand. */
#ifndef QOLSR_GATEWAY_H
#define QOLSR_GATEWAY_H

#include "uplink.h"

/* How long a packet for the Internet counts as present traffic. */
#define GATEWAY_TRAFFIC_MS 4000

/* Of one address family. */
struct gateway {
    struct uplink uplink;
    bool uplink_up; /* as the engine was last told */
    uint32_t uplink_kbps;
    bool detour;       /* transit traffic passes by our dead uplink */
    time_ms survey_at; /* when next to look for traffic that uses a gateway */
};

struct instance;
struct router;

/* For a fresh engine, which takes the uplink to be up and its bandwidth to be unknown. */
void gateway_engine_started(struct gateway *gateway);

void gateway_update(struct router *router, time_ms now); /* to the configuration and the kernel */
void gateway_sample(struct instance *instance, time_ms now);
void gateway_inform_engine(struct instance *instance, time_ms now);
void gateway_plan_routes(struct instance *instance, time_ms now);
void gateway_release_packets(struct instance *instance, time_ms now);
time_ms gateway_deadline(const struct instance *instance);
void gateway_close(struct router *router, time_ms now);
const char *
gateway_problem(const struct instance *instance); /* why a gateway is withdrawn, or NULL */

#endif
