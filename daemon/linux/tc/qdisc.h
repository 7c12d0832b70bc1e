/* The HTB tree that puts control packets first, then real time. Errors are errno values. */
#ifndef QOLSR_QDISC_H
#define QOLSR_QDISC_H

#include "daemon/linux/netlink/netlink.h"

/* tc writes these as 698: and 698:10. HTB takes a packet's class from its priority. */
#define QDISC_HANDLE      0x06980000U
#define QDISC_CONTROL     (QDISC_HANDLE | 0x10)
#define QDISC_REALTIME    (QDISC_HANDLE | 0x20)
#define QDISC_BEST_EFFORT (QDISC_HANDLE | 0x30)

/* The root of an interface that has more than the kernel's default queues. */
struct qdisc_root {
    int ifindex;
    bool ours;
    char kind[16];
};

typedef ARRAY(struct qdisc_root) qdisc_roots;

/* Fills in an empty list, to be freed whatever the result. */
int qdisc_list(struct nl_sock *sock, qdisc_roots *roots);

/* Puts an empty tree in the place of the present root. */
int qdisc_create(struct nl_sock *sock, int ifindex);
int qdisc_remove(struct nl_sock *sock, int ifindex);

/* Replaces the filters that make packets of these code points real-time, whatever their priority.
 */
int qdisc_sort_by_dscp(struct nl_sock *sock, int ifindex, uint64_t realtime_dscp);

/* Adds or changes all classes and their queues. */
int qdisc_configure(struct nl_sock *sock, int ifindex, uint32_t mtu, uint32_t capacity_kbps,
                    uint32_t best_effort_kbps);

/* Changes the ceiling of best effort alone. */
int qdisc_limit(struct nl_sock *sock, int ifindex, uint32_t capacity_kbps,
                uint32_t best_effort_kbps);

struct qdisc_load {
    uint64_t best_effort_bytes; /* sent so far */
    uint32_t realtime_backlog_bytes;
};

int qdisc_read_load(struct nl_sock *sock, int ifindex, struct qdisc_load *load);

#endif
