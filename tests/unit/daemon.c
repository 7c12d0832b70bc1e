/* The daemon's small parts that need no kernel. */
#include <fcntl.h>
#include <unistd.h>

#include "daemon/linux/gateway/icmp.h"
#include "daemon/linux/log.h"
#include "daemon/linux/main/router.h"
#include "daemon/linux/udp.h"
#include "tests/support/test.h"

struct capture {
    struct log log;
    int reader;
    char text[4096];
};

static void open_capture(struct capture *capture)
{
    int ends[2];

    REQUIRE(pipe(ends) == 0 && fcntl(ends[0], F_SETFL, O_NONBLOCK) == 0);
    *capture = (struct capture){.log.fd = ends[1], .reader = ends[0]};
}

static const char *captured(struct capture *capture)
{
    ssize_t size = read(capture->reader, capture->text, sizeof(capture->text) - 1);

    capture->text[MAX(size, 0)] = '\0';
    return capture->text;
}

TEST(the_log_folds_repeats_and_escapes_text)
{
    struct capture capture;

    open_capture(&capture);
    log_write(&capture.log, LEVEL_DEBUG, "detail", 0);
    log_write(&capture.log, LEVEL_WARNING, "a\nb", 0);
    log_write(&capture.log, LEVEL_WARNING, "a\nb", LOG_REPEAT_MS - 1);
    CHECK_TEXT(captured(&capture), "warning: a\\x0ab\n");
    log_write(&capture.log, LEVEL_WARNING, "a\nb", LOG_REPEAT_MS);
    CHECK_TEXT(captured(&capture), "warning: a\\x0ab\n");
}

TEST(the_log_counts_what_exceeds_its_rate)
{
    struct capture capture;

    open_capture(&capture);
    for (int i = 0; i < LOG_BURST_LINES + 7; i++)
        log_write(&capture.log, LEVEL_INFO, "x", 0);
    CHECK_EQ(strlen(captured(&capture)), 2 * LOG_BURST_LINES);
    log_write(&capture.log, LEVEL_INFO, "y", LOG_LINE_GAP_MS);
    CHECK_TEXT(captured(&capture), "warning: 7 log lines were dropped\ny\n");
}

TEST(the_log_does_not_wait_for_its_reader)
{
    struct capture capture;

    open_capture(&capture);
    capture.log.verbose = true;
    for (int i = 0; i < 200000 && !capture.log.dropped; i++)
        log_write(&capture.log, LEVEL_DEBUG, "nobody reads this", 0);
    CHECK_EQ(capture.log.dropped, 1);
}

TEST(a_lossy_link_needs_more_failures)
{
    static const struct {
        uint8_t quality;
        unsigned rounds;
    } needed[] = {{255, 1}, {245, 1}, {230, 2}, {178, 4}, {128, 8}};

    for (size_t i = 0; i < ARRAY_SIZE(needed); i++) {
        uint8_t quality = needed[i].quality;
        struct neighbor_failure failure = {.rounds = needed[i].rounds, .silent_ms = 3000};

        CHECK(neighbor_failure_is_conclusive(&failure, quality, quality));
        failure.rounds = needed[i].rounds - 1;
        CHECK(!neighbor_failure_is_conclusive(&failure, quality, quality));
    }
    CHECK(!neighbor_failure_is_conclusive(&(struct neighbor_failure){.rounds = 9, .silent_ms = 900},
                                          255, 255));
}

static unsigned folded_sum(uint32_t sum, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i += 2)
        sum += (uint32_t)data[i] << 8 | data[i + 1];
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum;
}

TEST(a_unicast_datagram_has_sound_lengths_and_checksums)
{
    uint8_t packet[UDP_MAX_HEADERS + UDP_MAX_UNICAST];
    struct ip_summary summary;

    for (unsigned i = 0; i <= 0xffff; i++) {
        const uint8_t payload[] = {1, 2, 3, 4, 5, (uint8_t)i};
        struct udp_unicast unicast = {
            .from = {FAMILY_IPV4, {10, 1, (uint8_t)(i >> 8), (uint8_t)i}},
            .to = {FAMILY_IPV4, {10, 2, 0, 1}},
            .dscp = DSCP_EF,
            .payload = payload,
            .size = i % 2 ? sizeof(payload) : 0,
        };
        uint32_t length = 8 + (uint32_t)unicast.size;

        REQUIRE(udp_build(packet, &unicast) == 20 + length && packet[3] == 20 + length);
        REQUIRE(packet[1] == 0xb8 && folded_sum(0, packet, 20) == 0xffff);
        REQUIRE(folded_sum(IPPROTO_UDP + length, packet + 12, 8 + length) == 0xffff);

        unicast.from.family = unicast.to.family = FAMILY_IPV6;
        REQUIRE(udp_build(packet, &unicast) == 40 + length && packet[5] == length);
        REQUIRE(packet[0] == 0x6b && packet[1] == 0x80 && (packet[46] || packet[47]));
        REQUIRE(folded_sum(IPPROTO_UDP + length, packet + 8, 32 + length) == 0xffff);
        REQUIRE(ip_summarise(packet, 40 + length, &summary) &&
                addr_equal(&summary.destination, &unicast.to));
    }
}

TEST(errors_and_later_fragments_draw_no_error)
{
    uint8_t ipv4[28] = {0x45, [9] = IPPROTO_ICMP, [12] = 10, 0, 0, 1, 192, 0, 2, 1, 8};
    uint8_t ipv6[48] = {0x60, [6] = IPPROTO_ICMPV6, [8] = 0xfd, [24] = 0x20, [40] = 128};
    struct ip_summary summary;

    CHECK(ip_summarise(ipv4, sizeof(ipv4), &summary) && summary.answerable);
    CHECK_TEXT(addr_text(&summary.destination).text, "192.0.2.1");
    CHECK(ip_summarise(ipv4, 20, &summary) && !summary.answerable);
    CHECK(!ip_summarise(ipv4, 19, &summary));
    ipv4[20] = 3;
    CHECK(ip_summarise(ipv4, sizeof(ipv4), &summary) && !summary.answerable);
    ipv4[9] = IPPROTO_UDP;
    ipv4[7] = 1;
    CHECK(ip_summarise(ipv4, sizeof(ipv4), &summary) && !summary.answerable);

    CHECK(ip_summarise(ipv6, sizeof(ipv6), &summary) && summary.answerable);
    CHECK(!ip_summarise(ipv6, 39, &summary));
    ipv6[40] = 1;
    CHECK(ip_summarise(ipv6, sizeof(ipv6), &summary) && !summary.answerable);
}

TEST(saved_sysctls_count_only_in_the_same_boot_and_namespace)
{
    char folder[] = "/tmp/qolsr-state-XXXXXX";
    struct state saved, loaded;

    REQUIRE(mkdtemp(folder));
    state_load(&saved, folder);
    saved.protocol = 98;
    strcpy(saved.hosts_file, "/my files/hosts");
    REQUIRE(ARRAY_PUSH(saved.sysctls, (struct saved_sysctl){"ipv4/conf/eth0.7/rp_filter", 2, 0}));
    REQUIRE(ARRAY_PUSH(saved.sysctls, (struct saved_sysctl){"ipv4/../../vm/swappiness", 1, 0}));
    state_save(&saved, &(struct logger){0});

    state_load(&loaded, folder);
    CHECK_EQ(loaded.protocol, 98);
    REQUIRE(loaded.sysctls.count == 1);
    CHECK_TEXT(loaded.sysctls.items[0].name, "ipv4/conf/eth0.7/rp_filter");
    CHECK_EQ(loaded.sysctls.items[0].value, 2);
    state_close(&loaded);

    strcpy(saved.kernel, "another boot");
    state_save(&saved, &(struct logger){0});
    state_load(&loaded, folder);
    CHECK_EQ(loaded.protocol + loaded.sysctls.count, 0);
    CHECK_TEXT(loaded.hosts_file, "/my files/hosts");
    state_close(&loaded);
    state_close(&saved);
    CHECK_EQ(rmdir(folder), 0);
}

/* Or the engine would run its timers, and give up on a neighbour whose answer lies unread. */
TEST(after_a_stall_all_that_waited_is_read_as_of_its_arrival)
{
    static const time_ms stalls_ms[] = {50, 1100};
    uint8_t packet[1];
    static struct keyring no_keys;
    struct router router = {.keyring = &no_keys};
    struct port port = {.iface = &(struct iface){.router = &router}, .instance = router.instances};
    int ends[2];

    REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends) == 0 &&
            set_socket_option(ends[0], SOL_SOCKET, SO_TIMESTAMPNS, 1));
    ev_io_init(&port.socket, port_receive, ends[0], EV_READ);
    port.socket.data = &port;
    for (size_t i = 0; i < ARRAY_SIZE(stalls_ms); i++) {
        router.engine_time = clock_now();
        for (size_t size = 0; size < 3; size++)
            REQUIRE(send(ends[1], "xx", size, 0) >= 0);
        usleep((useconds_t)stalls_ms[i] * 1000);
        port_receive(NULL, &port.socket, EV_READ);
        CHECK(recv(ends[0], packet, 1, 0) < 0);
        CHECK(clock_now() - router.engine_time >= stalls_ms[i] - 2);
    }
    close(ends[0]);
    close(ends[1]);
}

/* Each change rewrites the nftables table, which empties its sets and counters. */
TEST(a_capacity_that_wanders_leaves_the_tripwire_alone)
{
    struct iface cable = {.sample = {.source = PROBE_PROCFS, .capacity_kbps = 100000}};
    struct iface modem = {.sample = {.source = PROBE_FILE, .capacity_kbps = 50000}};
    struct router router = {.ifaces = {&cable, &modem}};

    cable.prober = modem.prober = (struct prober *)&router; /* only tested for NULL */

    uint32_t before = sampling_idle_bytes(&router);

    modem.sample.capacity_kbps = 5000;
    CHECK_EQ(sampling_idle_bytes(&router), before);
    cable.sample.capacity_kbps = 20000;
    CHECK_EQ(sampling_idle_bytes(&router), 16384);
}
