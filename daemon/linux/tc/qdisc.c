#include "qdisc.h"

#include <errno.h>
#include <linux/if_ether.h>
#include <netlink/route/class.h>
#include <netlink/route/classifier.h>
#include <netlink/route/cls/u32.h>
#include <netlink/route/qdisc.h>
#include <netlink/route/qdisc/fifo.h>
#include <netlink/route/qdisc/htb.h>

#define TOP_CLASS (QDISC_HANDLE | 1)
#define SPLITTER  0x06990000U

/* Shares of the capacity that a class gets whatever the others send. */
#define CONTROL_PERCENT     5
#define BEST_EFFORT_PERCENT 2

#define FRAME_BYTES  1600
#define HEADER_BYTES 100 /* at the link layer, generously */
#define QUEUE_MS     50

/* Reading */

struct listing {
    qdisc_roots *roots;
    struct qdisc_root root; /* an interface's qdiscs come together, with the root first */
    bool short_of_memory;
};

static void take_qdisc(void *context, struct nlmsghdr *message)
{
    const struct tcmsg *header = nlmsg_data(message);
    const struct nlattr *kind = nlmsg_find_attr(message, sizeof(*header), TCA_KIND);
    struct listing *listing = context;
    struct qdisc_root *root = &listing->root;

    if (!kind || header->tcm_parent == TC_H_INGRESS)
        return;
    if (header->tcm_parent == TC_H_ROOT) {
        root->ifindex = header->tcm_ifindex;
        nla_strlcpy(root->kind, kind, sizeof(root->kind));
        root->ours = header->tcm_handle == QDISC_HANDLE && strcmp(root->kind, "htb") == 0;
    }

    /* The kernel's defaults have no handle, but someone's own may hang below one. */
    if (header->tcm_handle && root->ifindex == header->tcm_ifindex) {
        listing->short_of_memory |= !ARRAY_PUSH(*listing->roots, *root);
        root->ifindex = 0;
    }
}

int qdisc_list(struct nl_sock *sock, qdisc_roots *roots)
{
    struct listing listing = {.roots = roots};
    struct tcmsg all = {0};
    int result = netlink_dump(sock, netlink_message(RTM_GETQDISC, NLM_F_DUMP, &all, sizeof(all)),
                              take_qdisc, &listing);

    return listing.short_of_memory ? ENOMEM : result;
}

static void take_class(void *context, struct nlmsghdr *message)
{
    const struct tcmsg *header = nlmsg_data(message);
    struct qdisc_load *load = context;
    struct tc_stats stats = {0};

    nla_memcpy(&stats, nlmsg_find_attr(message, sizeof(*header), TCA_STATS), sizeof(stats));
    if (header->tcm_handle == QDISC_BEST_EFFORT)
        load->best_effort_bytes = stats.bytes;
    else if (header->tcm_handle == QDISC_REALTIME)
        load->realtime_backlog_bytes = stats.backlog;
}

int qdisc_read_load(struct nl_sock *sock, int ifindex, struct qdisc_load *load)
{
    struct tcmsg header = {.tcm_ifindex = ifindex};

    return netlink_dump(sock, netlink_message(RTM_GETTCLASS, NLM_F_DUMP, &header, sizeof(header)),
                        take_class, load);
}

/* Writing. A message that libnl could not build stays NULL, which netlink_request() reports. */

static bool place(void *object, int ifindex, uint32_t parent, uint32_t handle, const char *kind)
{
    if (!object)
        return false;
    rtnl_tc_set_ifindex(object, ifindex);
    rtnl_tc_set_parent(object, parent);
    if (handle)
        rtnl_tc_set_handle(object, handle);
    return rtnl_tc_set_kind(object, kind) == 0;
}

/* nftables sorts the IP packets, but never sees these. */
static int favour_arp(struct nl_sock *sock, int ifindex)
{
    struct rtnl_cls *filter = rtnl_cls_alloc();
    struct nl_msg *message = NULL;

    if (place(filter, ifindex, QDISC_HANDLE, 0, "u32") &&
        rtnl_u32_add_key_uint32(filter, 0, 0, 0, 0) == 0) {
        rtnl_cls_set_protocol(filter, ETH_P_ARP);
        rtnl_u32_set_classid(filter, QDISC_CONTROL);
        rtnl_u32_set_cls_terminal(filter);
        rtnl_cls_build_add_request(filter, NLM_F_CREATE, &message);
    }
    rtnl_cls_put(filter);
    return netlink_request(sock, message);
}

int qdisc_create(struct nl_sock *sock, int ifindex)
{
    struct rtnl_qdisc *qdisc = rtnl_qdisc_alloc();
    struct nl_msg *message = NULL;

    if (place(qdisc, ifindex, TC_H_ROOT, QDISC_HANDLE, "htb") &&
        rtnl_htb_set_defcls(qdisc, TC_H_MIN(QDISC_BEST_EFFORT)) == 0)
        rtnl_qdisc_build_add_request(qdisc, NLM_F_CREATE | NLM_F_REPLACE, &message);
    rtnl_qdisc_put(qdisc);

    int result = netlink_request(sock, message);

    /* Without the u32 module ARP is best effort, which still has its share. */
    if (result == 0)
        favour_arp(sock, ifindex);
    return result;
}

int qdisc_remove(struct nl_sock *sock, int ifindex)
{
    struct tcmsg root = {
        .tcm_ifindex = ifindex, .tcm_handle = QDISC_HANDLE, .tcm_parent = TC_H_ROOT};

    return netlink_request(sock, netlink_message(RTM_DELQDISC, 0, &root, sizeof(root)));
}

static uint32_t bytes_per_s(uint32_t kbps, unsigned percent)
{
    return (uint32_t)MIN(MAX((uint64_t)kbps * 125 * percent / 100, 1000), INT32_MAX);
}

/* Classes borrow in the order of their numbers. */
static int put_class(struct nl_sock *sock, int ifindex, uint32_t id, uint32_t assured_bytes_per_s,
                     uint32_t ceiling_kbps)
{
    struct rtnl_class *class = rtnl_class_alloc();
    struct nl_msg *message = NULL;
    uint32_t ceiling = bytes_per_s(ceiling_kbps, 100), rate = MIN(assured_bytes_per_s, ceiling);

    if (place(class, ifindex, id == TOP_CLASS ? QDISC_HANDLE : TOP_CLASS, id, "htb") &&
        rtnl_htb_set_prio(class, TC_H_MIN(id) >> 4) == 0) {
        rtnl_htb_set_quantum(class, FRAME_BYTES);
        rtnl_htb_set_rate(class, rate);
        rtnl_htb_set_ceil(class, ceiling);

        /* A millisecond's worth makes up for timers that come late. */
        rtnl_htb_set_rbuffer(class, FRAME_BYTES + rate / 1000);
        rtnl_htb_set_cbuffer(class, FRAME_BYTES + ceiling / 1000);
        rtnl_class_build_add_request(class, NLM_F_CREATE, &message);
    }
    rtnl_class_put(class);
    return netlink_request(sock, message);
}

/* fq_codel if `packets` is 0, and otherwise a plain queue of that length. */
static int put_queue(struct nl_sock *sock, int ifindex, uint32_t class_id, int packets)
{
    struct rtnl_qdisc *qdisc = rtnl_qdisc_alloc();
    struct nl_msg *message = NULL;

    if (place(qdisc, ifindex, class_id, 0, packets ? "pfifo" : "fq_codel") &&
        (!packets || rtnl_qdisc_fifo_set_limit(qdisc, packets) == 0))
        rtnl_qdisc_build_add_request(qdisc, NLM_F_CREATE | NLM_F_REPLACE, &message);
    rtnl_qdisc_put(qdisc);
    return netlink_request(sock, message);
}

/*
 * Offloading merges up to 64 kB of TCP into one packet, which HTB would send as one burst. TBF cuts
 * up what exceeds its bucket, and at this rate does nothing else. libnl cannot state such a rate.
 */
static int put_splitter(struct nl_sock *sock, int ifindex, uint32_t bucket_bytes, int packets)
{
    struct tcmsg header = {
        .tcm_ifindex = ifindex, .tcm_handle = SPLITTER, .tcm_parent = QDISC_BEST_EFFORT};
    struct tc_tbf_qopt settings = {
        .rate = {.linklayer = TC_LINKLAYER_ETHERNET, .rate = UINT32_MAX},
        .limit = (uint32_t)packets, /* passed on to a plain queue below */
    };
    struct nl_msg *message =
        netlink_message(RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, &header, sizeof(header));

    if (!message)
        return ENOMEM;
    nla_put_string(message, TCA_KIND, "tbf");

    struct nlattr *options = nla_nest_start(message, TCA_OPTIONS);

    nla_put(message, TCA_TBF_PARMS, sizeof(settings), &settings);
    nla_put_u64(message, TCA_TBF_RATE64, UINT64_C(1) << 44);
    nla_put_u32(message, TCA_TBF_BURST, bucket_bytes);
    nla_nest_end(message, options);
    return netlink_request(sock, message);
}

int qdisc_limit(struct nl_sock *sock, int ifindex, uint32_t capacity_kbps,
                uint32_t best_effort_kbps)
{
    return put_class(sock, ifindex, QDISC_BEST_EFFORT,
                     bytes_per_s(capacity_kbps, BEST_EFFORT_PERCENT), best_effort_kbps);
}

int qdisc_configure(struct nl_sock *sock, int ifindex, uint32_t mtu, uint32_t capacity_kbps,
                    uint32_t best_effort_kbps)
{
    static const struct share {
        uint32_t id;
        unsigned percent;
    } shares[] = {
        {TOP_CLASS, 100},
        {QDISC_CONTROL, CONTROL_PERCENT},
        {QDISC_REALTIME, 100 - CONTROL_PERCENT - BEST_EFFORT_PERCENT},
    };
    int packets = (int)MIN(MAX(capacity_kbps / 8 / FRAME_BYTES * QUEUE_MS, 64), 1000);
    int result = 0;

    for (size_t i = 0; i < ARRAY_SIZE(shares) && result == 0; i++)
        result = put_class(sock, ifindex, shares[i].id,
                           bytes_per_s(capacity_kbps, shares[i].percent), capacity_kbps);
    if (result == 0)
        result = qdisc_limit(sock, ifindex, capacity_kbps, best_effort_kbps);
    if (result == 0)
        result = put_queue(sock, ifindex, QDISC_CONTROL, packets);
    if (result == 0)
        result = put_queue(sock, ifindex, QDISC_REALTIME, packets);
    if (result != 0)
        return result;

    /* TBF and fq_codel are modules that a kernel may lack. */
    uint32_t bucket_bytes = MAX(mtu + HEADER_BYTES, bytes_per_s(capacity_kbps, 100) / 1000);
    uint32_t parent =
        put_splitter(sock, ifindex, bucket_bytes, packets) == 0 ? SPLITTER | 1 : QDISC_BEST_EFFORT;

    return put_queue(sock, ifindex, parent, 0) == 0 ? 0 : put_queue(sock, ifindex, parent, packets);
}
