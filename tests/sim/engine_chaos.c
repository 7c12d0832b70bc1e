/* A day of loss, reordering, duplication, partitions and restarts, with quiet spells between. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define NODES    8
#define HOUR_MS  INT64_C(3600000)
#define STORM_MS 60000
#define QUIET_MS 45000
#define REST_MS  180000

/* From ASan's run-time library, when the test is built with it. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__attribute__((weak)) size_t __sanitizer_get_current_allocated_bytes(void);

static void upset(struct rig *rig)
{
    struct rig_wire *wire =
        &rig->wires.items[random_below(&rig->random, (uint32_t)rig->wires.count)];
    unsigned id = random_below(&rig->random, NODES);

    switch (random_below(&rig->random, 8)) {
    case 0:
        wire->loss_percent = random_below(&rig->random, 101);
        break;
    case 1:
        FOR_EACH (other, rig->wires)
            if ((other->from < id) != (other->to < id))
                other->loss_percent = 100;
        break;
    case 2:
        FOR_EACH (other, rig->wires)
            other->loss_percent = random_below(&rig->random, 30);
        break;
    case 3:
        if (id == 0)
            break; /* one node lives long enough for its sequence numbers to wrap */
        rig_kill(rig, id);
        if (random_below(&rig->random, 4))
            rig_start(rig, id);
        break;
    default:
        rig_set_kbps(rig, wire->from, wire->to, 1000 * (1 + random_below(&rig->random, 20)));
        break;
    }
}

static void storm(struct rig *rig)
{
    rig->jitter_ms = 1 + random_below(&rig->random, 400);
    rig->duplicate_percent = random_below(&rig->random, 20);
    for (time_ms end = rig->now + STORM_MS; rig->now < end;) {
        upset(rig);
        rig_run(rig, random_below(&rig->random, 4000));
    }

    /* Some links stay cut and some nodes stay down, so the right answer keeps changing. */
    rig->jitter_ms = rig->duplicate_percent = 0;
    FOR_EACH (wire, rig->wires)
        if (wire->from < wire->to)
            rig_set_loss(rig, wire->from, wire->to, random_below(&rig->random, 8) ? 0 : 100);
    for (unsigned id = 0; id < NODES; id++)
        if (!rig->nodes[id].engine && random_below(&rig->random, 3))
            rig_start(rig, id);
}

static void run_chaos(uint64_t seed, time_ms duration_ms, bool expect_wrap)
{
    struct rig *rig = rig_create(NODES, FAMILY_IPV4, seed);
    size_t peak_bytes[2] = {0};

    rig_random_mesh(rig, 8);
    rig_start_all(rig);
    while (rig->now < duration_ms) {
        storm(rig);
        rig_run(rig, QUIET_MS);
        CHECK_THAT(rig_matches_oracle(rig), "seed %u at %d s", (unsigned)seed,
                   (int)(rig->now / 1000));
        rig_run(rig, REST_MS);
        CHECK(rig_matches_oracle(rig));
        if (__sanitizer_get_current_allocated_bytes) {
            size_t *peak = &peak_bytes[rig->now > duration_ms / 4];

            *peak = MAX(*peak, __sanitizer_get_current_allocated_bytes());
        }
    }
    CHECK_THAT(peak_bytes[1] <= peak_bytes[0] + peak_bytes[0] / 10, "memory grew from %zu to %zu",
               peak_bytes[0], peak_bytes[1]);
    CHECK(!expect_wrap || olsr_status(rig->nodes[0].engine).counters.messages_originated > 65536);
    rig_destroy(rig);
}

TEST(routes_equal_the_oracles_after_every_storm_of_a_day)
{
    run_chaos(1, 24 * HOUR_MS, true);
}

TEST(and_on_other_meshes)
{
    for (uint64_t seed = 2; seed < 8; seed++)
        run_chaos(seed, HOUR_MS, false);
}
