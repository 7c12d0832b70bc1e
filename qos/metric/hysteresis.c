/* Turns restless measurements into advertised values that seldom change. */
#include "qolsr/qos.h"

#define LADDER_ANCHOR_KBPS 10000

/* The ladder is climbed in fixed point, so that every machine finds the same rungs. */
#define FRACTION_BITS 16

/* A measurement of some 16 to 64 packets moves by this much when a few are lost. */
#define QUALITY_STEP_PERCENT 10

uint32_t qos_bandwidth_class(uint32_t kbps, uint32_t step_percent)
{
    if (!step_percent || kbps <= 1)
        return MAX(kbps, 1);

    uint64_t value = (uint64_t)kbps << FRACTION_BITS;
    uint64_t below = (uint64_t)LADDER_ANCHOR_KBPS << FRACTION_BITS, above = below;

    while (above < value) {
        below = above;
        above = above * (100 + step_percent) / 100;
    }
    while (below > value) {
        above = below;
        below = below * 100 / (100 + step_percent);
    }

    uint64_t nearest = (value - below <= above - value ? below : above) >> FRACTION_BITS;

    return (uint32_t)MAX(MIN(nearest, UINT32_MAX - 1), 1);
}

bool qos_bandwidth_moved(const struct qos_damper *damper, uint32_t kbps, uint32_t step_percent)
{
    uint64_t anchor = damper->anchor_kbps, value = MAX(kbps, 1);

    /* Nothing falls by more than 100 %. */
    return value > anchor ? 100 * (value - anchor) > anchor * step_percent
                          : 100 * (anchor - value) > anchor * MIN(step_percent, 50);
}

void qos_damp_bandwidth(struct qos_damper *damper, uint32_t kbps, uint32_t step_percent)
{
    if (qos_bandwidth_moved(damper, kbps, step_percent))
        *damper = (struct qos_damper){MAX(kbps, 1), qos_bandwidth_class(kbps, step_percent)};
}

uint8_t qos_damp_quality(uint8_t advertised, uint8_t measured)
{
    bool moved = 100 * abs(measured - advertised) > advertised * QUALITY_STEP_PERCENT;

    /* Otherwise a link that has recovered could stay a step short of perfect for ever. */
    return moved || measured == LQ_PERFECT ? measured : advertised;
}
