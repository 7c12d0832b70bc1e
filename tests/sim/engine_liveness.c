/* Links that break, links that only seem to work, and links that only seem to break. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

static const struct probe_sample radio = {.source = PROBE_NL80211, .scope = SCOPE_CHANNEL};

/* The link from 0 to 1 has a detour by way of the other nodes. */
static struct rig *ring(size_t count, uint64_t seed)
{
    struct rig *rig = rig_create(count, seed % 2 ? FAMILY_IPV6 : FAMILY_IPV4, seed);

    rig_line(rig);
    rig_link(rig, (unsigned)count - 1, 0, 10000);
    return rig;
}

static struct rig *settled(struct rig *rig)
{
    rig_start_all(rig);
    rig_run(rig, 30000 + (time_ms)random_below(&rig->random, 4000));
    return rig;
}

static void use(struct rig *rig, unsigned from, unsigned to)
{
    olsr_link_in_use(rig->nodes[from].engine, 0, &rig->nodes[to].addresses[0], rig->now);
}

static void call(struct rig *rig, bool both_ways, unsigned seconds)
{
    while (seconds--) {
        use(rig, 0, 1);
        if (both_ways)
            use(rig, 1, 0);
        rig_run(rig, 1000);
    }
}

static void report_frames(struct rig *rig, uint32_t sent, uint32_t failed)
{
    olsr_link_frames(rig->nodes[0].engine, 0, &rig->nodes[1].addresses[0], sent, failed, rig->now);
}

static bool takes_detour(struct rig *rig)
{
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        for (unsigned from = 0; from < 2; from++) {
            struct rig_trip trip = rig_walk(rig, from, traffic, !from);

            if (trip.end != !from || trip.hops < 2)
                return false;
        }
    }
    return true;
}

static bool goes_direct(struct rig *rig)
{
    return rig_walk(rig, 0, CLASS_REALTIME, 1).hops == 1 &&
           rig_walk(rig, 0, CLASS_BEST_EFFORT, 1).hops == 1;
}

static time_ms until_given_up(struct rig *rig)
{
    time_ms start = rig->now;

    while (!rig->nodes[0].links_lost && rig->now < start + 10000)
        rig_run(rig, 1);
    return rig->now - start;
}

TEST(a_cut_under_a_call_is_found_in_a_sixth_of_a_second)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct rig *rig = settled(ring(3, seed));

        call(rig, seed % 4 < 2, 2);
        rig_run(rig, random_below(&rig->random, 100));
        rig_wire(rig, 0, 1)->loss_percent = 100;
        rig_wire(rig, 1, 0)->loss_percent = seed % 3 ? 100 : 0;
        CHECK_NEAR(until_given_up(rig), 140, seed % 3 ? 35 : 80);
        rig_set_loss(rig, 0, 1, 0);
        CHECK(rig_wait(rig, goes_direct, 4000) >= 0);
        rig_destroy(rig);
    }
}

/* The loss sets in suddenly. tests/bench/liveness.c counts over many hours. */
TEST(a_lossy_link_is_not_declared_dead)
{
    for (uint64_t seed = 0; seed < 8; seed++) {
        struct rig *rig = settled(ring(3, seed));

        call(rig, seed % 4 < 2, 2);
        rig_set_loss(rig, 0, 1, seed % 2 ? 30 : 10);
        call(rig, seed % 4 < 2, 450);
        CHECK_THAT(!rig->nodes[0].links_lost, "seed %u", (unsigned)seed);
        rig_destroy(rig);
    }
}

TEST(a_neighbour_that_stalls_is_forgiven_from_the_second_time_on)
{
    struct rig *rig = settled(ring(3, 0));

    for (unsigned i = 0; i < 20; i++) {
        call(rig, false, 2);
        rig->nodes[1].stalled_until = rig->now + 400;
    }
    CHECK_EQ(rig->nodes[0].links_lost, 1);
    rig_destroy(rig);
}

TEST(a_queue_that_fills_on_a_slow_link_is_no_break)
{
    struct rig *rig = ring(3, 0);

    rig_wire(rig, 0, 1)->kbps = rig_wire(rig, 1, 0)->kbps = 2000;
    call(settled(rig), true, 2);
    for (unsigned delay_ms = 200; delay_ms < 2000; delay_ms *= 2) {
        rig_wire(rig, 0, 1)->delay_ms = delay_ms;
        call(rig, true, 1);
    }
    call(rig, true, 10);
    CHECK_EQ(rig->nodes[0].links_lost, 0);
    rig_destroy(rig);
}

static struct rig *radio_ring(uint64_t seed, uint32_t busy_permille)
{
    struct rig *rig = settled(ring(3, seed));
    struct probe_sample busy = radio;

    busy.busy_permille = busy_permille;
    olsr_sample(rig->nodes[0].engine, 0, &radio, rig->now);
    olsr_sample(rig->nodes[1].engine, 0, &busy, rig->now);
    rig_run(rig, 60000);
    report_frames(rig, 100, 0);
    return rig;
}

TEST(a_radio_is_asked_only_when_its_frames_fail)
{
    struct rig *rig = radio_ring(0, 0);
    uint64_t before = rig_wire(rig, 0, 1)->bytes;

    for (uint32_t second = 1; second <= 60; second++) {
        report_frames(rig, 100 + 50 * second, 5 * second);
        call(rig, false, 1);
    }
    CHECK_NEAR((double)(rig_wire(rig, 0, 1)->bytes - before) / 60, 0, 30);
    rig_set_loss(rig, 0, 1, 100);
    report_frames(rig, 3101, 301);
    CHECK_NEAR(until_given_up(rig), 710, 20);
    rig_destroy(rig);
}

static void set_signal(struct rig *rig, unsigned to, int32_t dbm)
{
    rig_wire(rig, 0, to)->signal_dbm = dbm;
    olsr_sample(rig->nodes[0].engine, 0, &radio, rig->now);
}

/* Node 2 leaves the range of node 0 at this signal, and comes back. */
static struct rig *moving_ring(int32_t edge_dbm)
{
    struct rig *rig = radio_ring(0, 0);

    set_signal(rig, 1, -60);
    set_signal(rig, 2, edge_dbm);
    rig_set_loss(rig, 0, 2, 100);
    CHECK(until_given_up(rig) < 5500); /* a calm HELLO's gap, and not its validity */
    rig_set_loss(rig, 0, 2, 0);
    set_signal(rig, 2, -60);
    rig_run(rig, 45000);
    rig->nodes[0].links_lost = 0;
    return rig;
}

TEST(among_moving_nodes_failed_frames_end_a_link_at_once)
{
    struct rig *rig = moving_ring(-85);

    rig_set_loss(rig, 0, 1, 100);
    report_frames(rig, 1, 1);
    CHECK_NEAR(until_given_up(rig), 45, 10);
    rig_destroy(rig);
}

TEST(routes_leave_a_fading_link_while_it_still_works)
{
    struct rig *rig = moving_ring(-85);
    const struct {
        int32_t dbm;
        bool direct;
    } steps[] = {{-84, true}, {-85, false}, {-84, false}, {-83, true}};

    for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
        set_signal(rig, 1, steps[i].dbm);
        rig_run(rig, 1500);
        CHECK_THAT(steps[i].direct ? goes_direct(rig) : takes_detour(rig), "step %zu", i);
    }
    CHECK_EQ(rig->nodes[0].links_lost, 0);
    rig_destroy(rig);
}

TEST(a_near_neighbour_that_is_switched_off_marks_no_edge)
{
    struct rig *rig = moving_ring(-50);

    set_signal(rig, 1, -70);
    rig_run(rig, 1500);
    CHECK(goes_direct(rig));
    rig_destroy(rig);
}

TEST(collisions_at_a_busy_neighbour_neither_end_a_link_nor_cost_much)
{
    struct rig *rig = radio_ring(0, 600);
    uint64_t before = rig_wire(rig, 0, 1)->bytes;

    /* For half of every second, nothing gets through. */
    for (uint32_t tick = 1; tick <= 1200; tick++) {
        rig_wire(rig, 0, 1)->loss_percent = tick % 20 < 10 ? 100 : 0;
        report_frames(rig, 100 + tick, tick / 20 * 10 + MIN(tick % 20, 9));
        rig_run(rig, OLSR_FRAMES_POLL_MS);
    }
    CHECK_EQ(rig->nodes[0].links_lost, 0);
    CHECK_NEAR((double)(rig_wire(rig, 0, 1)->bytes - before) / 60, 0, 300);
    rig_destroy(rig);
}

enum witness {
    REALTIME_TRAFFIC,
    OTHER_TRAFFIC,
    LINK_LAYER,
    WITNESSES
};

static void bear_witness(struct rig *rig, enum witness witness, uint32_t second)
{
    struct olsr *engine = rig->nodes[0].engine;

    if (witness == REALTIME_TRAFFIC)
        use(rig, 0, 1);
    else if (witness == OTHER_TRAFFIC)
        olsr_sample(engine, 0, &(struct probe_sample){.tx_packets = second}, rig->now);
    else
        olsr_link_failed(engine, 0, &rig->nodes[1].addresses[0], rig->now);
    rig_run(rig, 1000);
}

TEST(a_link_without_unicast_gives_way_until_it_is_mended)
{
    for (uint64_t seed = 0; seed / 4 < WITNESSES; seed++) {
        struct rig *rig = ring(3 + seed % 4, seed);
        struct rig_wire *wire = seed % 2 ? rig_wire(rig, 0, 1) : rig_wire(rig, 1, 0);

        for (unsigned id = 0; id < rig->count && seed % 4 == 3; id++)
            rig->nodes[id].settings.metrics[CLASS_BEST_EFFORT] = METRIC_HOPS;
        settled(rig);
        wire->drops_unicast = true;
        for (uint32_t second = 0; second < 120; second++) {
            bear_witness(rig, (enum witness)(seed / 4), second);
            if (second > 12 && !CHECK_THAT(takes_detour(rig), "seed %u", (unsigned)seed))
                break;
        }
        CHECK_CONTAINS(rig->nodes[0].last_warning, "no unicast");
        wire->drops_unicast = false;
        CHECK(rig_wait(rig, goes_direct, 8000) >= 0);
        rig_destroy(rig);
    }
}

/* A firewall may drop our unicast queries and nothing else. */
TEST(a_link_without_unicast_stays_as_the_last_resort)
{
    struct rig *rig = rig_create(2, FAMILY_IPV4, 1);

    rig_line(rig);
    rig_wire(rig, 0, 1)->drops_unicast = true;
    call(settled(rig), true, 60);
    CHECK(goes_direct(rig));
    CHECK_EQ(rig->nodes[0].links_lost, 0);
    rig_destroy(rig);
}

TEST(a_faint_link_carries_no_route_beside_a_detour)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        struct rig *rig = ring(3 + seed % 3, seed);
        unsigned wrong_s = 0;

        for (unsigned id = 0; id < rig->count; id++)
            rig->nodes[id].settings.dialect = seed % 4 ? DIALECT_QOLSR : DIALECT_OLSRD;
        rig_wire(rig, 0, 1)->kbps = rig_wire(rig, 1, 0)->kbps = 100000;
        rig_wire(rig, 0, 1)->loss_percent = 95;
        rig_start_all(rig);
        rig_run(rig, 15000);
        for (unsigned second = 0; second < 900; second++) {
            rig_run(rig, 1000);
            wrong_s += !takes_detour(rig);
        }
        CHECK_THAT(!wrong_s, "seed %u: for %u s", (unsigned)seed, wrong_s);
        rig_wire(rig, 0, 1)->loss_percent = 0;
        CHECK(rig_wait(rig, goes_direct, 40000) >= 0);
        rig_destroy(rig);
    }
}

TEST(a_faint_link_is_used_where_there_is_no_other)
{
    struct rig *rig = rig_create(2, FAMILY_IPV4, 1);

    rig_line(rig);
    rig_wire(rig, 0, 1)->loss_percent = 90;
    rig_start_all(rig);
    CHECK(rig_wait(rig, rig_all_reach, 120000) >= 0);
    rig_destroy(rig);
}

TEST(a_new_clean_link_beside_a_detour_is_proven_at_once)
{
    for (uint64_t seed = 0; seed < 10; seed++) {
        struct rig *rig = ring(4, seed);

        rig_set_loss(rig, 0, 1, 100);
        settled(rig);
        rig_set_loss(rig, 0, 1, 0);
        while (!rig_link_view(rig, 0, 1).lq && !rig_link_view(rig, 1, 0).lq)
            rig_run(rig, 10);
        CHECK(rig_wait(rig, goes_direct, 400) >= 0);
        rig_destroy(rig);
    }
}
