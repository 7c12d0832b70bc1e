/* Requests, dumps and notifications over netlink. Errors are errno values; 0 is success. */
#ifndef QOLSR_NETLINK_H
#define QOLSR_NETLINK_H

#include <linux/rtnetlink.h>

#include "daemon/linux/inet.h"
#include "qolsr/netlink.h"

/* NULL, with errno set, on failure. Free it with nl_socket_free(). */
struct nl_sock *netlink_open(int protocol);

/* A socket for notifications, but for those that `own` causes. The groups end with a 0. */
struct nl_sock *netlink_listen(int protocol, const int *groups, const struct nl_sock *own);

/* A message that starts with the given family header; NULL when memory is short. */
struct nl_msg *netlink_message(int type, int flags, const void *header, size_t size);

/* Sends and frees a message, which may be NULL, and waits for the verdict. */
int netlink_request(struct nl_sock *sock, struct nl_msg *message);

/* Attributes. One that is absent or too short reads as `absent`, or an address of no family. */
uint32_t netlink_u32(const struct nlattr *attribute, uint32_t absent);
struct addr netlink_addr(const struct nlattr *attribute, enum family family);
struct nlattr *netlink_nested(const struct nlattr *outer, int type); /* either may be NULL */
bool netlink_put_addr(struct nl_msg *message, int type, const struct addr *addr);

#endif
