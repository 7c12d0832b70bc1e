/* The time and memory that both route tables take in one engine, as the mesh grows. */
#include <malloc.h>
#include <time.h>

#include "tests/support/rig.h"
#include "tests/support/test.h"

#define LINKS_PER_NODE 5
#define ROUNDS         41

struct cost {
    double ms, megabytes;
};

typedef ARRAY(struct wire_entry) entry_list;

static struct addr address_of(uint32_t id)
{
    return (struct addr){FAMILY_IPV4, {10, 1, (uint8_t)(id >> 8), (uint8_t)id}};
}

static void add_link(entry_list *lists, uint32_t from, uint32_t to, uint64_t *random)
{
    struct wire_entry entry = {.addr = address_of(to), .nlq = 255};

    entry.lq = (uint8_t)(150 + random_below(random, 106));
    entry.bandwidth_kbps = qos_bandwidth_class(1000 + random_below(random, 99000), 10);
    REQUIRE(ARRAY_PUSH(lists[from], entry));
}

/* Like a radio mesh, each node has links only to nodes near it, on a torus. */
static entry_list *make_mesh(uint32_t count, uint64_t *random)
{
    entry_list *lists = calloc(count, sizeof(*lists));
    uint32_t side = 1;

    REQUIRE(lists);
    while (side * side < count)
        side++;

    const uint32_t steps[LINKS_PER_NODE] = {1, 2, side - 1, side, side + 1};

    for (uint32_t id = 0; id < count; id++) {
        for (size_t i = 0; i < LINKS_PER_NODE; i++) {
            add_link(lists, id, (id + steps[i]) % count, random);
            add_link(lists, (id + steps[i]) % count, id, random);
        }
    }
    for (uint32_t id = 0; id < count; id++)
        ARRAY_SORT(lists[id], wire_entry_compare);
    return lists;
}

static void tell(struct olsr *node, struct wire_message message, uint32_t from, time_ms now)
{
    static uint16_t sequence;
    struct addr neighbor = address_of(0);
    uint8_t packet[1400];
    size_t next = 0;

    message.header = (struct wire_header){0, 1, 0, ++sequence, 3000000, address_of(from)};
    message.ansn = sequence;

    size_t size = 4 + wire_encode(&message, &next, packet + 4, sizeof(packet) - 4);

    wire_seal_packet(packet, size, sequence);
    olsr_receive(node, 0, &neighbor, packet, size, now);
}

static void tell_tc(struct olsr *node, const entry_list *lists, uint32_t from, time_ms now)
{
    tell(node,
         (struct wire_message){.kind = MESSAGE_TC,
                               .entries = {lists[from].items, lists[from].count, 0}},
         from, now);
}

static void send_nowhere(void *context, unsigned iface, const uint8_t *packet, size_t size)
{
    (void)context, (void)iface, (void)packet, (void)size;
}

static void count_route(void *context, const struct olsr_route *before,
                        const struct olsr_route *after)
{
    *(int *)context += (after != NULL) - (before != NULL);
}

static double cpu_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static int compare_doubles(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}

static size_t heap_bytes(void)
{
    return mallinfo2().uordblks + mallinfo2().hblkhd;
}

static struct cost measure(uint32_t count)
{
    uint64_t random = 1;
    entry_list *lists = make_mesh(count, &random);
    size_t heap_before = heap_bytes();
    int routes = 0;
    struct olsr_settings settings = olsr_default_settings();
    struct olsr_iface_info info = {.name = "m0", .addr = test_addr("10.0.0.1"), .mtu = 1500};
    struct olsr_host host = {.context = &routes, .send = send_nowhere, .route = count_route};
    struct olsr *node = olsr_create(&settings, &info.addr, &host, 1, 0);
    struct wire_entry us = {.addr = info.addr, .status = LINK_SYMMETRIC, .lq = 255, .nlq = 255};
    double times_ms[ROUNDS];

    REQUIRE(node && olsr_iface_up(node, 0, &info, 0));
    olsr_sample(node, 0, &(struct probe_sample){.capacity_kbps = 1000000}, 0);
    tell(node, (struct wire_message){.kind = MESSAGE_HELLO, .entries = {&us, 1, 1}}, 0, 0);
    for (uint32_t id = 0; id < count; id++)
        tell_tc(node, lists, id, 0);

    for (time_ms round = 0; round < ROUNDS; round++) {
        uint32_t id = random_below(&random, count);
        time_ms now = 10000 * (round + 1);

        olsr_run(node, now);
        lists[id].items[0].bandwidth_kbps = 500 + 100 * (uint32_t)round;
        tell_tc(node, lists, id, now);

        uint64_t searches = olsr_status(node).counters.route_searches;

        times_ms[round] = -cpu_ms();
        olsr_run(node, now + 4000);
        times_ms[round] += cpu_ms();
        CHECK_EQ(olsr_status(node).counters.route_searches, searches + 1);
    }
    CHECK_EQ(routes, 2 * count);
    qsort(times_ms, ROUNDS, sizeof(*times_ms), compare_doubles);

    struct cost cost = {times_ms[ROUNDS / 2], (double)(heap_bytes() - heap_before) / 1e6};

    printf("  %u nodes, %u links: %.2f ms of CPU, %.2f MB of heap\n", count, LINKS_PER_NODE * count,
           cost.ms, cost.megabytes);
    olsr_destroy(node);
    for (uint32_t id = 0; id < count; id++)
        ARRAY_FREE(lists[id]);
    free(lists);
    return cost;
}

TEST(route_tables_of_1000_and_10000_nodes)
{
    struct cost small = measure(1000), large = measure(10000);

    CHECK(small.ms < 5);
    CHECK(large.ms <= 15 * small.ms);
    CHECK(large.megabytes <= 15 * small.megabytes);
}

/* Each narrower width opens a cheaper way into a long chain, and one more leaf at its end. */
TEST(the_hardest_graph_of_8000_nodes)
{
    const uint32_t half = 4000, widest = 100000;
    struct qos_graph graph = {.vertex_count = 1 + 2 * half};
    struct qos_tree tree;

    for (uint32_t i = 0; i < half; i++) {
        REQUIRE(!i || ARRAY_PUSH(graph.edges, (struct qos_edge){i, i + 1, {widest, 1}}));
        REQUIRE(ARRAY_PUSH(graph.edges, (struct qos_edge){0, 1, {widest - i, half - i}}));
        REQUIRE(ARRAY_PUSH(graph.edges, (struct qos_edge){half, half + 1 + i, {widest - i, 1}}));
    }

    size_t heap_before = heap_bytes();
    double ms = -cpu_ms();

    REQUIRE(qos_search(&graph, 0, &(struct qos_policy){METRIC_WIDEST, 0, UINT32_MAX}, &tree));
    ms += cpu_ms();

    double megabytes = (double)(heap_bytes() - heap_before) / 1e6;

    printf("  %zu links tried: %.0f ms of CPU, %.1f MB of heap\n", tree.steps, ms, megabytes);
    CHECK(megabytes < 20);
    qos_tree_free(&tree);
    ARRAY_FREE(graph.edges);
}
