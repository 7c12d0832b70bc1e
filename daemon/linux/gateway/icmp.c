#include "icmp.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <unistd.h>

#define HEADER_SIZE      8
#define QUOTED_BYTES     512
#define IPV4_HEADER_SIZE 20
#define IPV6_HEADER_SIZE 40

/* From linux/icmp.h, which cannot be included beside the C library's headers. */
#define ICMP_FILTER 1

int icmp_open(enum family family, const char *iface)
{
    bool ipv6 = family == FAMILY_IPV6;
    int fd = socket(family_to_af(family), SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
                    ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
    struct icmp6_filter filter;

    if (fd < 0)
        return -1;
    ICMP6_FILTER_SETBLOCKALL(&filter);
    ICMP6_FILTER_SETPASS(ICMP6_ECHO_REPLY, &filter);
    if (ipv6)
        setsockopt(fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter));
    else
        set_socket_option(fd, SOL_RAW, ICMP_FILTER, ~(1 << ICMP_ECHOREPLY));
    if (iface && setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, iface, (socklen_t)strlen(iface))) {
        close(fd);
        return -1;
    }
    return fd;
}

static void send_message(int fd, const struct addr *to, uint8_t *message, size_t size)
{
    union endpoint endpoint = endpoint_of(to, 0);

    /* The kernel works out ICMPv6's checksum itself. */
    if (to->family == FAMILY_IPV4)
        put_checksum(message + 2, 0, message, size);
    sendto(fd, message, size, 0, &endpoint.any, sizeof(endpoint));
}

void icmp_send_echo(int fd, const struct addr *to, uint16_t sequence,
                    const uint8_t token[ICMP_TOKEN_SIZE])
{
    uint8_t message[HEADER_SIZE + ICMP_TOKEN_SIZE] = {
        [0] = to->family == FAMILY_IPV6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO,
        [4] = token[0],
        [5] = token[1],
        [6] = (uint8_t)(sequence >> 8),
        [7] = (uint8_t)sequence,
    };

    memcpy(message + HEADER_SIZE, token, ICMP_TOKEN_SIZE);
    send_message(fd, to, message, sizeof(message));
}

enum echo_result icmp_receive_echo(int fd, enum family family, const uint8_t token[ICMP_TOKEN_SIZE])
{
    uint8_t packet[128] = {0};
    ssize_t size = recv(fd, packet, sizeof(packet), 0);

    if (size < 0)
        return ECHO_NOTHING;

    /* Only IPv4 hands over its header. */
    size_t start = family == FAMILY_IPV6 ? 0 : (size_t)(packet[0] & 0x0f) * 4;
    bool answered = (size_t)size == start + HEADER_SIZE + ICMP_TOKEN_SIZE &&
                    packet[start] == (family == FAMILY_IPV6 ? ICMP6_ECHO_REPLY : ICMP_ECHOREPLY) &&
                    memcmp(packet + start + HEADER_SIZE, token, ICMP_TOKEN_SIZE) == 0;

    return answered ? ECHO_ANSWERED : ECHO_FOREIGN;
}

bool ip_summarise(const uint8_t *packet, size_t size, struct ip_summary *summary)
{
    bool unanswerable;

    if (size >= IPV4_HEADER_SIZE && packet[0] >> 4 == 4) {
        size_t start = (size_t)(packet[0] & 0x0f) * 4;
        bool later_fragment = (packet[6] & 0x1f) || packet[7];

        summary->source = addr_from_bytes(FAMILY_IPV4, packet + 12);
        summary->destination = addr_from_bytes(FAMILY_IPV4, packet + 16);
        unanswerable = later_fragment ||
                       (packet[9] == IPPROTO_ICMP && (size <= start || packet[start] != ICMP_ECHO));
    } else if (size >= IPV6_HEADER_SIZE && packet[0] >> 4 == 6) {
        summary->source = addr_from_bytes(FAMILY_IPV6, packet + 8);
        summary->destination = addr_from_bytes(FAMILY_IPV6, packet + 24);
        unanswerable =
            packet[6] == IPPROTO_ICMPV6 &&
            (size == IPV6_HEADER_SIZE || !(packet[IPV6_HEADER_SIZE] & ICMP6_INFOMSG_MASK));
    } else {
        return false;
    }
    summary->answerable = !unanswerable && addr_is_routable(&summary->source) &&
                          addr_is_routable(&summary->destination);
    return true;
}

void icmp_send_unreachable(int fd, const uint8_t *packet, size_t size)
{
    uint8_t message[HEADER_SIZE + QUOTED_BYTES] = {0}; /* code 0 is "no route" in both families */
    size_t quoted = MIN(size, QUOTED_BYTES);
    struct ip_summary summary;

    if (!ip_summarise(packet, size, &summary) || !summary.answerable)
        return;
    message[0] = summary.source.family == FAMILY_IPV6 ? ICMP6_DST_UNREACH : ICMP_DEST_UNREACH;
    memcpy(message + HEADER_SIZE, packet, quoted);
    send_message(fd, &summary.source, message, HEADER_SIZE + quoted);
}
