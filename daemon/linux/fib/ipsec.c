#include "ipsec.h"

#include <errno.h>
#include <linux/xfrm.h>

static void take_policy(void *context, struct nlmsghdr *message)
{
    struct ipsec *ipsec = context;
    struct xfrm_mark mark = {0};

    nla_memcpy(&mark, nlmsg_find_attr(message, sizeof(struct xfrm_userpolicy_info), XFRMA_MARK),
               sizeof(mark));
    if (mark.m)
        ipsec->outdated |= !ARRAY_PUSH(ipsec->marks, ((struct mark_match){mark.v, mark.m}));
}

static void on_events(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct ipsec *ipsec = watcher->data;

    (void)loop, (void)events;
    recv(watcher->fd, NULL, 0, 0);
    ipsec->outdated = true;
}

bool ipsec_update(struct ipsec *ipsec, struct ev_loop *loop)
{
    if (!ipsec->loop) {
        ipsec->loop = loop;
        ipsec->sock = netlink_open(NETLINK_XFRM);
        ipsec->outdated =
            ipsec->sock && nl_socket_add_membership(ipsec->sock, XFRMNLGRP_POLICY) == 0;
        if (ipsec->outdated)
            watch_start(loop, &ipsec->watcher, nl_socket_get_fd(ipsec->sock), on_events, ipsec);
    }
    if (!ipsec->outdated)
        return false;

    /* A socket of its own, or the dump would swallow notifications. */
    struct nl_sock *sock = netlink_open(NETLINK_XFRM);

    ipsec->outdated = false;
    ipsec->marks.count = 0;
    if (!sock || netlink_dump(sock, nlmsg_alloc_simple(XFRM_MSG_GETPOLICY, NLM_F_DUMP), take_policy,
                              ipsec) == EINTR)
        ipsec->outdated = true;
    nl_socket_free(sock);
    return true;
}

void ipsec_close(struct ipsec *ipsec)
{
    if (ipsec->loop)
        ev_io_stop(ipsec->loop, &ipsec->watcher);
    nl_socket_free(ipsec->sock);
    ARRAY_FREE(ipsec->marks);
}
