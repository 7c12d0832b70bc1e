#include "datagram.h"

#include <linux/if_ether.h>
#include <netinet/in.h>
#include <pcap/dlt.h>

#include "qolsr/cursor.h"
#include "qolsr/wire.h"

#define UDP_HEADER_SIZE 8

/* These two look ahead without moving, and give zeroes beyond the end. */
static unsigned byte_at(const struct reader *rest, size_t offset)
{
    return offset < rest->left ? rest->data[offset] : 0;
}

static unsigned word_at(const struct reader *rest, size_t offset)
{
    return byte_at(rest, offset) << 8 | byte_at(rest, offset + 1);
}

static bool skip(struct reader *rest, size_t count)
{
    return !get_part(rest, count).overrun;
}

/* Moves past a header that has an EtherType, and any VLAN tags. False unless IP follows. */
static bool skip_typed(struct reader *rest, size_t type_offset, size_t header_size)
{
    unsigned type = word_at(rest, type_offset);

    if (!skip(rest, header_size))
        return false;
    while (type == ETH_P_8021Q || type == ETH_P_8021AD || type == ETH_P_QINQ1) {
        type = word_at(rest, 2);
        if (!skip(rest, 4))
            return false;
    }
    return type == ETH_P_IP || type == ETH_P_IPV6;
}

/* Addresses, QoS, padding and mesh control vary in size; LLC's header marks their end. */
static bool skip_wifi(struct reader *rest)
{
    static const uint8_t llc[] = {0xaa, 0xaa, 0x03, 0, 0, 0};
    bool is_data = (byte_at(rest, 0) & 0x0c) == 0x08, is_protected = byte_at(rest, 1) & 0x40;

    for (size_t at = 24; is_data && !is_protected && at <= 72 && at + 8 <= rest->left; at += 2)
        if (memcmp(rest->data + at, llc, sizeof(llc)) == 0)
            return skip_typed(rest, at + sizeof(llc), at + 8);
    return false;
}

static bool skip_link(int link_type, struct reader *rest)
{
    switch (link_type) {
    case DLT_EN10MB:
        return skip_typed(rest, 12, 14);
    case DLT_LINUX_SLL:
        return skip_typed(rest, 14, 16);
    case DLT_LINUX_SLL2:
        return skip_typed(rest, 0, 20);
    case DLT_IEEE802_11_RADIO:
        return skip(rest, byte_at(rest, 2) | byte_at(rest, 3) << 8) && skip_wifi(rest);
    case DLT_IEEE802_11:
        return skip_wifi(rest);
    case DLT_NULL:
    case DLT_LOOP:
        return skip(rest, 4);
    default:
        return true;
    }
}

bool datagram_link_is_known(int link_type)
{
    static const int known[] = {
        DLT_EN10MB,     DLT_LINUX_SLL, DLT_LINUX_SLL2, DLT_IEEE802_11_RADIO,
        DLT_IEEE802_11, DLT_NULL,      DLT_LOOP,       DLT_RAW,
        DLT_IPV4,       DLT_IPV6,
    };

    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        if (known[i] == link_type)
            return true;
    return false;
}

static const char fragmented[] = "the datagram is in fragments, and this is only the first";

static bool skip_ipv4(struct reader *rest, struct datagram *datagram)
{
    size_t header_size = (size_t)(byte_at(rest, 0) & 0x0f) * 4;
    unsigned fragment = word_at(rest, 6);

    if (rest->left < 20 || header_size < 20 || rest->data[9] != IPPROTO_UDP || fragment & 0x1fff)
        return false;
    datagram->source = addr_from_bytes(FAMILY_IPV4, rest->data + 12);
    datagram->destination = addr_from_bytes(FAMILY_IPV4, rest->data + 16);
    datagram->problem = fragment & 0x2000 ? fragmented : NULL;
    return skip(rest, header_size);
}

static bool skip_ipv6(struct reader *rest, struct datagram *datagram)
{
    unsigned next = byte_at(rest, 6);

    if (rest->left < 40)
        return false;
    datagram->source = addr_from_bytes(FAMILY_IPV6, rest->data + 8);
    datagram->destination = addr_from_bytes(FAMILY_IPV6, rest->data + 24);
    skip(rest, 40);
    while (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS ||
           next == IPPROTO_FRAGMENT) {
        if (next == IPPROTO_FRAGMENT && word_at(rest, 2) >> 3)
            return false;
        if (next == IPPROTO_FRAGMENT && word_at(rest, 2) & 1)
            datagram->problem = fragmented;
        next = byte_at(rest, 0);
        if (!skip(rest, ((size_t)byte_at(rest, 1) + 1) * 8))
            return false;
    }
    return next == IPPROTO_UDP;
}

bool datagram_find(int link_type, const uint8_t *frame, size_t size, struct datagram *datagram)
{
    struct reader rest = {frame, size, false};

    *datagram = (struct datagram){0};
    if (!skip_link(link_type, &rest))
        return false;

    unsigned version = byte_at(&rest, 0) >> 4;

    if (!(version == 4 ? skip_ipv4(&rest, datagram) : version == 6 && skip_ipv6(&rest, datagram)))
        return false;
    if (word_at(&rest, 0) != OLSR_PORT && word_at(&rest, 2) != OLSR_PORT)
        return false;

    size_t length = word_at(&rest, 4);

    if (!datagram->problem && MAX(length, UDP_HEADER_SIZE) > rest.left)
        datagram->problem = "the frame ends before the datagram does; capture with tcpdump -s 0";
    if (!datagram->problem && length < UDP_HEADER_SIZE)
        datagram->problem = "the UDP length is below that of its header";
    if (!datagram->problem) {
        datagram->payload = rest.data + UDP_HEADER_SIZE;
        datagram->size = length - UDP_HEADER_SIZE;
    }
    return true;
}
