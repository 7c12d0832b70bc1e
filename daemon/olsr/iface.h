/* The node's interfaces. */
#ifndef QOLSR_ENGINE_IFACE_H
#define QOLSR_ENGINE_IFACE_H

#include "daemon/olsr/flood/output.h"
#include "daemon/olsr/flood/signing.h"
#include "daemon/olsr/neighbor/hello.h"
#include "daemon/olsr/neighbor/liveness.h"
#include "daemon/olsr/neighbor/measure.h"
#include "daemon/olsr/neighbor/probe.h"
#include "daemon/olsr/trigger.h"

struct iface {
    unsigned id;
    struct olsr_iface_info info;
    time_ms hello_at, flush_at; /* its two timers */
    size_t link_count;

    struct hello_trigger trigger;
    struct iface_hello hello;
    struct iface_output output;
    struct iface_signing signing;
    struct iface_liveness liveness;
    struct iface_probe probe;
    struct medium medium;

    /* The empty TC that summaries.c flooded under its address */
    bool flushed;
    uint16_t flushed_ansn;
};

/* Whether its samples come from a radio. */
static inline bool iface_listens(const struct iface *iface)
{
    return iface->medium.sample.source == PROBE_NL80211 ||
           iface->medium.sample.source == PROBE_RADIOTAP;
}

/* NULL if there is none. */
struct iface *iface_numbered(const struct olsr *node, unsigned id);

/* NULL when memory is short. */
struct iface *iface_create(struct olsr *node, unsigned id);
void iface_free(struct olsr *node, struct iface *iface);

bool is_own_address(const struct olsr *node, const struct addr *addr);

#endif
