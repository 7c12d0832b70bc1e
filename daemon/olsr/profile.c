/* One profile for each dialect. */
#include "daemon/olsr/node.h"

/* olsrd counts a link as broken below this quality, and as Ethernet above the other. */
#define OLSRD_MIN_LQ      25
#define OLSRD_ETHERNET_LQ 243

/*
 * olsrd sends real-time packets along its ETX route, perhaps back to us. Its links have no
 * bandwidth, so requiring one keeps real-time paths to relays that choose as we do.
 */
static void olsrd_policies(struct qos_policy policies[CLASS_COUNT])
{
    policies[CLASS_BEST_EFFORT].metric = METRIC_ETX;
    policies[CLASS_REALTIME].min_width_kbps = MAX(policies[CLASS_REALTIME].min_width_kbps, 1);
}

static uint32_t olsrd_etx(uint8_t lq, uint8_t nlq)
{
    return MIN(lq, nlq) < OLSRD_MIN_LQ ? UINT32_MAX : qos_etx(lq, nlq);
}

static uint32_t ffeth_etx(uint8_t lq, uint8_t nlq)
{
    if (MIN(lq, nlq) < OLSRD_MIN_LQ)
        return UINT32_MAX;
    if (lq == LQ_PERFECT && nlq == LQ_PERFECT)
        return ETX_ONE / 10;
    return qos_etx((uint8_t)MIN(lq + 1, LQ_PERFECT), (uint8_t)MIN(nlq + 1, LQ_PERFECT));
}

/* A perfect quality means Ethernet, so a radio's stays one below. */
static uint8_t ffeth_quality(uint8_t lq, bool ethernet)
{
    if (ethernet)
        return lq >= OLSRD_ETHERNET_LQ ? LQ_PERFECT : lq;
    return lq ? (uint8_t)(lq - 1) : 0;
}

/* RFC 3626, 10 knows hop count alone. */
static void rfc_policies(struct qos_policy policies[CLASS_COUNT])
{
    policies[CLASS_BEST_EFFORT].metric = METRIC_HOPS;
    policies[CLASS_REALTIME] = policies[CLASS_BEST_EFFORT];
}

static uint32_t rfc_etx(uint8_t lq, uint8_t nlq)
{
    (void)lq, (void)nlq;
    return ETX_ONE;
}

const struct profile *profile_of(enum dialect dialect)
{
    static const struct profile profiles[] = {
        [DIALECT_QOLSR] = {.native = true,
                           .adaptive = true,
                           .parallel_links = true,
                           .qmprs = true,
                           .bandwidth = true,
                           .airtime = true,
                           .etx = qos_etx},
        [DIALECT_OLSRD] = {.bandwidth = true,
                           .two_way_tcs = true,
                           .reads_ttl_zero = true,
                           .restrict_policies = olsrd_policies,
                           .etx = olsrd_etx},
        [DIALECT_OLSRD_FFETH] = {.bandwidth = true,
                                 .two_way_tcs = true,
                                 .reads_ttl_zero = true,
                                 .restrict_policies = olsrd_policies,
                                 .etx = ffeth_etx,
                                 .quality = ffeth_quality},
        [DIALECT_RFC3626] = {.strict_peers = true,
                             .restrict_policies = rfc_policies,
                             .etx = rfc_etx},
    };

    return &profiles[dialect < ARRAY_SIZE(profiles) ? dialect : DIALECT_QOLSR];
}
