#include "udp.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/pkt_sched.h>
#include <time.h>
#include <unistd.h>

#include "qolsr/wire.h"

#define TOS_CS6              0xc0
#define RECEIVE_BUFFER_BYTES (1 << 20) /* a bound, not an allocation */

static struct addr destination_for(enum family family)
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
           set_socket_option(fd, IPPROTO_IP, IP_TOS, TOS_CS6) &&
           set_socket_option(fd, IPPROTO_IP, IP_TTL, 1);
}

static bool prepare_ipv6(int fd, int ifindex)
{
    struct addr group = destination_for(FAMILY_IPV6);
    struct ipv6_mreq membership = {endpoint_of(&group, 0).ipv6.sin6_addr, (unsigned)ifindex};

    return set_socket_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_TCLASS, TOS_CS6) &&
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
    if (!set_socket_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES))
        set_socket_option(fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER_BYTES);
    return fd;
}

static void attach(struct msghdr *message, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *header = message->msg_control;

    *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(header), data, size);
    message->msg_controllen = CMSG_SPACE(size);
}

int udp_send(int fd, const struct netdev_address *from, const uint8_t *packet, size_t size)
{
    struct addr group =
        from->broadcast.family ? from->broadcast : destination_for(from->addr.family);
    union endpoint to = endpoint_of(&group, OLSR_PORT);
    union endpoint source = endpoint_of(&from->addr, 0);
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))] = {0};
    struct iovec payload = {(void *)packet, size};
    struct msghdr message = {
        .msg_name = &to,
        .msg_namelen = sizeof(to),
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
    return sendmsg(fd, &message, 0) < 0 ? errno : 0;
}

static time_ms age_ms(struct msghdr *message)
{
    const struct cmsghdr *header = CMSG_FIRSTHDR(message);
    struct timespec arrival, now;

    if (!header || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_TIMESTAMPNS)
        return 0;
    memcpy(&arrival, CMSG_DATA(header), sizeof(arrival));
    clock_gettime(CLOCK_REALTIME, &now);

    time_ms age = (((time_ms)now.tv_sec - arrival.tv_sec) * 1000000 +
                   (now.tv_nsec - arrival.tv_nsec) / 1000) /
                  1000;

    return MAX(age, 0);
}

ssize_t udp_receive(int fd, uint8_t packet[UDP_MAX_PAYLOAD], struct addr *source,
                    time_ms *waited_ms)
{
    union endpoint from = {0};
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct timespec))];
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

    *source = endpoint_addr(&from);
    *waited_ms = size < 0 ? 0 : age_ms(&message);
    return size;
}

size_t udp_build_empty(uint8_t packet[UDP_EMPTY_MAX_BYTES], const struct addr *from,
                       const struct addr *to)
{
    static const uint8_t udp[8] = {
        OLSR_PORT >> 8, OLSR_PORT & 0xff, OLSR_PORT >> 8, OLSR_PORT & 0xff, 0, sizeof(udp)};
    static const uint8_t ipv4[12] = {0x45, [3] = 20 + sizeof(udp), [6] = 0x40, [8] = 1,
                                     IPPROTO_UDP};
    static const uint8_t ipv6[8] = {0x60, [5] = sizeof(udp), IPPROTO_UDP, 1};
    bool is_ipv6 = to->family == FAMILY_IPV6;
    size_t start = is_ipv6 ? sizeof(ipv6) : sizeof(ipv4), width = family_size(to->family);
    size_t size = start + 2 * width + sizeof(udp);

    memcpy(packet, is_ipv6 ? ipv6 : ipv4, start);
    memcpy(packet + start, from->bytes, width);
    memcpy(packet + start + width, to->bytes, width);
    memcpy(packet + start + 2 * width, udp, sizeof(udp));

    /* IPv4 needs a checksum of its header, and IPv6 one of UDP's with the addresses. */
    if (is_ipv6)
        put_checksum(packet + size - 2, IPPROTO_UDP + sizeof(udp), packet + start, size - start);
    else
        put_checksum(packet + 10, 0, packet, size - sizeof(udp));
    return size;
}
