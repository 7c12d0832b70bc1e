/* The engine when its machine lets it down. The Makefile routes allocations through here. */
#include "qolsr/olsr_flow.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

static unsigned failure_percent, failures;
static uint64_t failure_random;

static bool fails(void)
{
    bool failed = random_below(&failure_random, 100) < failure_percent;

    failures += failed;
    return failed;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
void *__real_calloc(size_t count, size_t size), *__wrap_calloc(size_t count, size_t size);
void *__real_malloc(size_t size), *__wrap_malloc(size_t size);

void *__wrap_calloc(size_t count, size_t size)
{
    return fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_malloc(size_t size)
{
    return fails() ? NULL : __real_malloc(size);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void ignore_route(void *context, const struct olsr_route_view *view)
{
    (void)context;
    (void)view;
}

static void keep_busy(struct rig *rig)
{
    struct olsr *engine = rig->nodes[random_below(&rig->random, 8)].engine;
    const struct rig_wire *wire = &rig->wires.items[random_below(&rig->random, 14)];
    struct olsr_flow_request request = {.destination = rig->nodes[7].addresses[0], .rate_kbps = 10};
    struct olsr_flow_view answer;
    struct addr address;

    rig_set_kbps(rig, wire->from, wire->to, 1000 * (1 + random_below(&rig->random, 20)));
    olsr_flow_add(engine, &request, &answer, rig->now);
    olsr_each_route(engine, ignore_route, NULL);
    olsr_address_of(engine, "n3", &address);
    rig_run(rig, 1000);
}

TEST(failed_allocations_leave_nothing_wrong_behind)
{
    static const struct prefix everywhere = {.addr.family = FAMILY_IPV4};

    for (uint64_t seed = 0; seed < 40; seed++) {
        struct rig *rig = rig_create(8, FAMILY_IPV4, seed);

        rig_random_mesh(rig, 5);
        rig->nodes[3].settings.announce = &everywhere;
        rig->nodes[3].settings.announce_count = 1;
        REQUIRE(ARRAY_RESERVE(rig->packets, 10000));
        for (unsigned id = 0; id < 8; id++)
            REQUIRE(ARRAY_RESERVE(rig->nodes[id].routes, 100));
        rig_start_all(rig);

        failure_percent = 2 + (unsigned)seed;
        for (unsigned second = 0; second < 20; second++)
            keep_busy(rig);
        failure_percent = 0;
        CHECK_THAT(rig_wait(rig, rig_matches_oracle, 20000) >= 0, "seed %u", (unsigned)seed);
        rig_destroy(rig);
    }
    CHECK(failures > 10000);
}

TEST(a_mesh_recovers_from_a_long_suspend)
{
    for (enum dialect dialect = 0; dialect < DIALECT_RFC3626; dialect++) {
        for (time_ms asleep_ms = 10000; asleep_ms < INT64_C(100000000000); asleep_ms *= 30) {
            struct rig *rig = rig_create(9, FAMILY_IPV4, 1);

            rig_grid(rig, 3);
            for (unsigned id = 0; id < 9; id++)
                rig->nodes[id].settings.dialect = dialect;
            rig_start_all(rig);
            rig_run(rig, 30000);
            rig->now += asleep_ms;
            rig_run(rig, 12000);
            CHECK(rig_matches_oracle(rig));
            rig_destroy(rig);
        }
    }
}

TEST(beyond_a_limit_new_entries_are_refused_and_routes_stay)
{
    struct rig *rig = rig_create(3, FAMILY_IPV4, 1);
    struct wire_message hello = {.header = {.ttl = 1, .validity_ms = 6000}, .kind = MESSAGE_HELLO};
    uint16_t sequence = 0;

    rig_line(rig);
    rig_start_all(rig);
    rig_run(rig, 10000);
    for (unsigned i = 0; i < OLSR_MAX_LINKS + 100; i++) {
        hello.header.originator =
            (struct addr){FAMILY_IPV4, {10, 9, (uint8_t)(i >> 8), (uint8_t)i}};
        rig_inject(rig, 1, &hello.header.originator, &hello, &sequence);
    }
    CHECK_EQ(olsr_status(rig->nodes[1].engine).counters.refused, 102);
    CHECK_CONTAINS(rig->nodes[1].last_warning, "refused a new neighbour");
    for (unsigned second = 0; second < 50; second++) {
        rig_run(rig, 1000);
        CHECK(rig_all_reach(rig));
    }
    rig_destroy(rig);
}
