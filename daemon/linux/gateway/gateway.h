/* Both sides of Internet access: offering an uplink, and asking for a gateway on demand. */
#ifndef QOLSR_GATEWAY_H
#define QOLSR_GATEWAY_H

#include "uplink.h"

/* How long a packet for the Internet counts as present traffic. */
#define GATEWAY_TRAFFIC_MS 4000

/* The default route that others have given the node. */
enum own_default {
    DEFAULT_NONE,
    DEFAULT_WORKING,
    DEFAULT_BROKEN, /* its cable is pulled, so packets are sent past it */
};

/* Of one address family. */
struct gateway {
    struct uplink uplink;
    bool uplink_up; /* as the engine was last told */
    uint32_t uplink_kbps;
    enum own_default own_default;
    bool default_in_mesh;    /* its next hop is a node of the mesh, so it is no private uplink */
    bool networks_withdrawn; /* gateway.probed_networks, as the engine was last told */
    time_ms survey_at;       /* when next to look for traffic that uses a gateway */
};

struct instance;
struct router;

/* For a fresh engine, which takes the uplink to be up and its bandwidth to be unknown. */
void gateway_engine_started(struct gateway *gateway);

void gateway_update(struct router *router, time_ms now); /* to the configuration and the kernel */
void gateway_sample(struct instance *instance, time_ms now);

/* True if the engine needs its settings again. */
bool gateway_inform_engine(struct instance *instance, time_ms now);

/* Leaves withdrawn networks out of what is announced. The settings then point into `room`. */
void gateway_filter_announced(const struct instance *instance, struct olsr_settings *settings,
                              struct prefix room[OLSR_MAX_ANNOUNCED]);

void gateway_plan_routes(struct instance *instance, time_ms now);
void gateway_release_packets(struct instance *instance, time_ms now);
time_ms gateway_deadline(const struct instance *instance);
void gateway_close(struct router *router, time_ms now);

/* Why a gateway is withdrawn, or NULL. */
const char *gateway_problem(const struct instance *instance);
bool gateway_is_offering(const struct instance *instance);

/* Whether this gateway has a wider one behind it, for real-time packets. */
bool gateway_passes_on(const struct instance *instance);

/* Whether others' routes, and not the mesh's, decide how the node itself reaches the Internet. */
bool gateway_has_own_uplink(const struct instance *instance);

#endif
