/* Control traffic as a pcap file, dressed in the headers that it would have on a real link. */
#include <errno.h>
#include <pcap/pcap.h>

#include "qolsr/checksum.h"
#include "qolsr/cursor.h"
#include "qolsr/sim.h"

#define SNAP_BYTES   65535
#define PROTOCOL_UDP 17
#define IPV4_BYTES   20
#define UDP_BYTES    8
#define TOS_CS6      0xc0

struct sim_capture {
    pcap_t *pcap;
    pcap_dumper_t *dumper;
    const char *path;
    int write_errno;
    uint8_t frame[SNAP_BYTES];
};

static void put_mac(struct writer *out, uint32_t node)
{
    put_u32(out, 0x02000000);
    put_u16(out, node + 1);
}

static void put_ethernet(struct writer *out, const struct sim_packet *packet, bool ipv6)
{
    if (packet->destination.family)
        put_mac(out, packet->receiver);
    else
        put_bytes(out, ipv6 ? "\x33\x33\0\0\0\x6d" : "\xff\xff\xff\xff\xff\xff", 6);
    put_mac(out, packet->sender);
    put_u16(out, ipv6 ? 0x86dd : 0x0800);
}

/* In both families the two addresses end the header. */
static void put_ip(struct writer *out, const struct sim_packet *packet, bool ipv6)
{
    uint8_t *start = out->data + out->size;
    struct addr destination = packet->destination;

    if (!destination.family)
        addr_parse(ipv6 ? OLSR_IPV6_GROUP : "255.255.255.255", &destination);
    if (ipv6) {
        put_u32(out, 0x60000000 | TOS_CS6 << 20);
        put_u16(out, UDP_BYTES + packet->size);
        put_bytes(out, (uint8_t[]){PROTOCOL_UDP, 1}, 2);
    } else {
        put_u16(out, 0x4500 | TOS_CS6);
        put_u16(out, IPV4_BYTES + UDP_BYTES + packet->size);
        put_bytes(out, (uint8_t[]){0, 0, 0x40, 0, 1, PROTOCOL_UDP, 0, 0}, 8);
    }
    put_addr(out, &packet->source);
    put_addr(out, &destination);
    if (!ipv6)
        put_checksum(start + 10, 0, start, IPV4_BYTES);
}

static void put_udp(struct writer *out, const struct sim_packet *packet)
{
    uint8_t *start = out->data + out->size;
    size_t size = UDP_BYTES + packet->size, address_bytes = 2 * family_size(packet->source.family);

    put_u16(out, OLSR_PORT);
    put_u16(out, OLSR_PORT);
    put_u16(out, size);
    put_u16(out, 0);
    put_bytes(out, packet->data, packet->size);
    if (!out->overrun)
        put_checksum(start + 6, (uint32_t)(PROTOCOL_UDP + size), start - address_bytes,
                     address_bytes + size);
}

void sim_capture_packet(void *context, const struct sim_packet *packet)
{
    struct sim_capture *capture = context;
    struct writer out = {.data = capture->frame, .room = sizeof(capture->frame)};
    bool ipv6 = packet->source.family == FAMILY_IPV6;

    put_ethernet(&out, packet, ipv6);
    put_ip(&out, packet, ipv6);
    put_udp(&out, packet);

    struct pcap_pkthdr header = {
        .ts = {(time_t)(packet->at / 1000), (suseconds_t)(packet->at % 1000 * 1000)},
        .caplen = (bpf_u_int32)out.size,
        .len = (bpf_u_int32)out.size,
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
