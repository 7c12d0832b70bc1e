#include "qdisc.h"

#include <errno.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>

#define TOP_CLASS (QDISC_HANDLE | 1)
#define SPLITTER  0x06990000U

/* Shares of the capacity that a class gets whatever the others send. */
#define CONTROL_PERCENT     5
#define BEST_EFFORT_PERCENT 2

#define FRAME_BYTES  1600
#define HEADER_BYTES 100 /* at the link layer, generously */
#define QUEUE_MS     50

/* The kernel's unit of time for traffic control. */
#define TICKS_PER_S (1000000000 / 64)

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

/* Writing */

struct tc_option {
    int type;
    const void *data; /* NULL ends a list */
    size_t size;
};

#define OPTION(type, value)                                                                        \
    {                                                                                              \
        type, &(value), sizeof(value)                                                              \
    }

/* Creates or changes a qdisc, a class or a filter. An option of type 0 is not nested. */
static int put(struct nl_sock *sock, int type, const struct tcmsg *place, const char *kind,
               const struct tc_option *options)
{
    int flags = NLM_F_CREATE | (type == RTM_NEWQDISC ? NLM_F_REPLACE : 0);
    struct nl_msg *message = netlink_message(type, flags, place, sizeof(*place));

    if (!message)
        return ENOMEM;
    nla_put_string(message, TCA_KIND, kind);
    if (options->type) {
        struct nlattr *nest = nla_nest_start(message, TCA_OPTIONS);

        for (; options->data; options++)
            nla_put(message, options->type, (int)options->size, options->data);
        nla_nest_end(message, nest);
    } else if (options->data) {
        nla_put(message, TCA_OPTIONS, (int)options->size, options->data);
    }
    return netlink_request(sock, message);
}

/* Each protocol's filters stand at a priority of their own. */
static struct tcmsg filters_of(int ifindex, uint16_t priority, uint16_t protocol)
{
    return (struct tcmsg){.tcm_ifindex = ifindex,
                          .tcm_parent = QDISC_HANDLE,
                          .tcm_info = (uint32_t)priority << 16 | htons(protocol)};
}

/* Sends a packet to a class if the first 32 bits of its header have that value under the mask. */
static int put_filter(struct nl_sock *sock, const struct tcmsg *place, uint32_t value,
                      uint32_t mask, uint32_t class_id)
{
    struct tc_u32_sel head = {.flags = TC_U32_TERMINAL, .nkeys = 1};
    struct tc_u32_key key = {.mask = htonl(mask), .val = htonl(value)};
    uint8_t selector[sizeof(head) + sizeof(key)];
    struct tc_option options[] = {
        OPTION(TCA_U32_SEL, selector), OPTION(TCA_U32_CLASSID, class_id), {0}};

    memcpy(mempcpy(selector, &head, sizeof(head)), &key, sizeof(key));
    return put(sock, RTM_NEWTFILTER, place, "u32", options);
}

int qdisc_sort_by_dscp(struct nl_sock *sock, int ifindex, uint64_t realtime_dscp)
{
    const struct {
        struct tcmsg place;
        unsigned shift; /* of the DSCP */
    } families[] = {
        {filters_of(ifindex, 2, ETH_P_IP), 18},
        {filters_of(ifindex, 3, ETH_P_IPV6), 22},
    };
    int result = 0;

    for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
        const struct tcmsg *place = &families[i].place;

        netlink_request(sock, netlink_message(RTM_DELTFILTER, 0, place, sizeof(*place)));
        for (uint32_t dscp = 0; dscp < 64 && result == 0; dscp++)
            if (realtime_dscp >> dscp & 1)
                result = put_filter(sock, place, dscp << families[i].shift,
                                    UINT32_C(63) << families[i].shift, QDISC_REALTIME);
    }
    return result;
}

int qdisc_create(struct nl_sock *sock, int ifindex)
{
    static const struct tc_htb_glob settings = {
        .version = TC_HTB_PROTOVER, .rate2quantum = 10, .defcls = TC_H_MIN(QDISC_BEST_EFFORT)};
    struct tcmsg place = {
        .tcm_ifindex = ifindex, .tcm_handle = QDISC_HANDLE, .tcm_parent = TC_H_ROOT};
    struct tc_option options[] = {OPTION(TCA_HTB_INIT, settings), {0}};
    int result = put(sock, RTM_NEWQDISC, &place, "htb", options);
    struct tcmsg arp = filters_of(ifindex, 1, ETH_P_ARP);

    /* nftables never sees ARP. Without the u32 module it is best effort, which has its share. */
    if (result == 0)
        put_filter(sock, &arp, 0, 0, QDISC_CONTROL);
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

/* A frame, and a millisecond's worth to make up for timers that come late. */
static uint32_t burst_ticks(uint32_t rate_bytes_per_s)
{
    return (uint32_t)((uint64_t)FRAME_BYTES * TICKS_PER_S / rate_bytes_per_s + TICKS_PER_S / 1000);
}

/* Classes borrow in the order of their numbers. */
static int put_class(struct nl_sock *sock, int ifindex, uint32_t id, uint32_t assured_bytes_per_s,
                     uint32_t ceiling_kbps)
{
    uint32_t ceiling = bytes_per_s(ceiling_kbps, 100), rate = MIN(assured_bytes_per_s, ceiling);
    struct tc_htb_opt settings = {
        .rate = {.linklayer = TC_LINKLAYER_ETHERNET, .rate = rate},
        .ceil = {.linklayer = TC_LINKLAYER_ETHERNET, .rate = ceiling},
        .buffer = burst_ticks(rate),
        .cbuffer = burst_ticks(ceiling),
        .quantum = FRAME_BYTES,
        .prio = TC_H_MIN(id) >> 4,
    };
    struct tcmsg place = {.tcm_ifindex = ifindex,
                          .tcm_handle = id,
                          .tcm_parent = id == TOP_CLASS ? QDISC_HANDLE : TOP_CLASS};
    struct tc_option options[] = {OPTION(TCA_HTB_PARMS, settings), {0}};

    return put(sock, RTM_NEWTCLASS, &place, "htb", options);
}

/* fq_codel if `packets` is 0, and otherwise a plain queue of that length. */
static int put_queue(struct nl_sock *sock, int ifindex, uint32_t class_id, int packets)
{
    struct tcmsg place = {.tcm_ifindex = ifindex, .tcm_parent = class_id};
    struct tc_fifo_qopt settings = {(uint32_t)packets};

    if (!packets)
        return put(sock, RTM_NEWQDISC, &place, "fq_codel", &(struct tc_option){0});
    return put(sock, RTM_NEWQDISC, &place, "pfifo", &(struct tc_option)OPTION(0, settings));
}

/*
 * Offloading merges up to 64 kB of TCP into one packet, which HTB would send as one burst. TBF cuts
 * up what exceeds its bucket, and at this rate does nothing else.
 */
static int put_splitter(struct nl_sock *sock, int ifindex, uint32_t bucket_bytes, int packets)
{
    static const uint64_t unlimited = UINT64_C(1) << 44;
    struct tcmsg place = {
        .tcm_ifindex = ifindex, .tcm_handle = SPLITTER, .tcm_parent = QDISC_BEST_EFFORT};
    struct tc_tbf_qopt settings = {
        .rate = {.linklayer = TC_LINKLAYER_ETHERNET, .rate = UINT32_MAX},
        .limit = (uint32_t)packets, /* passed on to a plain queue below */
    };
    struct tc_option options[] = {OPTION(TCA_TBF_PARMS, settings),
                                  OPTION(TCA_TBF_RATE64, unlimited),
                                  OPTION(TCA_TBF_BURST, bucket_bytes),
                                  {0}};

    return put(sock, RTM_NEWQDISC, &place, "tbf", options);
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
