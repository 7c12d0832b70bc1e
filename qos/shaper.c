#include "qolsr/admission.h"

/* Of the capacity. The floor keeps connections and name look-ups alive. */
#define FLOOR_PERMILLE    20
#define INCREASE_PERMILLE 8
#define RELEASE_PERMILLE  100

#define DECREASE_PERCENT 60
#define PAUSE_STEPS      1
#define OVERLOAD_STEPS   10

void qos_shaper_step(struct qos_shaper *shaper, const struct qos_shaper_input *input)
{
    uint64_t capacity_kbps = input->capacity_kbps;
    uint64_t floor_kbps = MAX(capacity_kbps * FLOOR_PERMILLE / PERMILLE, 8);
    uint64_t rate_kbps = shaper->rate_kbps ? shaper->rate_kbps : capacity_kbps;
    bool congested = input->realtime_nearby && input->queue_us > input->target_us;

    if (congested && MIN(rate_kbps, input->sent_kbps) <= floor_kbps)
        shaper->strain = MIN(shaper->strain + 1, 2 * OVERLOAD_STEPS);
    else
        shaper->strain -= MIN(shaper->strain, 2);

    if (!input->realtime_nearby) {
        rate_kbps += capacity_kbps * RELEASE_PERMILLE / PERMILLE;
    } else if (!congested) {
        /* A limit far above what is sent would let the next burst through unchecked. */
        rate_kbps = MIN(rate_kbps + MAX(capacity_kbps * INCREASE_PERMILLE / PERMILLE, 1),
                        input->sent_kbps + 5 * floor_kbps);
    } else if (shaper->pause) {
        shaper->pause--;
    } else {
        rate_kbps = MIN(rate_kbps, input->sent_kbps) * DECREASE_PERCENT / 100;
        shaper->pause = PAUSE_STEPS;
    }
    shaper->rate_kbps = (uint32_t)MAX(MIN(rate_kbps, capacity_kbps), floor_kbps);
}

bool qos_shaper_overloaded(const struct qos_shaper *shaper)
{
    return shaper->strain >= OVERLOAD_STEPS;
}
