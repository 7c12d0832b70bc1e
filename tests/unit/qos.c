#include "qolsr/qos.h"
#include "tests/support/test.h"

#define VERTICES 7

struct best {
    uint32_t width_kbps;
    uint64_t cost;
};

/* The oracle tries every simple path. */
static void try_paths(const struct qos_graph *graph, const struct qos_policy *policy, uint32_t at,
                      unsigned visited, struct best so_far, struct best *best)
{
    if (so_far.width_kbps > best[at].width_kbps ||
        (so_far.width_kbps == best[at].width_kbps && so_far.cost < best[at].cost))
        best[at] = so_far;

    FOR_EACH (edge, graph->edges) {
        struct best longer = {so_far.width_kbps,
                              so_far.cost + qos_cost(policy->metric, edge->weight)};

        if (policy->metric == METRIC_WIDEST)
            longer.width_kbps = MIN(longer.width_kbps, edge->weight.width_kbps);
        if (edge->from == at && !(visited & 1U << edge->to) &&
            edge->weight.width_kbps >= policy->min_width_kbps &&
            edge->weight.etx <= policy->max_etx)
            try_paths(graph, policy, edge->to, visited | 1U << edge->to, longer, best);
    }
}

static void check_tree(const struct qos_graph *graph, const struct qos_policy *policy)
{
    struct best best[VERTICES] = {0};
    struct qos_tree tree;

    try_paths(graph, policy, 0, 1, (struct best){WIDTH_UNLIMITED, 0}, best);
    REQUIRE(qos_search(graph, 0, policy, &tree));
    for (uint32_t vertex = 1; vertex < VERTICES; vertex++) {
        const struct qos_path *path = qos_path_to(&tree, vertex);
        uint32_t at = vertex;

        CHECK_EQ(path != NULL, best[vertex].width_kbps != 0);
        if (!path)
            continue;
        CHECK_EQ(path->cost, best[vertex].cost);
        if (policy->metric == METRIC_WIDEST)
            CHECK_EQ(qos_path_weight(graph, &tree, path).width_kbps, best[vertex].width_kbps);
        for (; path->hops; path = &tree.paths.items[path->before]) {
            CHECK_EQ(graph->edges.items[path->edge].to, at);
            at = graph->edges.items[path->edge].from;
        }
        CHECK_EQ(at, 0);
    }
    qos_tree_free(&tree);
}

TEST(the_search_is_exact_for_every_metric)
{
    uint64_t random = 1;

    for (unsigned round = 0; round < 4000; round++) {
        struct qos_graph graph = {.vertex_count = VERTICES};
        struct qos_policy policy = {(enum metric)(round % METRIC_COUNT), 0, UINT32_MAX};

        for (unsigned count = random_below(&random, 24); count; count--) {
            struct qos_edge edge = {0};

            edge.from = random_below(&random, VERTICES);
            edge.to = random_below(&random, VERTICES);
            edge.weight.width_kbps = 100U << 4 * random_below(&random, 6);
            edge.weight.etx = ETX_ONE * (1 + random_below(&random, 5));
            REQUIRE(ARRAY_PUSH(graph.edges, edge));
        }
        if (round % 3 == 0)
            policy = (struct qos_policy){policy.metric, 1000, 4 * ETX_ONE};
        check_tree(&graph, &policy);
        ARRAY_FREE(graph.edges);
    }
}

TEST(etx_is_the_inverse_of_both_qualities)
{
    CHECK_EQ(qos_etx(255, 255), ETX_ONE);
    CHECK_EQ(qos_etx(51, 85), 15 * ETX_ONE);
    CHECK_EQ(qos_etx(0, 255), UINT32_MAX);
}

TEST(classes_are_close_monotonic_and_a_step_apart)
{
    for (uint32_t step = 1; step <= 100; step += 9) {
        for (uint64_t kbps = 100; kbps < 1000000000; kbps += kbps / 7) {
            uint32_t rounded = qos_bandwidth_class((uint32_t)kbps, step);

            CHECK_NEAR(rounded, kbps, (double)kbps * step / 200 + 1);
            CHECK(qos_bandwidth_class((uint32_t)(kbps * (101 + step) / 100 + 2), step) > rounded);
        }
    }
    CHECK_EQ(qos_bandwidth_class(10400, 10), 10000);
    CHECK_EQ(qos_bandwidth_class(10600, 10), 11000);
    CHECK_EQ(qos_bandwidth_class(12345, 0), 12345);
    CHECK_EQ(qos_bandwidth_class(0, 10), 1);
}

TEST(noise_at_the_edge_of_a_class_moves_nothing)
{
    struct qos_damper damper = {0};

    qos_damp_bandwidth(&damper, 10490, 10);
    qos_damp_bandwidth(&damper, 10510, 10);
    qos_damp_bandwidth(&damper, 11500, 10);
    CHECK_EQ(damper.class_kbps, 10000);
    qos_damp_bandwidth(&damper, 11600, 10);
    CHECK_EQ(damper.class_kbps, 12100);
    CHECK(qos_bandwidth_moved(&damper, 5000, 100));
}

/* Relay n reaches the targets whose bits are set in `reach[n]`. Returns the relays selected. */
static unsigned select_mprs(const unsigned *reach, const uint8_t *willingness, unsigned coverage)
{
    struct qos_weight clean = {0, ETX_ONE};
    struct qos_neighborhood hood = {0};
    unsigned selected = 0;

    for (uint32_t relay = 0; relay < 6; relay++)
        REQUIRE(ARRAY_PUSH(hood.relays, (struct qos_relay){.willingness = willingness[relay]}));
    for (uint32_t target = 0; target < 10; target++)
        for (uint32_t relay = 0; relay < 6; relay++)
            if (reach[relay] & 1U << target)
                REQUIRE(ARRAY_PUSH(hood.ways, (struct qos_way){target, relay, clean, clean}));
    REQUIRE(qos_select_mprs(&hood, coverage));
    for (uint32_t relay = 0; relay < 6; relay++)
        selected |= (unsigned)hood.relays.items[relay].selected << relay;
    ARRAY_FREE(hood.relays);
    ARRAY_FREE(hood.ways);
    return selected;
}

TEST(mprs_cover_each_target_as_often_as_asked)
{
    uint64_t random = 1;

    for (unsigned round = 0; round < 1000; round++) {
        unsigned reach[6], coverage = 1 + round % 3;
        uint8_t willingness[6];

        for (size_t relay = 0; relay < 6; relay++) {
            reach[relay] = random_below(&random, 1024);
            willingness[relay] = (uint8_t)random_below(&random, 8);
        }

        unsigned selected = select_mprs(reach, willingness, coverage);

        for (unsigned target = 0; target < 10; target++) {
            unsigned could = 0, does = 0;

            for (unsigned relay = 0; relay < 6; relay++) {
                could += willingness[relay] && reach[relay] >> target & 1;
                does += selected >> relay & reach[relay] >> target & 1;
            }
            CHECK(does >= MIN(could, coverage));
        }
        for (unsigned relay = 0; relay < 6; relay++)
            if (willingness[relay] == WILL_NEVER || willingness[relay] == WILL_ALWAYS)
                CHECK_EQ(selected >> relay & 1, willingness[relay] == WILL_ALWAYS);
    }
}

TEST(few_mprs_are_chosen_and_the_willing_first)
{
    const unsigned reach[6] = {0x3, 0x6, 0xf, 0x8, 0x1, 0};

    CHECK_EQ(select_mprs(reach, (uint8_t[]){3, 3, 3, 3, 3, 3}, 1), 0x04);
    CHECK_EQ(select_mprs(reach, (uint8_t[]){6, 6, 1, 6, 1, 3}, 1), 0x0b);
}

/* Feeds a figure ten times a second; returns how often it moved. */
static unsigned feed(struct qos_figure *figure, time_ms *now, time_ms duration_ms, uint32_t least,
                     uint32_t spread)
{
    static const struct qos_hysteresis rule = {.step_percent = 10, .moved_ms = 500};
    uint64_t random = (uint64_t)*now;
    uint32_t measured = 0;
    unsigned moves = 0;

    for (time_ms at = 0; at < duration_ms; at += 100) {
        if (at % 1000 == 0)
            measured = least + random_below(&random, spread);
        moves += qos_figure_note(figure, &rule, measured, *now += 100);
    }
    return moves;
}

TEST(a_figure_follows_a_lasting_change_and_sits_out_a_restless_one)
{
    struct qos_figure figure = {0};
    time_ms now = 0;

    CHECK_EQ(feed(&figure, &now, 1000, 1000, 0), 1);
    CHECK_EQ(feed(&figure, &now, 600000, 901, 198), 0);
    CHECK_EQ(feed(&figure, &now, 100, 1200, 0), 1);
    CHECK_EQ(figure.value, 1200);

    /* A threshold alone would move about 3,000 times. */
    CHECK(feed(&figure, &now, 3600000, 100, 900) < 15);
    CHECK(figure.value > 100 && figure.value < 1000);

    CHECK_EQ(feed(&figure, &now, 31000, 5000, 0), 1);
    CHECK_EQ(figure.value, 5000);
    CHECK_EQ(feed(&figure, &now, 300000, 5000, 0), 0);
    CHECK_EQ(feed(&figure, &now, 100, 4000, 0), 1);
}

/* Each narrower width opens a cheaper way into a long chain, and one more leaf at its end. */
TEST(thousands_of_widths_cost_little_memory_and_no_exactness)
{
    const uint32_t chain = 1000, leaves = 1000, widest = 100000;
    struct qos_graph graph = {.vertex_count = 1 + chain + leaves};
    struct qos_tree tree;

    for (uint32_t i = 1; i < chain; i++)
        REQUIRE(ARRAY_PUSH(graph.edges, (struct qos_edge){i, i + 1, {widest, 1}}));
    for (uint32_t i = 0; i < leaves; i++) {
        REQUIRE(ARRAY_PUSH(graph.edges, (struct qos_edge){0, 1, {widest - i, leaves - i}}));
        REQUIRE(ARRAY_PUSH(graph.edges, (struct qos_edge){chain, chain + 1 + i, {widest - i, 1}}));
    }
    REQUIRE(qos_search(&graph, 0, &(struct qos_policy){METRIC_WIDEST, 0, UINT32_MAX}, &tree));
    CHECK(tree.paths.count < 50 * (size_t)graph.vertex_count);
    for (uint32_t i = 0; i < leaves; i++) {
        const struct qos_path *path = qos_path_to(&tree, chain + 1 + i);
        struct qos_weight weight = qos_path_weight(&graph, &tree, path);

        CHECK_EQ(weight.width_kbps, widest - i);
        CHECK_EQ(weight.etx, leaves - i + chain);
        CHECK_EQ(path->first_edge, chain - 1 + 2 * i);
        CHECK_EQ(path->hops, chain + 1);
    }
    qos_tree_free(&tree);
    ARRAY_FREE(graph.edges);
}
