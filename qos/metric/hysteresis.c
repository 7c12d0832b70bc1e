/* Turns restless measurements into advertised values that seldom change. */
#include "qolsr/qos.h"

#define LADDER_ANCHOR_KBPS 10000

/* The ladder is climbed in fixed point, so that every machine finds the same rungs. */
#define FRACTION_BITS 16

/* The time that it takes to tell a change from noise falls with the square of its size. */
#define FULL_STEPS  4
#define FULL_WEIGHT ((uint64_t)FULL_STEPS * FULL_STEPS)

/* Patience is multiplied by this at each turn, up to the larger of these two limits. */
#define TURN_FACTOR      4
#define MOST_PATIENCE_MS 30000

/* Patience halves after a rest of this many times its length. */
#define REST_FACTOR 4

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

/* The square of the steps from a value to a measurement, or 0 within one step. */
static unsigned weigh(const struct qos_hysteresis *rule, uint32_t value, uint32_t measured)
{
    /* Nothing falls by more than 100 %. */
    uint64_t percent = measured > value ? rule->step_percent : MIN(rule->step_percent, 50);
    uint64_t step = MAX(value * percent, rule->least_step * UINT64_C(100));
    uint64_t distance = (MAX(value, measured) - MIN(value, measured)) * UINT64_C(100);

    if (distance <= step)
        return distance && rule->ideal && measured == rule->ideal;
    if (distance >= FULL_STEPS * step)
        return FULL_STEPS * FULL_STEPS;

    uint64_t quarters = 4 * distance / step;

    return (unsigned)(quarters * quarters / 16);
}

static void rest(struct qos_figure *figure, const struct qos_hysteresis *rule)
{
    while (figure->patience_ms && figure->evidence / REST_FACTOR >= figure->patience_ms) {
        figure->evidence -= REST_FACTOR * figure->patience_ms;
        figure->patience_ms = figure->patience_ms > rule->moved_ms ? figure->patience_ms / 2 : 0;
    }
}

static void move(struct qos_figure *figure, const struct qos_hysteresis *rule)
{
    uint32_t patience_ms = MAX(figure->patience_ms, rule->moved_ms);

    /* A ramp is one change, however many steps it takes. */
    if (figure->patience_ms && figure->side != figure->last_side)
        patience_ms =
            MIN(TURN_FACTOR * patience_ms, MAX(MOST_PATIENCE_MS, TURN_FACTOR * rule->moved_ms));
    *figure = (struct qos_figure){.known = true,
                                  .last_side = figure->side,
                                  .value = figure->mean,
                                  .patience_ms = patience_ms,
                                  .noted_at = figure->noted_at};
}

bool qos_figure_note(struct qos_figure *figure, const struct qos_hysteresis *rule,
                     uint32_t measured, time_ms now)
{
    uint32_t before = figure->value;

    if (!figure->known || !rule->step_percent) {
        *figure = (struct qos_figure){.known = true, .value = measured, .noted_at = now};
        return measured != before;
    }

    uint64_t passed_ms = (uint64_t)(now - figure->noted_at);
    unsigned weight = weigh(rule, figure->value, measured);
    int side = weight ? COMPARE(measured, figure->value) : 0;

    figure->noted_at = now;
    figure->evidence = (uint32_t)MIN(
        figure->evidence + passed_ms * MAX(MIN(figure->weight, weight), 1), UINT32_MAX);
    if (!figure->side)
        rest(figure, rule);

    uint64_t patience_ms = MAX(figure->patience_ms, rule->rested_ms);

    if (side != figure->side) {
        figure->evidence = 0;
        figure->mean = measured;
    } else if (passed_ms) {
        double share = (double)passed_ms / ((double)passed_ms + (double)patience_ms / 2);

        figure->mean = (uint32_t)(figure->mean + share * ((double)measured - figure->mean) + 0.5);
    }
    figure->side = (int8_t)side;
    figure->weight = (uint8_t)weight;
    if (side && figure->evidence >= patience_ms * FULL_WEIGHT) {
        /* A measurement that has come to a stop is truer than its mean. */
        if (measured == figure->latest)
            figure->mean = measured;
        move(figure, rule);
    }
    figure->latest = measured;
    return figure->value != before;
}

bool qos_bandwidth_moved(const struct qos_damper *damper, uint32_t kbps, uint32_t step_percent)
{
    return weigh(&(struct qos_hysteresis){.step_percent = step_percent}, damper->anchor_kbps,
                 MAX(kbps, 1));
}

void qos_damp_bandwidth(struct qos_damper *damper, uint32_t kbps, uint32_t step_percent)
{
    if (qos_bandwidth_moved(damper, kbps, step_percent))
        *damper = (struct qos_damper){MAX(kbps, 1), qos_bandwidth_class(kbps, step_percent)};
}

uint8_t qos_damp_quality(uint8_t advertised, uint8_t measured)
{
    struct qos_hysteresis rule = {.step_percent = LQ_STEP_PERCENT, .ideal = LQ_PERFECT};

    return weigh(&rule, advertised, measured) ? measured : advertised;
}
