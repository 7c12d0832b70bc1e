/* The views of real engines in a chain: alpha - beta - gamma, in both families. */
#include "qolsr/view.h"
#include "tests/support/test.h"

#define NODES 3

struct packet {
    struct station *from;
    size_t size;
    uint8_t data[1500];
};

static struct station {
    struct olsr *engine;
    struct addr address;
    int family, place;
} stations[2][NODES];

static ARRAY(struct packet) in_flight;
static time_ms now;
static struct error error;
static json_t *document;

static void transmit(void *context, unsigned iface, const uint8_t *data, size_t size)
{
    struct packet packet = {context, size, {0}};

    (void)iface;
    memcpy(packet.data, data, size);
    REQUIRE(ARRAY_PUSH(in_flight, packet));
}

static void run_for(time_ms duration)
{
    for (time_ms end = now + duration; now < end; now += 50) {
        for (int i = 0; i < 2 * NODES; i++)
            if (olsr_deadline(stations[i % 2][i / 2].engine) <= now)
                olsr_run(stations[i % 2][i / 2].engine, now);
        for (size_t i = 0; i < in_flight.count; i++) {
            struct packet packet = in_flight.items[i];

            for (int place = 0; place < NODES; place++)
                if (abs(place - packet.from->place) == 1)
                    olsr_receive(stations[packet.from->family][place].engine, 0,
                                 &packet.from->address, packet.data, packet.size, now);
        }
        in_flight.count = 0;
    }
}

static void start_station(int family, int place, const char *name)
{
    static const char *const announced[] = {"192.168.0.0/16", "192.168.5.0/24", "0.0.0.0/0"};
    static const uint32_t capacities[] = {20000, 30000, 5000};
    struct station *station = &stations[family][place];
    struct olsr_settings settings = olsr_default_settings();
    struct olsr_iface_info info = {.name = "wlan0", .mtu = 1500};
    struct prefix prefixes[ARRAY_SIZE(announced)];
    char address[32];

    for (size_t i = 0; i < ARRAY_SIZE(announced); i++)
        REQUIRE(prefix_parse(announced[i], &prefixes[i], &error));
    snprintf(settings.hostname, sizeof(settings.hostname), "%s", name);
    settings.bandwidth_change_percent = 0;
    settings.announce = place == 1 ? prefixes : prefixes + 1;
    settings.announce_count = (size_t)place;
    snprintf(address, sizeof(address), family ? "fd00::%d" : "10.0.0.%d", place + 1);
    REQUIRE(addr_parse(address, &info.addr));

    *station = (struct station){.address = info.addr, .family = family, .place = place};
    station->engine = olsr_create(&settings, &info.addr,
                                  &(struct olsr_host){.context = station, .send = transmit},
                                  (uint64_t)place + 1, now);
    REQUIRE(station->engine && olsr_iface_up(station->engine, 0, &info, now));
    olsr_sample(station->engine, 0,
                &(struct probe_sample){.source = PROBE_STATIC, .capacity_kbps = capacities[place]},
                now);
}

static void start(const char *third_name)
{
    now = 0;
    for (int family = 0; family < 2; family++) {
        start_station(family, 0, "alpha");
        start_station(family, 1, "beta");
        start_station(family, 2, third_name);
    }
    olsr_set_uplink(stations[0][2].engine, true, 2000, now);
    run_for(40000);
}

static void stop(void)
{
    for (int i = 0; i < 2 * NODES; i++)
        olsr_destroy(stations[i % 2][i / 2].engine);
    ARRAY_FREE(in_flight);
    json_decref(document);
    document = NULL;
}

/* Alpha's view, good until the next. */
static json_t *view(const char *name, const char *argument)
{
    struct view_source source = {.nodes = {stations[0][0].engine, stations[1][0].engine},
                                 .now = now};

    json_decref(document);
    document = view_render(&source, name, argument, &error);
    return json_object_get(document, name);
}

/* Checks the fields that `expected` lists, which is JSON with single quotes. */
static void check_has(const json_t *object, const char *expected)
{
    char *text = strdup(expected);
    const char *key;
    json_t *value;

    REQUIRE(text);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';

    json_t *fields = json_loads(text, 0, NULL);
    char *actual = json_dumps(object, 0);

    CHECK(fields);
    json_object_foreach (fields, key, value)
        CHECK_THAT(json_equal(value, json_object_get(object, key)), "%s: %s is not as in %s", key,
                   actual, text);
    json_decref(fields);
    free(actual);
    free(text);
}

TEST(lists_have_the_published_fields)
{
    start("gamma");
    CHECK_EQ(json_array_size(view("links", NULL)), 2);
    check_has(json_array_get(view("links", NULL), 0),
              "{'interface': 'wlan0', 'local': '10.0.0.1', 'remote': '10.0.0.2', 'name': 'beta', "
              "'symmetric': true, 'lq': 1.0, 'nlq': 1.0, 'etx': 1.0, 'rate_kbps': null, "
              "'available_kbps': 20000, 'advertised_kbps': 20000, 'source': 'static', 'mpr': true, "
              "'qmpr': true, 'signal_dbm': null, 'retries_per_frame': null}");
    check_has(json_array_get(view("neighbors", NULL), 1),
              "{'address': 'fd00::2', 'name': 'beta', 'willingness': 3, 'two_hop': ['fd00::3']}");
    CHECK_EQ(json_array_size(view("interfaces", NULL)), 1);
    check_has(json_array_get(view("interfaces", NULL), 0),
              "{'name': 'wlan0', 'up': true, 'addresses': ['10.0.0.1', 'fd00::1'], 'links': 2, "
              "'source': 'static', 'idle': 1.0, 'busy': 0.0, 'capacity_kbps': 20000}");
    CHECK_EQ(json_array_size(view("names", NULL)), 3);
    check_has(json_array_get(view("names", NULL), 2),
              "{'name': 'gamma', 'addresses': ['10.0.0.3', 'fd00::3'], 'self': false}");
    check_has(json_array_get(view("gateways", NULL), 0),
              "{'name': 'gamma', 'hops': 2, 'uplink_kbps': 2000, 'bottleneck_kbps': 2000, "
              "'chosen_for': ['realtime', 'best_effort']}");
    check_has(view("status", NULL),
              "{'name': 'alpha', 'addresses': ['10.0.0.1', 'fd00::1'], 'wire': 'qolsr', "
              "'uptime_s': 40, 'neighbors': 2, 'gateway': false, 'warnings': []}");
    stop();
}

TEST(a_route_has_its_whole_path)
{
    start("gamma");
    CHECK_EQ(json_array_size(view("routes", NULL)), 2 * (5 + 2));
    check_has(json_array_get(view("routes", "10.0.0.3"), 0),
              "{'destination': '10.0.0.3/32', 'class': 'realtime', 'next_hop': '10.0.0.2', "
              "'interface': 'wlan0', 'hops': 2, 'etx': 2.0, 'bottleneck_kbps': 5000, "
              "'path': ['10.0.0.1', '10.0.0.2', '10.0.0.3'], "
              "'path_names': ['alpha', 'beta', 'gamma'], 'hop_kbps': [20000, 5000]}");
    stop();
}

TEST(a_destination_is_an_address_a_prefix_or_a_name)
{
    static const struct {
        const char *asked, *destination;
        size_t routes;
    } found[] = {
        {"192.168.5.7", "192.168.5.0/24", 2},
        {"192.168.6.7", "192.168.0.0/16", 2},
        {"192.168.4.0/23", "192.168.0.0/16", 2},
        {"192.0.2.1", "0.0.0.0/0", 2},
        {"default", "0.0.0.0/0", 2},
        {"FD00:0::3", "fd00::3/128", 2},
        {"gamma", "10.0.0.3/32", 4},
        {"Gamma.MESH.", "10.0.0.3/32", 4},
    };
    static const char *const refused[][2] = {
        {"delta", "no node in reach is named"}, {"", "no node in reach is named"},
        {"fd00::9", "no route to fd00::9"},     {"alpha", "alpha is this node"},
        {"10.0.0.1", "is this node"},           {"10.0.0.300", "10.0.0.300"},
    };

    start("gamma");
    for (size_t i = 0; i < ARRAY_SIZE(found); i++) {
        json_t *routes = view("routes", found[i].asked);

        CHECK_EQ(json_array_size(routes), found[i].routes);
        CHECK_TEXT(json_string_value(json_object_get(json_array_get(routes, 1), "destination")),
                   found[i].destination);
    }
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
        CHECK(!view("routes", refused[i][0]));
        CHECK_CONTAINS(error.text, refused[i][1]);
    }
    stop();
}

TEST(the_topology_has_one_link_for_each_pair)
{
    start("gamma");

    json_t *graph = view("topology", NULL), *links = json_object_get(graph, "links");

    check_has(graph, "{'type': 'NetworkGraph', 'router_id': '10.0.0.1'}");
    CHECK_EQ(json_array_size(json_object_get(graph, "nodes")), 2 * NODES);
    CHECK_EQ(json_array_size(links), 4);
    check_has(json_array_get(links, 0),
              "{'source': '10.0.0.1', 'target': '10.0.0.2', 'cost': 1.0, 'properties': "
              "{'bandwidth_kbps': 20000, 'reverse_bandwidth_kbps': 20000, 'source_tq': 1.0, "
              "'target_tq': 1.0, 'delay_ms': null, 'reverse_delay_ms': null, 'type': 'other'}}");
    check_has(
        json_array_get(json_object_get(graph, "nodes"), 1),
        "{'id': '10.0.0.2', 'label': 'beta', 'properties': {'prefixes': ['192.168.0.0/16']}}");
    stop();
}

TEST(status_reports_a_name_conflict)
{
    start("beta");
    check_has(json_array_get(json_object_get(view("status", NULL), "name_conflicts"), 0),
              "{'name': 'beta', 'address': '10.0.0.3', 'lost_to': '10.0.0.2'}");
    stop();
}

/* The engine is not told of these; it is jansson that runs short. */
static unsigned allocations_left;

static void *scarce_malloc(size_t size)
{
    return allocations_left-- ? malloc(size) : NULL;
}

TEST(a_view_is_whole_or_an_error_when_memory_is_short)
{
    static const char *const names[] = {"status",   "interfaces", "links", "neighbors",
                                        "topology", "routes",     "names", "gateways"};

    start("gamma");
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        json_t *whole = json_incref(view(names[i], NULL));
        bool failed = true;

        json_set_alloc_funcs(scarce_malloc, free);
        for (unsigned allowed = 0; failed; allowed++) {
            allocations_left = allowed;

            json_t *content = view(names[i], NULL);

            failed = allocations_left > allowed;
            CHECK_THAT(content ? json_equal(content, whole) : failed, "%s after %u", names[i],
                       allowed);
        }
        json_set_alloc_funcs(malloc, free);
        json_decref(whole);
    }
    stop();
}
