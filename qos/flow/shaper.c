#include "qolsr/admission.h"

/* Of the capacity. The floor keeps connections and name look-ups alive. */
#define FLOOR_PERMILLE    20
#define HEADROOM_PERMILLE 100
#define INCREASE_PERMILLE 4
#define RELEASE_PERMILLE  100

/* The increase grows by its own size after each so many calm steps, up to a limit. */
#define CALM_STEPS   4
#define MAX_INCREASE 8

/* One slow answer may only mean a busy processor, so the first decrease is a gentle one. */
#define FIRST_DECREASE_PERCENT 85
#define DECREASE_PERCENT       60

#define OVERLOAD_STEPS 10

static uint64_t share(const struct qos_shaper_input *input, uint32_t permille)
{
    return MAX((uint64_t)input->capacity_kbps * permille / PERMILLE, 1);
}

static uint64_t increase(const struct qos_shaper *shaper, const struct qos_shaper_input *input,
                         uint64_t rate_kbps)
{
    uint32_t times = MIN(1 + shaper->calm_steps / CALM_STEPS, MAX_INCREASE);

    /* A limit far above what is sent would let the next burst through unchecked. */
    return MIN(rate_kbps + share(input, INCREASE_PERMILLE) * times,
               shaper->recent_kbps + share(input, HEADROOM_PERMILLE));
}

static uint64_t decrease(const struct qos_shaper *shaper, const struct qos_shaper_input *input,
                         uint64_t rate_kbps)
{
    if (shaper->congested_steps == 1)
        return MIN(rate_kbps, shaper->recent_kbps) * FIRST_DECREASE_PERCENT / 100;

    /* A decrease takes a step to show in the delay. */
    if (shaper->congested_steps % 2 == 0)
        return rate_kbps;
    return MIN(rate_kbps, input->sent_kbps) * DECREASE_PERCENT / 100;
}

void qos_shaper_step(struct qos_shaper *shaper, const struct qos_shaper_input *input)
{
    uint64_t floor_kbps = MAX(share(input, FLOOR_PERMILLE), 8);
    uint64_t rate_kbps = shaper->rate_kbps ? shaper->rate_kbps : input->capacity_kbps;
    bool congested = input->realtime_nearby && input->queue_us > input->target_us;

    shaper->congested_steps = congested ? shaper->congested_steps + 1 : 0;
    shaper->calm_steps = congested ? 0 : MIN(shaper->calm_steps + 1, CALM_STEPS * MAX_INCREASE);
    shaper->recent_kbps = MAX(input->sent_kbps, shaper->recent_kbps - shaper->recent_kbps / 16);
    if (congested && MIN(rate_kbps, input->sent_kbps) <= floor_kbps)
        shaper->strain = MIN(shaper->strain + 1, 2 * OVERLOAD_STEPS);
    else
        shaper->strain -= MIN(shaper->strain, 2);

    if (!input->realtime_nearby)
        rate_kbps += share(input, RELEASE_PERMILLE);
    else
        rate_kbps = (congested ? decrease : increase)(shaper, input, rate_kbps);
    shaper->rate_kbps = (uint32_t)MAX(MIN(rate_kbps, input->capacity_kbps), floor_kbps);
}

bool qos_shaper_overloaded(const struct qos_shaper *shaper)
{
    return shaper->strain >= OVERLOAD_STEPS;
}
