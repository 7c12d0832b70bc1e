/* Flows that get a path by themselves. */
#include "qolsr/olsr_flow.h"
#include "qolsr/sim.h"
#include "tests/support/test.h"

/* In "grid:2x2", nodes 1 and 2 are the relays between 0 and 3. */
#define FROM 0
#define TO   3

struct run {
    struct topology topology;
    struct sim *sim;
};

static struct sim_options usual(uint64_t seed)
{
    return (struct sim_options){
        .seed = seed, .settings = olsr_default_settings(), .carry_flows = true};
}

static void start(struct run *run, const char *source, enum link_type type,
                  struct sim_options options)
{
    const struct topology_options wishes = {
        .seed = options.seed, .low_kbps = 20000, .high_kbps = 20000};
    struct error error;

    *run = (struct run){0};
    REQUIRE(topology_load(&run->topology, source, &wishes, &error));
    FOR_EACH (link, run->topology.links)
        link->type = type;
    run->sim = sim_create(&run->topology, &options);
    REQUIRE(run->sim && sim_run_until(run->sim, 30000));
}

static void finish(struct run *run)
{
    sim_destroy(run->sim);
    topology_free(&run->topology);
}

static void pass(struct run *run, time_ms duration_ms)
{
    REQUIRE(sim_run_until(run->sim, sim_now(run->sim) + duration_ms));
}

static struct sim_flow_stats *call(struct run *run, uint32_t from, uint32_t to, uint32_t kbps)
{
    int flow =
        sim_flow_start(run->sim, &(struct sim_flow){from, to, .rate_kbps = kbps,
                                                    .packet_bytes = kbps > 200 ? 1000 : 200});

    REQUIRE(flow >= 0);
    return sim_flow_stats(run->sim, flow);
}

struct listing {
    size_t count;
    struct olsr_flow_view last;
};

static void list_own(void *context, const struct olsr_flow_view *flow)
{
    struct listing *listing = context;

    if (flow->own) {
        listing->count++;
        listing->last = *flow;
    }
}

static struct listing flows_of(const struct run *run, uint32_t node)
{
    struct listing listing = {0};

    olsr_each_flow(sim_engine(run->sim, node, 0), list_own, &listing);
    return listing;
}

static void count_pin(void *context, const struct olsr_pin *pin)
{
    (void)pin;
    ++*(size_t *)context;
}

static size_t all_pins(const struct run *run)
{
    size_t count = 0;

    for (uint32_t node = 0; node < run->topology.nodes.count; node++)
        olsr_each_pin(sim_engine(run->sim, node, 0), count_pin, &count);
    return count;
}

TEST(a_lasting_flow_is_pinned_measured_and_let_go)
{
    for (enum family family = FAMILY_IPV4; family <= FAMILY_IPV6; family += 2) {
        struct sim_options options = usual(1);
        struct run run;

        options.families[0] = family;
        start(&run, "grid:2x2", LINK_TYPE_WIFI, options);
        call(&run, FROM, TO, 80);
        pass(&run, 250);
        CHECK_EQ(all_pins(&run), 2);
        pass(&run, 10000);

        struct olsr_flow_view flow = flows_of(&run, FROM).last;

        CHECK(flow.automatic && flow.pinned && flow.reported && flow.path_length == 3);
        CHECK_NEAR(flow.request.rate_kbps, 80, 3);
        CHECK_EQ(flow.request.packet_bytes, 200);
        CHECK(flow.loss_permille == 0 && flow.moves == 0 && !flow.moved_because[0]);

        sim_flow_set_rate(run.sim, 0, 0);
        pass(&run, 6000);
        CHECK(all_pins(&run) == 0 && flows_of(&run, FROM).count == 0);
        finish(&run);
    }
}

TEST(a_few_packets_are_no_flow)
{
    struct run run;

    start(&run, "grid:2x2", LINK_TYPE_WIFI, usual(1));
    call(&run, FROM, TO, 80);
    pass(&run, 70);
    sim_flow_set_rate(run.sim, 0, 0);
    call(&run, TO, FROM, 2);
    for (unsigned step = 0; step < 300; step++) {
        pass(&run, 100);
        CHECK_EQ(all_pins(&run), 0);
    }
    finish(&run);
}

TEST(flows_follow_the_table_if_the_user_says_so)
{
    for (unsigned variant = 0; variant < 3; variant++) {
        struct sim_options options = usual(1);
        struct run run;

        options.settings.automatic_flows = variant != 0;
        options.settings.metrics[CLASS_REALTIME] = variant == 1 ? METRIC_ETX : METRIC_WIDEST;
        options.settings.dialect = variant == 2 ? DIALECT_OLSRD : DIALECT_QOLSR;
        start(&run, "grid:2x2", LINK_TYPE_WIFI, options);

        const struct sim_flow_stats *stats = call(&run, FROM, TO, 80);

        pass(&run, 3000);
        CHECK(all_pins(&run) == 0 && stats->delivered > 140);
        finish(&run);
    }
}

TEST(flows_beyond_the_limit_follow_the_table)
{
    const size_t flows = OLSR_MAX_AUTOMATIC_FLOWS + 6;
    struct run run;

    start(&run, "line:3", LINK_TYPE_OTHER, usual(1));
    for (size_t i = 0; i < flows; i++)
        sim_flow_start(
            run.sim, &(struct sim_flow){0, 2, 40, 200,
                                        .source = {FAMILY_IPV4, {192, 168, 1, (uint8_t)(i + 1)}}});
    pass(&run, 8000);
    CHECK_EQ(flows_of(&run, 0).count, OLSR_MAX_AUTOMATIC_FLOWS);
    CHECK_EQ(all_pins(&run), 2 * OLSR_MAX_AUTOMATIC_FLOWS);
    for (size_t i = 0; i < flows; i++)
        CHECK(sim_flow_stats(run.sim, (int)i)->delivered + 1 >=
              sim_flow_stats(run.sim, (int)i)->sent);
    finish(&run);
}

TEST(a_flow_leaves_a_link_that_loses_its_packets_and_stays_away)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        struct run run;

        start(&run, "grid:2x2", LINK_TYPE_OTHER, usual(seed));

        const struct sim_flow_stats *stats = call(&run, FROM, TO, 80);

        pass(&run, 5000);

        uint32_t relay = stats->path[1];

        sim_set_loss(run.sim, relay, TO, 0.15);
        pass(&run, 5000);
        CHECK_THAT(stats->path[1] == 3 - relay, "seed %u", (unsigned)seed);
        pass(&run, 120000);
        CHECK(stats->path_changes == 1 && stats->sent - stats->delivered < 30);
        finish(&run);
    }
}

TEST(the_far_end_reports_loss_and_the_move_names_the_link)
{
    struct sim_options options = usual(1);
    struct run run;

    start(&run, "line:3", LINK_TYPE_OTHER, options);
    call(&run, 0, 2, 800);
    sim_set_loss(run.sim, 1, 2, 0.1);
    pass(&run, 30000);
    CHECK_NEAR(flows_of(&run, 0).last.loss_permille, 100, 35);
    finish(&run);

    /* Seven attempts on wifi hide this loss from all but the flow's own packets. */
    start(&run, "grid:2x2", LINK_TYPE_WIFI, options);

    const struct sim_flow_stats *stats = call(&run, FROM, TO, 800);
    char expected[100];

    pass(&run, 3000);

    struct olsr_flow_view before = flows_of(&run, FROM).last;

    snprintf(expected, sizeof(expected), "packets were lost or late between %s and %s",
             olsr_name_of(sim_engine(run.sim, FROM, 0), &before.path[1]),
             olsr_name_of(sim_engine(run.sim, FROM, 0), &before.path[2]));
    sim_set_loss(run.sim, stats->path[1], TO, 0.8);
    pass(&run, 2000);
    CHECK_CONTAINS(flows_of(&run, FROM).last.moved_because, expected);
    finish(&run);
}

TEST(a_flow_leaves_a_channel_that_fills_before_it_loses_a_packet)
{
    struct run run;

    start(&run, "grid:2x2", LINK_TYPE_WIFI, usual(1));

    const struct sim_flow_stats *stats = call(&run, FROM, TO, 800);

    pass(&run, 5000);

    uint32_t relay = stats->path[1];

    sim_set_busy(run.sim, relay, 0.6);
    pass(&run, 3000);
    CHECK(stats->path[1] == 3 - relay && stats->delivered + 1 >= stats->sent);
    CHECK_CONTAINS(flows_of(&run, FROM).last.moved_because, "more room");
    finish(&run);
}

TEST(a_sender_that_varies_its_rate_is_not_taken_for_loss)
{
    uint64_t random = 1;
    struct run run;

    start(&run, "grid:2x2", LINK_TYPE_OTHER, usual(1));

    const struct sim_flow_stats *stats = call(&run, FROM, TO, 800);

    for (unsigned step = 0; step < 1000; step++) {
        sim_flow_set_rate(run.sim, 0,
                          step % 20 == 0    ? 8000
                          : step % 100 > 85 ? 0
                                            : 300 + random_below(&random, 1000));
        pass(&run, 100);
    }
    CHECK_EQ(stats->path_changes, 0);
    finish(&run);
}

/* The oracle is the network: whatever the flows do, packets must arrive, and never loop. */
TEST(flows_on_a_changing_mesh_move_without_loops_or_loss)
{
    uint64_t moves = 0;

    for (uint64_t seed = 1; seed <= 12; seed++) {
        uint64_t random = seed;
        struct run run;

        start(&run, "grid:4x3", LINK_TYPE_WIFI, usual(seed));
        for (uint32_t from = 0; from < 4; from++)
            call(&run, from, 8 + random_below(&random, 4), from % 2 ? 80 : 400);
        for (unsigned step = 0; step < 12; step++) {
            pass(&run, 5000);
            sim_set_busy(run.sim, random_below(&random, 12), 0.3 * random_below(&random, 3));
        }
        for (int flow = 0; flow < 4; flow++) {
            const struct sim_flow_stats *stats = sim_flow_stats(run.sim, flow);

            CHECK_THAT(!stats->looped && stats->delivered + 2 >= stats->sent &&
                           stats->path_changes <= 6,
                       "seed %u, flow %d: %u looped, %u lost, %u moves", (unsigned)seed, flow,
                       (unsigned)stats->looped, (unsigned)(stats->sent - stats->delivered),
                       stats->path_changes);
            moves += stats->path_changes;
        }
        finish(&run);
    }
    CHECK(moves >= 12);
}
