/* Control traffic as a pcap file, dressed in the headers that it would have on a real link. */
#include <errno.h>
#include <pcap/pcap.h>

#include "qolsr/checksum.h"
#include "qolsr/sim.h"

#define SNAP_BYTES   65535
#define PROTOCOL_UDP 17
#define UDP_BYTES    8
#define TOS_CS6      0xc0

struct sim_capture {
    pcap_t *pcap;
    pcap_dumper_t *dumper;
    const char *path;
    int write_errno;
    uint8_t frame[SNAP_BYTES];
};

static uint8_t *put_bytes(uint8_t *at, const void *bytes, size_t size)
{
    return mempcpy(at, bytes, size);
}

static uint8_t *put_16(uint8_t *at, size_t value)
{
    return put_bytes(at, (uint8_t[]){(uint8_t)(value >> 8), (uint8_t)value}, 2);
}

static uint8_t *put_mac(uint8_t *at, uint32_t node)
{
    return put_16(put_bytes(at, "\x02\0\0\0", 4), node + 1);
}

static uint8_t *put_ethernet(uint8_t *at, const struct sim_packet *packet, bool ipv6)
{
    if (packet->destination.family)
        at = put_mac(at, packet->receiver);
    else
        at = put_bytes(at, ipv6 ? "\x33\x33\0\0\0\x6d" : "\xff\xff\xff\xff\xff\xff", 6);
    return put_16(put_mac(at, packet->sender), ipv6 ? 0x86dd : 0x0800);
}

static uint8_t *put_ipv4(uint8_t *start, const struct addr ends[2], size_t udp_size)
{
    uint8_t *at = put_16(start, 0x4500 | TOS_CS6);

    at = put_16(at, 20 + udp_size);
    at = put_bytes(at, (uint8_t[]){0, 0, 0x40, 0, 1, PROTOCOL_UDP, 0, 0}, 8);
    at = put_bytes(at, ends[0].bytes, 4);
    at = put_bytes(at, ends[1].bytes, 4);
    put_checksum(start + 10, 0, start, 20);
    return at;
}

static uint8_t *put_ipv6(uint8_t *at, const struct addr ends[2], size_t udp_size)
{
    at = put_16(put_16(at, 0x6000 | TOS_CS6 << 4), 0);
    at = put_16(at, udp_size);
    at = put_bytes(at, (uint8_t[]){PROTOCOL_UDP, 1}, 2);
    at = put_bytes(at, ends[0].bytes, 16);
    return put_bytes(at, ends[1].bytes, 16);
}

void sim_capture_packet(void *context, const struct sim_packet *packet)
{
    struct sim_capture *capture = context;
    bool ipv6 = packet->source.family == FAMILY_IPV6;
    size_t udp_size = UDP_BYTES + packet->size;
    struct addr ends[2] = {packet->source, packet->destination};

    if (!ends[1].family)
        addr_parse(ipv6 ? OLSR_IPV6_GROUP : "255.255.255.255", &ends[1]);

    uint8_t *ip = put_ethernet(capture->frame, packet, ipv6);
    uint8_t *udp = (ipv6 ? put_ipv6 : put_ipv4)(ip, ends, udp_size);
    uint8_t *end = put_16(put_16(put_16(put_16(udp, OLSR_PORT), OLSR_PORT), udp_size), 0);

    end = put_bytes(end, packet->data, packet->size);

    /* In both families the two addresses end the IP header. */
    const uint8_t *covered = udp - 2 * family_size(packet->source.family);

    put_checksum(udp + 6, (uint32_t)(PROTOCOL_UDP + udp_size), covered, (size_t)(end - covered));

    struct pcap_pkthdr header = {
        .ts = {(time_t)(packet->at / 1000), (suseconds_t)(packet->at % 1000 * 1000)},
        .caplen = (bpf_u_int32)(end - capture->frame),
        .len = (bpf_u_int32)(end - capture->frame),
    };

    pcap_dump((u_char *)capture->dumper, &header, capture->frame);
    if (!capture->write_errno && ferror(pcap_dump_file(capture->dumper)))
        capture->write_errno = errno;
}

struct sim_capture *sim_capture_open(const char *path, struct error *error)
{
    struct sim_capture *capture = calloc(1, sizeof(*capture));

    if (!capture || !(capture->pcap = pcap_open_dead(DLT_EN10MB, SNAP_BYTES))) {
        error_set(error, "out of memory");
    } else if (!(capture->dumper = pcap_dump_open(capture->pcap, path))) {
        error_set(error, "%s", pcap_geterr(capture->pcap));
        pcap_close(capture->pcap);
    } else {
        capture->path = path;
        return capture;
    }
    free(capture);
    return NULL;
}

bool sim_capture_close(struct sim_capture *capture, struct error *error)
{
    if (pcap_dump_flush(capture->dumper) != 0 && !capture->write_errno)
        capture->write_errno = errno;

    bool ok = !capture->write_errno ||
              error_set(error, "%s: %s", capture->path, strerror(capture->write_errno));

    pcap_dump_close(capture->dumper);
    pcap_close(capture->pcap);
    free(capture);
    return ok;
}
