#include "udp.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/pkt_sched.h>
#include <net/ethernet.h>
#include <time.h>
#include <unistd.h>

#include "loop.h"
#include "qolsr/wire.h"

#define BUFFER_BYTES     (1 << 20) /* a bound, not an allocation */
#define UDP_HEADER_BYTES 8

struct addr udp_everyone(enum family family)
{
    struct addr addr;

    addr_parse(family == FAMILY_IPV6 ? OLSR_IPV6_GROUP : "255.255.255.255", &addr);
    return addr;
}

static bool prepare_ipv4(int fd)
{
    /* Broadcasts cannot be told not to loop back, and each would wake us. */
    struct sock_filter drop_looped[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PKTTYPE)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_LOOPBACK, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog filter = {ARRAY_SIZE(drop_looped), drop_looped};

    setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter));
    return set_socket_option(fd, SOL_SOCKET, SO_BROADCAST, 1) &&
           set_socket_option(fd, IPPROTO_IP, IP_TOS, DSCP_CS6 << 2) &&
           set_socket_option(fd, IPPROTO_IP, IP_PKTINFO, 1) &&
           set_socket_option(fd, IPPROTO_IP, IP_TTL, 1);
}

static bool prepare_ipv6(int fd, int ifindex)
{
    struct addr group = udp_everyone(FAMILY_IPV6);
    struct ipv6_mreq membership = {endpoint_of(&group, 0).ipv6.sin6_addr, (unsigned)ifindex};

    return set_socket_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_TCLASS, DSCP_CS6 << 2) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0) &&
           setsockopt(fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, &membership, sizeof(membership)) == 0;
}

int udp_open(const struct netdev *device, enum family family)
{
    union endpoint any = endpoint_of(&(struct addr){.family = (uint8_t)family}, OLSR_PORT);
    int fd = socket(family_to_af(family), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;

    /* Without SO_REUSEADDR: two OLSR daemons on one interface are a fault to report. */
    if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device->name, sizeof(device->name)) ||
        !(family == FAMILY_IPV6 ? prepare_ipv6(fd, device->index) : prepare_ipv4(fd)) ||
        bind(fd, &any.any, sizeof(any))) {
        int cause = errno;

        close(fd);
        errno = cause;
        return -1;
    }

    set_socket_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);

    /* After IP_TOS, which sets a priority of its own. */
    set_socket_option(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL);
    if (!set_socket_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES))
        set_socket_option(fd, SOL_SOCKET, SO_RCVBUF, BUFFER_BYTES);
    return fd;
}

static void attach(struct msghdr *message, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *header = message->msg_control;

    *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(header), data, size);
    message->msg_controllen = CMSG_SPACE(size);
}

int udp_send(int fd, const struct netdev_address *from, const struct addr *to,
             const uint8_t *packet, size_t size)
{
    union endpoint target = endpoint_of(to, OLSR_PORT);
    union endpoint source = endpoint_of(&from->addr, 0);
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))] = {0};
    struct iovec payload = {(void *)packet, size};
    struct msghdr message = {
        .msg_name = &target,
        .msg_namelen = sizeof(target),
        .msg_iov = &payload,
        .msg_iovlen = 1,
        .msg_control = control,
    };

    if (from->addr.family == FAMILY_IPV6) {
        struct in6_pktinfo info = {source.ipv6.sin6_addr, (unsigned)from->index};

        attach(&message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
    } else {
        struct in_pktinfo info = {.ipi_ifindex = from->index, .ipi_spec_dst = source.ipv4.sin_addr};

        attach(&message, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
    }

    /* The setting `broadcast` may name the far end of a tunnel, to which there may be a detour. */
    return sendmsg(fd, &message, MSG_DONTROUTE) < 0 ? errno : 0;
}

static void take_timestamp(struct udp_arrival *arrival, const struct cmsghdr *timestamp)
{
    struct timespec date;

    memcpy(&date, CMSG_DATA(timestamp), sizeof(date));
    arrival->date_us = timespec_us(&date);
    clock_gettime(CLOCK_REALTIME, &date);
    arrival->waited_us = MAX(timespec_us(&date) - arrival->date_us, 0);
}

static bool is_to_all_ones(const struct cmsghdr *packet_info)
{
    struct in_pktinfo info;

    memcpy(&info, CMSG_DATA(packet_info), sizeof(info));
    return info.ipi_addr.s_addr == INADDR_BROADCAST;
}

ssize_t udp_receive(int fd, uint8_t packet[UDP_MAX_PAYLOAD], struct udp_arrival *arrival)
{
    union endpoint from = {0};
    _Alignas(struct cmsghdr) uint8_t
        control[CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(struct in_pktinfo))];
    struct iovec payload = {packet, UDP_MAX_PAYLOAD};
    struct msghdr message = {
        .msg_name = &from,
        .msg_namelen = sizeof(from),
        .msg_iov = &payload,
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };
    ssize_t size = recvmsg(fd, &message, 0);

    *arrival = (struct udp_arrival){.source = endpoint_addr(&from)};
    if (size < 0)
        return size;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(&message); item; item = CMSG_NXTHDR(&message, item)) {
        if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_TIMESTAMPNS)
            take_timestamp(arrival, item);
        else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO)
            arrival->to_all_ones = is_to_all_ones(item);
    }
    return size;
}

/* Unicast goes by a packet socket: an IPv6 socket cannot be told to ignore the routes. */

static void put_u16(uint8_t field[2], size_t value)
{
    field[0] = (uint8_t)(value >> 8);
    field[1] = (uint8_t)value;
}

size_t udp_build(uint8_t packet[UDP_MAX_HEADERS + UDP_MAX_UNICAST],
                 const struct udp_unicast *unicast)
{
    /* Each header as far as the addresses, with a hop limit of 1. */
    const uint8_t tos = (uint8_t)(unicast->dscp << 2);
    const uint8_t ipv4[12] = {0x45, tos, [6] = 0x40, [8] = 1, IPPROTO_UDP};
    const uint8_t ipv6[8] = {0x60 | tos >> 4, (uint8_t)(tos << 4), [6] = IPPROTO_UDP, 1};
    bool is_ipv6 = unicast->to.family == FAMILY_IPV6;
    size_t width = family_size(unicast->to.family), length = UDP_HEADER_BYTES + unicast->size;
    uint8_t *addresses =
        is_ipv6 ? mempcpy(packet, ipv6, sizeof(ipv6)) : mempcpy(packet, ipv4, sizeof(ipv4));
    uint8_t *udp =
        mempcpy(mempcpy(addresses, unicast->from.bytes, width), unicast->to.bytes, width);
    size_t header_size = (size_t)(udp - packet);

    put_u16(udp, OLSR_PORT);
    put_u16(udp + 2, OLSR_PORT);
    put_u16(udp + 4, length);
    put_u16(udp + 6, 0);
    if (unicast->size)
        memcpy(udp + UDP_HEADER_BYTES, unicast->payload, unicast->size);
    put_checksum(udp + 6, IPPROTO_UDP + (uint32_t)length, addresses, 2 * width + length);
    if (is_ipv6) {
        put_u16(packet + 4, length);
    } else {
        put_u16(packet + 2, header_size + length);
        put_checksum(packet + 10, 0, packet, header_size);
    }
    return header_size + length;
}

int udp_open_unicast(void)
{
    /* Of protocol 0, so it receives nothing. */
    int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    /* One interface's full queue must leave room for the others' packets. */
    if (fd >= 0)
        set_socket_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES);
    return fd;
}

int udp_send_unicast(int fd, const struct udp_unicast *unicast)
{
    uint8_t packet[UDP_MAX_HEADERS + UDP_MAX_UNICAST];
    struct sockaddr_ll to = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(unicast->to.family == FAMILY_IPV6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
        .sll_ifindex = unicast->ifindex,
        .sll_halen = unicast->mac ? MAC_SIZE : 0,
    };

    if (unicast->size > UDP_MAX_UNICAST)
        return EMSGSIZE;
    if (unicast->mac)
        memcpy(to.sll_addr, unicast->mac, MAC_SIZE);
    set_socket_option(fd, SOL_SOCKET, SO_PRIORITY, (int)unicast->priority);

    size_t size = udp_build(packet, unicast);

    return sendto(fd, packet, size, 0, (const struct sockaddr *)&to, sizeof(to)) < 0 ? errno : 0;
}
