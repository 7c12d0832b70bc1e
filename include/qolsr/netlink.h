/* Reading what the kernel says over netlink, in any of its protocols. */
#ifndef QOLSR_NETLINK_REPLY_H
#define QOLSR_NETLINK_REPLY_H

#include <netlink/msg.h>
#include <netlink/netlink.h>

#include "qolsr/base.h"

typedef void netlink_visitor(void *context, struct nlmsghdr *message);

/*
 * Sends and frees a request, which may be NULL, and shows each reply to `visit`, which may be NULL
 * too. Returns an errno value: EINTR if a dumped table changed meanwhile, so that entries may have
 * been missed.
 */
int netlink_dump(struct nl_sock *sock, struct nl_msg *message, netlink_visitor *visit,
                 void *context);

/* Takes waiting notifications. False if some were lost. */
bool netlink_drain(struct nl_sock *sock, netlink_visitor *visit, void *context);

#endif
