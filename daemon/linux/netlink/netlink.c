#include "netlink.h"

#include <errno.h>
#include <linux/filter.h>

/* libnl's default is too small for our largest nftables transaction. */
#define SOCKET_BYTES 196608

struct nl_sock *netlink_open(int protocol)
{
    struct nl_sock *sock = nl_socket_alloc();

    /* The kernel answers within the send, so there is never anything to wait for. */
    if (sock && nl_connect(sock, protocol) == 0 && nl_socket_set_nonblocking(sock) == 0 &&
        nl_socket_set_buffer_size(sock, SOCKET_BYTES, SOCKET_BYTES) == 0)
        return sock;

    int cause = errno;

    nl_socket_free(sock);
    errno = cause;
    return NULL;
}

struct nl_sock *netlink_listen(int protocol, const int *groups, const struct nl_sock *own)
{
    struct sock_filter drop_own[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_pid)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohl(nl_socket_get_local_port(own)), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog filter = {ARRAY_SIZE(drop_own), drop_own};
    struct nl_sock *sock = netlink_open(protocol);

    if (!sock)
        return NULL;
    if (setsockopt(nl_socket_get_fd(sock), SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter))) {
        nl_socket_free(sock);
        return NULL;
    }
    /* A kernel that lacks a group has nothing to tell in it. */
    for (; *groups; groups++)
        nl_socket_add_membership(sock, *groups);
    return sock;
}

struct nl_msg *netlink_message(int type, int flags, const void *header, size_t size)
{
    struct nl_msg *message = nlmsg_alloc_simple(type, flags);

    if (message && nlmsg_append(message, (void *)header, size, NLMSG_ALIGNTO) < 0) {
        nlmsg_free(message);
        return NULL;
    }
    return message;
}

int netlink_request(struct nl_sock *sock, struct nl_msg *message)
{
    return netlink_dump(sock, message, NULL, NULL);
}

uint32_t netlink_u32(const struct nlattr *attribute, uint32_t absent)
{
    return attribute && nla_len(attribute) >= (int)sizeof(uint32_t) ? nla_get_u32(attribute)
                                                                    : absent;
}

struct addr netlink_addr(const struct nlattr *attribute, enum family family)
{
    if (!attribute || family == FAMILY_NONE || nla_len(attribute) != (int)family_size(family))
        return (struct addr){0};
    return addr_from_bytes(family, nla_data(attribute));
}

struct nlattr *netlink_nested(const struct nlattr *outer, int type)
{
    return outer ? nla_find(nla_data(outer), nla_len(outer), type) : NULL;
}

bool netlink_put_addr(struct nl_msg *message, int type, const struct addr *addr)
{
    return nla_put(message, type, (int)family_size(addr->family), addr->bytes) == 0;
}
