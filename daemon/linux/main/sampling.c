/*
 * When the interfaces are measured. A node on which next to nothing moves rests: it samples seldom,
 * and leaves it to the tripwires in nftables to tell when traffic begins.
 */
#include "router.h"

#define IDLE_PERMILLE  10
#define MIN_IDLE_BYTES 8192
#define MAX_IDLE_BYTES (1 << 20)

/* At rest, samples are this far apart, and wait a while for a wake-up that comes anyway. */
#define REST_SAMPLE_MS 10000
#define REST_SLACK_MS  4000

/* Long enough for a load to fill the window in which it is measured. */
#define WAKEFUL_SAMPLES 3

#define NEIGHBOR_MEMORY_MS 30000

void sampling_take(struct iface *iface, time_ms now)
{
    if (!iface->prober)
        return;
    iface->sample = prober_sample(
        iface->prober, marking_totals(iface->router->marking, iface->settings.name), now);

    /* The engines ask whether others use the interface. */
    iface->sample.tx_packets -= iface->own_packets;
    linklayer_check_stations(iface, now);
    for (const struct port *port = iface->ports; port < iface->ports + FAMILY_COUNT; port++)
        if (ev_is_active(&port->socket) && port->instance->engine)
            olsr_sample(port->instance->engine, iface->number, &iface->sample, now);
}

struct next_hop_report {
    struct instance *instance;
    const bool *sending; /* by interface number */
    time_ms now;
};

static void report_next_hop(void *context, const struct addr *next_hop)
{
    const struct next_hop_report *report = context;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (report->sending[i])
            olsr_link_in_use(report->instance->engine, i, next_hop, report->now);
}

static bool has_sent_realtime(struct iface *iface)
{
    const struct probe_realtime *totals =
        marking_totals(iface->router->marking, iface->settings.name);
    uint64_t before = iface->realtime_sent;

    iface->realtime_sent = totals ? totals->tx_packets : 0;
    return iface->realtime_sent > before;
}

static void ifaces_sample(struct router *router, time_ms now)
{
    bool sending[OLSR_MAX_IFACES] = {0};
    bool any_sending = false;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++) {
        if (!router->ifaces[i])
            continue;
        sampling_take(router->ifaces[i], now);
        sending[i] = has_sent_realtime(router->ifaces[i]);
        any_sending |= sending[i];
    }
    for (struct instance *instance = router->instances; instance < router->instances + FAMILY_COUNT;
         instance++)
        if (any_sending && instance->engine)
            marking_each_recent(router->marking, RECENT_NEXT_HOPS, instance->family,
                                report_next_hop, &(struct next_hop_report){instance, sending, now});
}

/* Resting */

/* What a radio or a file reports can change without a packet of ours. */
static bool can_be_idle(const struct iface *iface)
{
    enum probe_source source = iface->sample.source;

    return (source == PROBE_PROCFS || source == PROBE_STATIC) && !iface->wireless;
}

static bool is_idle(const struct iface *iface)
{
    return can_be_idle(iface) && iface->sample.busy_permille < IDLE_PERMILLE &&
           !iface->sample.realtime_permille;
}

static bool ifaces_are_idle(const struct router *router)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->prober && !is_idle(router->ifaces[i]))
            return false;
    return true;
}

uint32_t sampling_idle_bytes(const struct router *router)
{
    uint32_t slowest_kbps = UINT32_MAX, bytes = MIN_IDLE_BYTES;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++)
        if (router->ifaces[i] && router->ifaces[i]->prober && can_be_idle(router->ifaces[i]))
            slowest_kbps = MIN(slowest_kbps, router->ifaces[i]->sample.capacity_kbps);

    /* In coarse steps, since each change rewrites the nftables table. */
    while (bytes < MAX_IDLE_BYTES &&
           UINT64_C(2) * bytes <= (uint64_t)slowest_kbps * 125 * IDLE_PERMILLE / PERMILLE)
        bytes *= 2;
    return bytes;
}

void sampling_wake(struct router *router, time_ms now)
{
    time_ms interval_ms = router->config->tuning.interval_ms;

    router->sampling.resting = false;
    router->sampling.rest_from = now + WAKEFUL_SAMPLES * interval_ms;
    router->sampling.sample_at =
        MIN(router->sampling.sample_at, MAX(now, router->sampling.sampled_at + interval_ms / 2));
}

static bool may_rest(const struct router *router, time_ms now)
{
    return now >= router->sampling.rest_from && ifaces_are_idle(router) &&
           !router->instances[0].gateway.uplink.prober &&
           !router->instances[1].gateway.uplink.prober && marking_arm(router->marking, TRIP_LOAD);
}

/* The schedule */

void sampling_start(struct router *router, time_ms now)
{
    router->sampling = (struct sampling){
        .sampled_at = now,
        .sample_at = now + router->config->tuning.interval_ms,
    };
}

static time_ms count_deadline(const struct router *router)
{
    time_ms first = TIME_NEVER;

    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (router->instances[i].engine)
            first = MIN(first, olsr_count_deadline(router->instances[i].engine));
    return first;
}

/* True if there was real-time traffic. */
static bool sample(struct router *router, time_ms now)
{
    time_ms interval_ms = router->config->tuning.interval_ms;
    bool realtime = marking_read(router->marking, &router->netdevs);

    ifaces_sample(router, now);
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        gateway_sample(&router->instances[i], now);
    neighbors_expire(&router->neighbors, now - NEIGHBOR_MEMORY_MS - interval_ms);

    router->sampling.resting =
        !realtime && marking_arm(router->marking, TRIP_REALTIME) && may_rest(router, now);
    router->sampling.sampled_at = now;
    router->sampling.sample_at =
        router->sampling.resting
            ? now + MAX(interval_ms, REST_SAMPLE_MS)
            : MAX(router->sampling.sample_at + interval_ms, now + interval_ms * 3 / 4);
    return realtime;
}

bool sampling_run(struct router *router, time_ms now)
{
    bool tripped = marking_take_trip(router->marking);

    if (tripped)
        sampling_wake(router, now);

    /* A little early, if that saves a wake-up. */
    bool due = now >= router->sampling.sample_at - router->config->tuning.interval_ms / 4;
    bool realtime = due && sample(router, now);

    if (tripped || realtime || now >= count_deadline(router))
        flows_count(router, now);
    return due;
}

time_ms sampling_deadline(const struct router *router)
{
    const struct sampling *sampling = &router->sampling;

    return MIN(sampling->sample_at + (sampling->resting ? REST_SLACK_MS : 0),
               count_deadline(router));
}
