#include "qolsr/netlink.h"

#include <errno.h>

/* The kernel cuts a dump to the reader's buffer, and sizes its other messages to fit this one. */
#define RECEIVE_BYTES 8192

/* Datagrams taken from one socket before the others get their turn. */
#define DRAIN_BURST 64

union datagram {
    struct nlmsghdr first;
    uint8_t bytes[RECEIVE_BYTES];
};

/* The size of the next datagram from the kernel, or minus an error. */
static int receive(struct nl_sock *sock, union datagram *datagram, int flags)
{
    struct sockaddr_nl from = {0};
    socklen_t from_size = sizeof(from);
    ssize_t size;

    do
        size = recvfrom(nl_socket_get_fd(sock), datagram, sizeof(*datagram), MSG_TRUNC | flags,
                        (struct sockaddr *)&from, &from_size);
    while (size < 0 && errno == EINTR);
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

    for (int i = 0; i < DRAIN_BURST; i++) {
        int size = receive(sock, &datagram, MSG_DONTWAIT);

        if (size == -EAGAIN)
            break;
        whole &= size >= 0;
        for (struct nlmsghdr *message = &datagram.first; nlmsg_ok(message, size);
             message = nlmsg_next(message, &size))
            visit(context, message);
    }
    return whole;
}

/* libnl's own receiver folds distinct errors into one, and allocates for each message. */
static int await_verdict(struct nl_sock *sock, uint32_t sequence, netlink_visitor *visit,
                         void *context)
{
    union datagram datagram;
    bool interrupted = false;
    int size;

    while ((size = receive(sock, &datagram, 0)) >= 0) {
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
        rest = receive(sock, &datagram, MSG_DONTWAIT);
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
