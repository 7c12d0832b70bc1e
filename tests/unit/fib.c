/* The FIB against a kernel made of an array. */
#include <errno.h>

#include "daemon/linux/fib/fib.h"
#include "tests/support/test.h"

#define REALTIME 698
#define OURS     98
#define METRIC   50
#define SWEEP_MS 14000

static const struct config_kernel settings = {
    .table = REALTIME, .metric = METRIC, .protocol = OURS};

struct kernel {
    ARRAY(struct route) routes;
    unsigned calls;
    bool was_empty; /* after some call */
    int refusal, list_error;
    struct fib *fib;
};

static struct prefix prefix(const char *text)
{
    struct prefix parsed;
    struct error error;

    REQUIRE(prefix_parse(text, &parsed, &error));
    return parsed;
}

static struct route *lookup(const struct kernel *kernel, const struct route *like)
{
    FOR_EACH (route, kernel->routes)
        if (route->table == like->table && route->metric == like->metric &&
            prefix_compare(&route->destination, &like->destination) == 0)
            return route;
    return NULL;
}

static void erase(struct kernel *kernel, struct route *route)
{
    *route = kernel->routes.items[--kernel->routes.count];
}

static int change(void *context, enum route_action action, const struct route *route)
{
    struct kernel *kernel = context;
    struct route *old = lookup(kernel, route);

    kernel->calls++;
    if (kernel->refusal)
        return kernel->refusal;
    if (action == ROUTE_DELETE && (!old || old->protocol != route->protocol))
        return ESRCH;
    if (action == ROUTE_ADD && old)
        return EEXIST;
    CHECK_THAT(!old || old->protocol == route->protocol, "replaced someone else's route");
    if (old)
        erase(kernel, old);
    if (action != ROUTE_DELETE)
        REQUIRE(ARRAY_PUSH(kernel->routes, *route));
    kernel->was_empty |= kernel->routes.count == 0;
    return 0;
}

static int list(void *context, route_visitor *visit, void *visit_context)
{
    const struct kernel *kernel = context;

    for (size_t i = kernel->list_error ? 1 : 0; i < kernel->routes.count; i++)
        visit(visit_context, &kernel->routes.items[i]);
    return kernel->list_error;
}

static void start(struct kernel *kernel)
{
    struct route_ops ops = {kernel, change, list};

    fib_destroy(kernel->fib);
    kernel->fib = fib_create(&ops, &settings, SWEEP_MS, &(struct logger){0});
    REQUIRE(kernel->fib);
    fib_set_iface(kernel->fib, 0, 10);
    fib_set_iface(kernel->fib, 1, 11);
    CHECK_EQ(fib_scan(kernel->fib), 0);
}

static void finish(struct kernel *kernel)
{
    fib_destroy(kernel->fib);
    ARRAY_FREE(kernel->routes);
}

/* Sets both classes, or with `next_hop` NULL removes them. */
static void offer(struct kernel *kernel, const char *destination, const char *next_hop)
{
    for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct olsr_route route = {prefix(destination), .traffic = (uint8_t)traffic};

        if (next_hop)
            route.next_hop = prefix(next_hop).addr;
        fib_set_route(kernel->fib, &route, next_hop != NULL);
    }
}

static void add_foreign(struct kernel *kernel, struct prefix destination, uint32_t metric,
                        enum hop_kind kind)
{
    struct route route = {destination, TABLE_MAIN, metric, 4, .hop = {99, (uint8_t)kind, {0}}};

    REQUIRE(ARRAY_PUSH(kernel->routes, route));
}

/* Our route, as its gateway, "direct", "throw" or "none". */
static struct addr_text ours(const struct kernel *kernel, const char *destination, uint32_t table)
{
    const struct route *route =
        lookup(kernel, &(struct route){prefix(destination), table, .metric = METRIC});

    if (!route || route->protocol != OURS)
        return (struct addr_text){"none"};
    if (route->hop.kind == HOP_THROW)
        return (struct addr_text){"throw"};
    return route->hop.gateway.family ? addr_text(&route->hop.gateway)
                                     : (struct addr_text){"direct"};
}

static unsigned calls_to_flush(struct kernel *kernel, time_ms now)
{
    kernel->calls = 0;
    fib_flush(kernel->fib, now);
    return kernel->calls;
}

TEST(applies_only_differences)
{
    struct kernel kernel = {0};

    start(&kernel);
    offer(&kernel, "10.0.0.2", "10.0.0.2");
    offer(&kernel, "10.0.0.9", "10.0.0.2");
    CHECK_EQ(calls_to_flush(&kernel, 0), 4);
    CHECK_TEXT(ours(&kernel, "10.0.0.2", TABLE_MAIN).text, "direct");

    offer(&kernel, "10.0.0.9", NULL);
    offer(&kernel, "10.0.0.9", "10.0.0.2");
    fib_scan(kernel.fib);
    CHECK_EQ(calls_to_flush(&kernel, 0), 0);

    offer(&kernel, "10.0.0.9", "10.0.0.3");
    CHECK_EQ(calls_to_flush(&kernel, 0), 2);
    CHECK_TEXT(ours(&kernel, "10.0.0.9", REALTIME).text, "10.0.0.3");
    finish(&kernel);
}

TEST(backs_off_from_a_refused_route)
{
    struct kernel kernel = {.refusal = EINVAL};
    unsigned calls = 0;
    time_ms now = 0;

    start(&kernel);
    offer(&kernel, "10.0.0.9", "10.0.0.2");
    for (; now < 3600000; now += 500) {
        fib_scan(kernel.fib);
        calls += calls_to_flush(&kernel, now);
    }
    /* At 0, 1, 3, ... 255 s, then every 256 s. */
    CHECK_EQ(calls, CLASS_COUNT * (9 + 13));
    CHECK_EQ(fib_refused(kernel.fib), 1);

    kernel.refusal = 0;
    fib_flush(kernel.fib, fib_deadline(kernel.fib));
    CHECK_TEXT(ours(&kernel, "10.0.0.9", TABLE_MAIN).text, "10.0.0.2");
    CHECK_EQ(fib_refused(kernel.fib), 0);
    CHECK(fib_deadline(kernel.fib) == TIME_NEVER);
    finish(&kernel);
}

TEST(adopts_what_an_earlier_run_left_and_sweeps_the_rest)
{
    struct kernel kernel = {0};

    start(&kernel);
    offer(&kernel, "10.0.0.8", "10.0.0.2");
    offer(&kernel, "10.0.0.9", "10.0.0.2");
    fib_flush(kernel.fib, 0);

    start(&kernel);
    offer(&kernel, "10.0.0.8", "10.0.0.2");
    CHECK_EQ(calls_to_flush(&kernel, SWEEP_MS - 1), 0);
    CHECK_EQ(fib_deadline(kernel.fib), SWEEP_MS);
    CHECK_EQ(calls_to_flush(&kernel, SWEEP_MS), 2);
    CHECK_TEXT(ours(&kernel, "10.0.0.8", REALTIME).text, "10.0.0.2");
    CHECK_TEXT(ours(&kernel, "10.0.0.9", REALTIME).text, "none");
    finish(&kernel);
}

TEST(the_trap_and_a_default_route_overlap)
{
    struct kernel kernel = {0};

    start(&kernel);
    for (int round = 0; round < 4; round++) {
        bool routed = round % 2;

        fib_set_trap(kernel.fib, FAMILY_IPV4, routed ? 0 : 12);
        offer(&kernel, "0.0.0.0/0", routed ? "10.0.0.2" : NULL);
        fib_flush(kernel.fib, 0);
        CHECK_EQ(kernel.routes.count, routed ? 2 : 1);
    }
    CHECK(!kernel.was_empty);
    finish(&kernel);
}

TEST(a_broken_listing_proves_no_route_gone)
{
    struct kernel kernel = {0};

    add_foreign(&kernel, prefix("0.0.0.0/0"), 900, HOP_UNICAST);
    start(&kernel);
    offer(&kernel, "0.0.0.0/0", "10.0.0.2");
    kernel.list_error = EINTR;
    CHECK_EQ(fib_scan(kernel.fib), EINTR);
    CHECK_EQ(calls_to_flush(&kernel, 0), 0);
    CHECK(fib_own_default(kernel.fib, FAMILY_IPV4) != NULL);
    finish(&kernel);
}

TEST(an_unreachable_default_is_no_uplink)
{
    struct kernel kernel = {0};

    add_foreign(&kernel, prefix("::/0"), 4000, HOP_OTHER);
    start(&kernel);
    offer(&kernel, "::/0", "fd00::2");
    fib_flush(kernel.fib, 0);
    CHECK_TEXT(ours(&kernel, "::/0", TABLE_MAIN).text, "fd00::2");
    CHECK(fib_own_default(kernel.fib, FAMILY_IPV6) == NULL);
    finish(&kernel);
}

TEST(beyond_the_limit_no_prefix_can_capture_marked_packets)
{
    struct kernel kernel = {.refusal = EPERM};

    for (unsigned i = 0; i <= FIB_MAX_FOREIGN; i++)
        add_foreign(&kernel,
                    (struct prefix){{FAMILY_IPV4, {11, (uint8_t)(i >> 8), (uint8_t)i}}, 24}, 0,
                    HOP_UNICAST);
    start(&kernel);
    fib_flush(kernel.fib, 0); /* refused, which spares the array the throws */
    kernel.refusal = 0;
    offer(&kernel, "11.0.0.0/8", "10.0.0.2");
    offer(&kernel, "10.0.0.9", "10.0.0.2");
    fib_flush(kernel.fib, 1);
    CHECK_TEXT(ours(&kernel, "11.0.0.0/8", REALTIME).text, "none");
    CHECK_TEXT(ours(&kernel, "11.0.0.0/8", TABLE_MAIN).text, "10.0.0.2");
    CHECK_TEXT(ours(&kernel, "10.0.0.9", REALTIME).text, "10.0.0.2");
    finish(&kernel);
}

TEST(tells_the_internet_from_the_mesh_and_the_lan)
{
    struct kernel kernel = {0};

    add_foreign(&kernel, prefix("192.168.1.0/24"), 0, HOP_UNICAST);
    start(&kernel);
    offer(&kernel, "0.0.0.0/0", "10.0.0.2");
    offer(&kernel, "172.16.0.0/12", "10.0.0.2");
    CHECK(fib_is_beyond_mesh(kernel.fib, &(struct addr){FAMILY_IPV4, {172, 32, 0, 1}}));
    CHECK(!fib_is_beyond_mesh(kernel.fib, &(struct addr){FAMILY_IPV4, {172, 31, 0, 1}}));
    CHECK(!fib_is_beyond_mesh(kernel.fib, &(struct addr){FAMILY_IPV4, {192, 168, 1, 7}}));
    CHECK(!fib_is_beyond_mesh(kernel.fib, &(struct addr){FAMILY_IPV4, {255, 255, 255, 255}}));
    finish(&kernel);
}

static const char *const destinations[] = {"0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.1"};
static const char *const next_hops[] = {NULL, "10.9.0.1", "10.9.0.2"};

#define PLACES ARRAY_SIZE(destinations)

struct world {
    struct kernel kernel;
    const char *offered[PLACES];
    uint32_t foreign_metric[PLACES]; /* 0: no route */
    struct addr source;
};

static void disturb(struct world *world, uint64_t *seed)
{
    struct kernel *kernel = &world->kernel;
    unsigned place = random_below(seed, PLACES);
    struct route like = {prefix(destinations[place]), TABLE_MAIN, .metric = METRIC};
    struct route *route;

    switch (random_below(seed, 5)) {
    case 0: /* another program adds a route, or takes it away; at our metric it replaces ours */
        if (world->foreign_metric[place]) {
            like.metric = world->foreign_metric[place];
            erase(kernel, lookup(kernel, &like));
            world->foreign_metric[place] = 0;
            break;
        }
        like.metric = world->foreign_metric[place] = METRIC - 1 + random_below(seed, 3);
        if ((route = lookup(kernel, &like)))
            erase(kernel, route);
        add_foreign(kernel, like.destination, like.metric, HOP_UNICAST);
        break;
    case 1:
        like.table = random_below(seed, 2) ? REALTIME : TABLE_MAIN;
        if ((route = lookup(kernel, &like)) && route->protocol == OURS)
            erase(kernel, route);
        break;
    case 2:
        world->source = (struct addr){FAMILY_IPV4, {10, 9, 9, (uint8_t)place}};
        fib_set_source(kernel->fib, FAMILY_IPV4, &world->source);
        break;
    default:
        world->offered[place] = next_hops[random_below(seed, ARRAY_SIZE(next_hops))];
        offer(kernel, destinations[place], world->offered[place]);
    }
}

static void check_world(const struct world *world)
{
    size_t foreign = 0;

    for (size_t i = 0; i < PLACES; i++) {
        const char *best_effort = world->offered[i] ? world->offered[i] : "none";
        const char *realtime = best_effort;

        if (world->foreign_metric[i]) {
            best_effort = "none";
            realtime = i == 0 ? "none" : "throw";
            foreign++;
        }
        CHECK_TEXT(ours(&world->kernel, destinations[i], TABLE_MAIN).text, best_effort);
        CHECK_TEXT(ours(&world->kernel, destinations[i], REALTIME).text, realtime);
    }
    FOR_EACH (route, world->kernel.routes) {
        foreign -= route->protocol != OURS;
        if (route->protocol == OURS && route->hop.kind == HOP_UNICAST)
            CHECK(addr_equal(&route->source, &world->source));
    }
    CHECK_EQ(foreign, 0);
}

TEST(converges_after_any_interference)
{
    struct world world = {0};
    uint64_t seed = 1;

    start(&world.kernel);
    for (time_ms now = 0; now < 5000; now++) {
        for (uint32_t steps = 1 + random_below(&seed, 4); steps > 0; steps--)
            disturb(&world, &seed);
        fib_scan(world.kernel.fib);
        fib_flush(world.kernel.fib, now);
        check_world(&world);
    }
    finish(&world.kernel);
}
