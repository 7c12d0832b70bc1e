#include "netlink.h"

#include <errno.h>
#include <linux/filter.h>

#include "daemon/linux/loop.h"

/* The kernel cuts a dump to the reader's buffer, and no single message of ours comes near this. */
#define RECEIVE_BYTES 16384

/* libnl's default is too small for our largest nftables transaction. */
#define SOCKET_BYTES 196608

union datagram {
    struct nlmsghdr first;
    uint8_t bytes[RECEIVE_BYTES];
};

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

/* The size of the next datagram from the kernel, or minus an error. */
static int receive(struct nl_sock *sock, union datagram *datagram)
{
    struct sockaddr_nl from = {0};
    socklen_t from_size = sizeof(from);
    ssize_t size = recvfrom(nl_socket_get_fd(sock), datagram, sizeof(*datagram), MSG_TRUNC,
                            (struct sockaddr *)&from, &from_size);

    if (size < 0)
        return -errno;
    if (size > RECEIVE_BYTES)
        return -EMSGSIZE;
    return from.nl_pid == 0 ? (int)size : 0;
}

bool netlink_drain(struct nl_sock *sock, netlink_visitor *visit, void *context)
{
    union datagram datagram;
    bool whole = true;

    for (int i = 0; i < READ_BURST; i++) {
        int size = receive(sock, &datagram);

        if (size == -EAGAIN)
            break;
        whole &= size >= 0;
        for (struct nlmsghdr *message = &datagram.first; nlmsg_ok(message, size);
             message = nlmsg_next(message, &size))
            visit(context, message);
    }
    return whole;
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

/* libnl's own receiver folds distinct errors into one, and allocates for each message. */
static int await_verdict(struct nl_sock *sock, uint32_t sequence, netlink_visitor *visit,
                         void *context)
{
    union datagram datagram;
    bool interrupted = false;
    int size;

    while ((size = receive(sock, &datagram)) >= 0) {
        for (struct nlmsghdr *message = &datagram.first; nlmsg_ok(message, size);
             message = nlmsg_next(message, &size)) {
            if (message->nlmsg_seq != sequence)
                continue;
            interrupted |= (message->nlmsg_flags & NLM_F_DUMP_INTR) != 0;
            if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE) {
                int verdict = 0;

                memcpy(&verdict, nlmsg_data(message),
                       MIN(sizeof(verdict), (size_t)nlmsg_datalen(message)));
                return verdict ? -verdict : interrupted ? EINTR : 0;
            }
            if (visit)
                visit(context, message);
        }
    }
    /* Read the rest, or the unfinished dump would make the kernel refuse the next. */
    for (int rest = size; rest >= 0 || rest == -EMSGSIZE;)
        rest = receive(sock, &datagram);
    return -size;
}

int netlink_dump(struct nl_sock *sock, struct nl_msg *message, netlink_visitor *visit,
                 void *context)
{
    if (!message)
        return ENOMEM;

    int result = nl_send_auto(sock, message) < 0
                     ? EIO
                     : await_verdict(sock, nlmsg_hdr(message)->nlmsg_seq, visit, context);

    nlmsg_free(message);
    return result;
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

bool netlink_put_addr(struct nl_msg *message, int type, const struct addr *addr)
{
    return nla_put(message, type, (int)family_size(addr->family), addr->bytes) == 0;
}
