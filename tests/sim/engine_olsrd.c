/* Living beside olsrd. */
#include <pcap.h>

#include "tests/support/rig.h"
#include "tests/support/test.h"

#define ETHERNET_SIZE 14
#define UDP_SIZE      8

static void replay(struct rig *rig, const char *path)
{
    char error[PCAP_ERRBUF_SIZE];
    pcap_t *capture = pcap_open_offline(path, error);
    enum family family = rig->nodes[0].addresses[0].family;
    size_t payload = ETHERNET_SIZE + (family == FAMILY_IPV6 ? 40 : 20) + UDP_SIZE;
    struct pcap_pkthdr *header;
    const uint8_t *frame;
    time_ms last = 0;

    REQUIRE(capture);
    while (pcap_next_ex(capture, &header, &frame) == 1) {
        time_ms at = (time_ms)header->ts.tv_sec * 1000 + header->ts.tv_usec / 1000;
        struct addr source =
            addr_from_bytes(family, frame + ETHERNET_SIZE + (family == FAMILY_IPV6 ? 8 : 12));

        rig_run(rig, last ? at - last : 0);
        last = at;
        olsr_receive(rig->nodes[0].engine, 0, &source, frame + payload, header->caplen - payload,
                     rig->now);
    }
    rig_run(rig, 200);
    pcap_close(capture);
}

struct expected_route {
    char destination[64], next_hop[64];
    double hops, etx;
    bool found;
};

static void match_route(void *context, const struct olsr_route_view *view)
{
    struct expected_route *expected = context;

    if (view->route.traffic != CLASS_BEST_EFFORT ||
        strcmp(prefix_text(&view->route.destination).text, expected->destination) != 0)
        return;
    expected->found = true;
    CHECK_TEXT(addr_text(&view->route.next_hop).text, expected->next_hop);
    CHECK_EQ(view->hops, expected->hops);
    if (expected->etx > 0) /* our window of measured loss is not olsrd's */
        CHECK_NEAR((double)view->weight.etx / ETX_ONE, expected->etx, 0.15 * expected->etx);
}

static void check_routes(struct rig *rig, const char *path)
{
    FILE *notes = fopen(path, "r");
    char line[256];
    size_t count = 0;

    REQUIRE(notes);
    while (fgets(line, sizeof(line), notes) && !strstr(line, "olsrd's routes at n1"))
        continue;
    for (; fgets(line, sizeof(line), notes) && line[0] == ' '; count++) {
        struct expected_route expected = {0};
        int used = 0;
        char *rest;

        CHECK_EQ(sscanf(line, "%63s %63s%n", expected.destination, expected.next_hop, &used), 2);
        expected.hops = strtod(line + used, &rest);
        expected.etx = strtod(rest, NULL);
        olsr_each_route(rig->nodes[0].engine, match_route, &expected);
        CHECK_THAT(expected.found, "no route to %s", expected.destination);
    }
    CHECK_EQ(rig->nodes[0].routes.count, 2 * count);
    fclose(notes);
}

static void check_capture(const char *name, const char *address, enum dialect dialect,
                          const char *name_of_n5)
{
    char file[100];

    snprintf(file, sizeof(file), "olsrd/%s.pcap", name);
    if (!test_data(file))
        return;

    struct rig *rig = rig_create(1, test_addr(address).family, 1);
    struct addr n5 = rig->nodes[0].addresses[0] = test_addr(address);

    rig->nodes[0].settings.dialect = dialect;
    rig_start_all(rig);
    replay(rig, test_data(file));
    snprintf(file, sizeof(file), "olsrd/%s.txt", name);
    check_routes(rig, test_data(file));

    n5.bytes[family_size(n5.family) - 1] = 5;
    CHECK_TEXT(olsr_name_of(rig->nodes[0].engine, &n5), name_of_n5);
    CHECK_EQ(olsr_status(rig->nodes[0].engine).counters.malformed, 0);
    rig_destroy(rig);
}

TEST(a_replay_gives_olsrds_routes_in_rfc_mode)
{
    check_capture("a-rfc-ipv4", "10.77.0.1", DIALECT_RFC3626, "");
    check_capture("d-rfc-ipv6", "fd77::1", DIALECT_RFC3626, "");
}

TEST(a_replay_gives_olsrds_routes_in_link_quality_mode)
{
    check_capture("b-lq-ipv4-loss-names", "10.77.0.1", DIALECT_OLSRD, "node5");
    check_capture("c-lq-ipv6", "fd77::1", DIALECT_OLSRD, "");
}

/* A model of olsrd: no bandwidth in its messages, and every packet along its ETX route. */
static bool is_olsrd(const struct rig *rig, unsigned id)
{
    return rig->nodes[id].settings.min_bandwidth_kbps == UINT32_MAX;
}

static bool clear_spare_bytes(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    struct wire_message message = {0};
    struct wire_packet reader;
    struct wire_frame frame;
    const char *problem;

    wire_packet_open(&reader, FAMILY_IPV4, packet, size);
    while (is_olsrd(rig, from) && wire_packet_next(&reader, &frame)) {
        size_t next = 0;

        if (frame.header.hops || wire_decode(&frame, DIALECT_OLSRD, &message, &problem) ||
            (message.kind != MESSAGE_HELLO && message.kind != MESSAGE_TC))
            continue;
        FOR_EACH (entry, message.entries)
            entry->bandwidth_kbps = 0;
        CHECK_EQ(wire_encode(&message, &next, packet + (frame.data - packet), frame.size),
                 frame.size);
    }
    wire_message_free(&message);
    return true;
}

TEST(real_time_paths_among_olsrd_nodes_never_loop)
{
    unsigned widened = 0;

    for (uint64_t seed = 0; seed < 150; seed++) {
        struct rig *rig = rig_create(12, FAMILY_IPV4, seed);

        rig_random_mesh(rig, 10);
        FOR_EACH (wire, rig->wires)
            wire->kbps = rig_wire(rig, wire->to, wire->from)->kbps;
        for (unsigned id = 0; id < 12; id++) {
            rig->nodes[id].settings.dialect = DIALECT_OLSRD;
            if (random_below(&rig->random, 100) < 20 + seed % 50)
                rig->nodes[id].settings.min_bandwidth_kbps = UINT32_MAX;
        }
        rig->tap = clear_spare_bytes;
        rig_start_all(rig);
        rig_run(rig, 12000);
        CHECK_THAT(rig_all_reach(rig), "seed %u", (unsigned)seed);

        /* Where our own nodes can relay all the way, the path is the widest of those. */
        struct rig_trip trips[12];

        for (unsigned to = 0; to < 12; to++) {
            trips[to] = rig_walk(rig, 0, CLASS_REALTIME, to);
            widened += trips[to].via != rig_walk(rig, 0, CLASS_BEST_EFFORT, to).via;
        }
        FOR_EACH (wire, rig->wires)
            wire->loss_percent = is_olsrd(rig, wire->from) ? 100 : 0;

        uint32_t *width = rig_widest_paths(rig);

        for (unsigned to = 1; to < 12; to++)
            if (width[to])
                CHECK_EQ(trips[to].bottleneck_kbps, width[to]);
        free(width);
        rig_destroy(rig);
    }
    CHECK(widened > 100);
}

TEST(ffeth_makes_ethernet_a_tenth_of_the_cost)
{
    struct rig *rig = rig_create(3, FAMILY_IPV4, 1);

    rig_connect(rig, 0, 1, 1, 1, 1000);
    rig_connect(rig, 1, 1, 2, 1, 1000);
    rig_link(rig, 0, 2, 1000);
    for (unsigned id = 0; id < 3; id++) {
        rig->nodes[id].settings.dialect = DIALECT_OLSRD_FFETH;
        rig_start(rig, id);
        olsr_iface_up(
            rig->nodes[id].engine, 1,
            &(struct olsr_iface_info){
                .name = "m1", .addr = rig->nodes[id].addresses[1], .mtu = 1500, .ethernet = true},
            rig->now);
    }
    rig_run(rig, 10000);
    CHECK_EQ(rig_link_view(rig, 0, 2).lq, 254);
    CHECK_EQ(rig_link_view(rig, 0, 2).etx, ETX_ONE);
    CHECK_EQ(rig_walk(rig, 0, CLASS_BEST_EFFORT, 2).via, 1);
    rig_destroy(rig);
}
