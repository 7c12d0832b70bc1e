/* What each metric makes of one link. */
#include "qolsr/qos.h"

/* Large enough to tell 1 Tbit/s links apart; a million hops of 1 kbit/s still fit 64 bits. */
#define CAPACITY_SCALE (UINT64_C(1) << 42)

const char *const metric_names[METRIC_COUNT + 1] = {"widest", "capacity", "etx", "hops", NULL};

const char *metric_name(enum metric metric)
{

    return metric < METRIC_COUNT ? metric_names[metric] : "unknown";
}

uint32_t qos_etx(uint8_t lq, uint8_t nlq)
{
    uint32_t product = (uint32_t)lq * nlq;

    return product ? (uint32_t)ETX_ONE * LQ_PERFECT * LQ_PERFECT / product : UINT32_MAX;
}

bool qos_allows(const struct qos_policy *policy, struct qos_weight weight)
{
    bool needs_width = policy->metric == METRIC_WIDEST || policy->metric == METRIC_CAPACITY;

    return weight.etx != UINT32_MAX && weight.etx <= policy->max_etx &&
           weight.width_kbps >= MAX(policy->min_width_kbps, needs_width ? 1U : 0U);
}

uint64_t qos_cost(enum metric metric, struct qos_weight weight)
{
    switch (metric) {
    case METRIC_HOPS:
        return 1;
    case METRIC_CAPACITY:
        return CAPACITY_SCALE / MAX(weight.width_kbps, 1);
    default:
        return MAX(weight.etx, 1);
    }
}
