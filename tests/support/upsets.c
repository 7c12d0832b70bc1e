#include "upsets.h"

struct rig *lossy_grid(unsigned width, uint64_t seed, bool adaptive, unsigned loss_percent)
{
    struct rig *rig = rig_create((size_t)width * width, FAMILY_IPV4, seed);

    rig_grid(rig, width);
    FOR_EACH (wire, rig->wires)
        wire->loss_percent = loss_percent;
    for (size_t id = 0; id < rig->count; id++) {
        rig->nodes[id].settings.adaptive_timers = adaptive;
        rig->nodes[id].settings.bandwidth_change_percent = 0;
    }
    return rig;
}

static void cut_column(struct rig *rig, unsigned loss_percent)
{
    for (unsigned row = 0; row < 5; row++)
        rig_set_loss(rig, 5 * row + 1, 5 * row + 2, loss_percent);
}

static void shuffle_bandwidths(struct rig *rig, unsigned count)
{
    while (count--) {
        const struct rig_wire *wire =
            &rig->wires.items[random_below(&rig->random, (uint32_t)rig->wires.count)];

        rig_set_kbps(rig, wire->from, wire->to, 1000 * (1 + random_below(&rig->random, 20)));
    }
}

time_ms recovery_ms(enum upset upset, uint64_t seed, bool adaptive, unsigned loss_percent)
{
    struct rig *rig = lossy_grid(5, seed, adaptive, loss_percent);

    if (upset == UPSET_PARTITION)
        cut_column(rig, 100);
    for (unsigned id = upset == UPSET_JOIN; id < rig->count; id++)
        rig_start(rig, id);
    rig_run(rig, 40000);
    for (unsigned second = 0; upset == UPSET_BANDWIDTHS && second < 10; second++) {
        rig_run(rig, 1000);
        shuffle_bandwidths(rig, 8);
    }
    if (upset == UPSET_PARTITION)
        cut_column(rig, loss_percent);
    if (upset == UPSET_JOIN)
        rig_start(rig, 0);

    time_ms took_ms = rig_wait(rig, rig_matches_oracle, 60000);

    rig_destroy(rig);
    return took_ms < 0 ? 60000 : took_ms;
}
