#include "marking.h"

#include <endian.h>
#include <errno.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

/* A firewall that is being reloaded flushes the ruleset, and may take a moment to finish. */
#define REPAIR_DELAY_MS 200
#define FIRST_RETRY_MS  1000
#define LAST_RETRY_MS   256000

/* Between TCP's and a fragment's, over IPv4 and IPv6. */
#define SEGMENT_HEADER_BYTES 48

struct count {
    uint64_t packets, bytes;
};

struct tally {
    char iface[IFACE_NAME_SIZE];
    struct count rx, tx; /* the kernel's counters when last read */
    struct probe_realtime totals;
};

struct marking {
    struct ev_loop *loop;
    struct logger log;
    struct nl_sock *sock, *events;
    ev_io watcher;
    struct ruleset_plan plan;
    ARRAY(struct tally) tallies;
    int problem;
    bool has_tripwires, spent[TRIPWIRES];
    bool tripped, disturbed; /* news from the kernel */
    time_ms install_at, retry_ms;
};

static struct nl_msg *request(int type, int flags)
{
    struct nfgenmsg header = {.nfgen_family = NFPROTO_INET};
    struct nl_msg *message =
        netlink_message(NFNL_SUBSYS_NFTABLES << 8 | type, flags, &header, sizeof(header));

    /* The table's name is attribute 1 of every kind of object. */
    if (message)
        nla_put_string(message, NFTA_TABLE_NAME, RULESET_TABLE);
    return message;
}

static struct nlattr *attribute_of(struct nlmsghdr *message, int type)
{
    return nlmsg_find_attr(message, sizeof(struct nfgenmsg), type);
}

static struct nlattr *nested_in(const struct nlattr *outer, int type)
{
    return outer ? nla_find(nla_data(outer), nla_len(outer), type) : NULL;
}

static bool concerns_us(struct nlmsghdr *message)
{
    const struct nfgenmsg *header = nlmsg_data(message);
    const struct nlattr *table = attribute_of(message, NFTA_TABLE_NAME);

    return table && header->nfgen_family == NFPROTO_INET && nla_strcmp(table, RULESET_TABLE) == 0;
}

static void take_event(void *context, struct nlmsghdr *message)
{
    struct marking *marking = context;
    const struct nlattr *name = attribute_of(message, NFTA_OBJ_NAME);

    if (NFNL_MSG_TYPE(message->nlmsg_type) != NFT_MSG_NEWOBJ || message->nlmsg_pid || !name) {
        marking->disturbed |= concerns_us(message);
        return;
    }

    /* The report of a quota has the family of the packet, not that of the table. */
    for (unsigned wire = 0; wire < TRIPWIRES; wire++)
        if (nla_strcmp(name, ruleset_tripwire_name(wire)) == 0)
            marking->tripped = marking->spent[wire] = true;
}

static void on_events(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct marking *marking = watcher->data;
    bool whole = netlink_drain(marking->events, take_event, marking);

    (void)loop, (void)events;
    if (marking->disturbed)
        log_printf(&marking->log, LEVEL_WARNING,
                   "another program changed the nftables table \"" RULESET_TABLE
                   "\"; restoring it");
    if (marking->disturbed || !whole)
        marking->install_at = MIN(marking->install_at, clock_now() + REPAIR_DELAY_MS);
    marking->disturbed = false;
}

static int connect_sockets(struct marking *marking)
{
    static const int groups[] = {NFNLGRP_NFTABLES, 0};

    if (marking->events)
        return 0;
    if (!marking->sock)
        marking->sock = netlink_open(NETLINK_NETFILTER);
    if (marking->sock)
        marking->events = netlink_listen(NETLINK_NETFILTER, groups, marking->sock);
    if (!marking->events)
        return errno ? errno : EIO;
    watch_start(marking->loop, &marking->watcher, nl_socket_get_fd(marking->events), on_events,
                marking);
    return 0;
}

struct marking *marking_open(struct ev_loop *loop, const struct logger *log)
{
    struct marking *marking = malloc(sizeof(*marking));

    if (marking)
        *marking = (struct marking){.loop = loop, .log = *log, .install_at = TIME_NEVER};
    return marking;
}

void marking_close(struct marking *marking)
{
    if (!marking)
        return;
    if (marking->events) {
        ev_io_stop(marking->loop, &marking->watcher);
        ruleset_install(marking->sock, NULL);
    }
    nl_socket_free(marking->events);
    nl_socket_free(marking->sock);
    ARRAY_FREE(marking->tallies);
    free(marking);
}

static struct tally *tally_of(const struct marking *marking, const char *iface)
{
    FOR_EACH (tally, marking->tallies)
        if (strcmp(tally->iface, iface) == 0)
            return tally;
    return NULL;
}

void marking_configure(struct marking *marking, const struct ruleset_plan *plan)
{
    __typeof__(marking->tallies) tallies = {0};

    /* NOLINTNEXTLINE(*-suspicious-memory-comparison,cert-*): the padding is zero by contract */
    if (memcmp(plan, &marking->plan, sizeof(*plan)) == 0)
        return;
    memcpy(&marking->plan, plan, sizeof(*plan));
    marking->install_at = 0;
    for (size_t i = 0; i < plan->count; i++) {
        const struct tally *old = tally_of(marking, plan->ifaces[i]);
        struct tally tally = old ? *old : (struct tally){0};

        memcpy(tally.iface, plan->ifaces[i], sizeof(tally.iface));
        (void)ARRAY_PUSH(tallies, tally);
    }
    ARRAY_FREE(marking->tallies);
    marking->tallies = tallies;
}

static int install(struct marking *marking)
{
    struct ruleset_plan plan = marking->plan;
    int result = ruleset_install(marking->sock, &plan);

    /* Without the module nft_quota all works, only the daemon cannot rest. */
    if (result == ENOENT && plan.load_bytes) {
        plan.load_bytes = 0;
        result = ruleset_install(marking->sock, &plan);
    }
    marking->has_tripwires = result == 0 && plan.load_bytes;
    memset(marking->spent, 0, sizeof(marking->spent));
    return result;
}

void marking_flush(struct marking *marking, time_ms now)
{
    if (now < marking->install_at)
        return;

    int before = marking->problem;

    marking->problem = connect_sockets(marking);
    if (marking->problem == 0)
        marking->problem = install(marking);
    if (marking->problem == 0) {
        FOR_EACH (tally, marking->tallies)
            tally->rx = tally->tx = (struct count){0};
        if (before)
            log_printf(&marking->log, LEVEL_INFO, "nftables works again");
        marking->install_at = TIME_NEVER;
        return;
    }
    if (marking->problem != before)
        log_printf(
            &marking->log, LEVEL_WARNING,
            "cannot mark packets with nftables (%s%s): real-time traffic follows best-effort "
            "routes at this node",
            strerror(marking->problem), marking_hint(marking));
    marking->retry_ms = before ? MIN(2 * marking->retry_ms, LAST_RETRY_MS) : FIRST_RETRY_MS;
    marking->install_at = now + marking->retry_ms;
}

time_ms marking_deadline(const struct marking *marking)
{
    return marking->install_at;
}

int marking_problem(const struct marking *marking)
{
    return marking->problem;
}

const char *marking_hint(const struct marking *marking)
{
    if (marking->problem == ENOENT)
        return "; a kernel module is probably missing, such as nft_objref or, before Linux 5.17, "
               "nft_counter";
    if (marking->problem == EPROTONOSUPPORT || marking->problem == EOPNOTSUPP ||
        marking->problem == EAFNOSUPPORT)
        return "; the kernel probably lacks nf_tables, or its inet family";
    return "";
}

bool marking_take_trip(struct marking *marking)
{
    bool tripped = marking->tripped;

    marking->tripped = false;
    return tripped;
}

bool marking_arm(struct marking *marking, enum tripwire wire)
{
    if (!marking->has_tripwires || !marking->spent[wire])
        return marking->has_tripwires;

    struct nl_msg *message = request(NFT_MSG_GETOBJ_RESET, 0);

    if (message) {
        nla_put_string(message, NFTA_OBJ_NAME, ruleset_tripwire_name(wire));
        nla_put_u32(message, NFTA_OBJ_TYPE, htonl(NFT_OBJECT_QUOTA));
    }
    marking->spent[wire] = netlink_request(marking->sock, message) != 0;
    return !marking->spent[wire];
}

/* Netfilter sees a train of segments (GSO, GRO) or fragments as one packet larger than the MTU. */
static void accumulate(struct count *last, struct count now, uint32_t mtu, uint64_t *packets,
                       uint64_t *bytes)
{
    struct count grown = now;

    if (now.packets >= last->packets && now.bytes >= last->bytes)
        grown = (struct count){now.packets - last->packets, now.bytes - last->bytes};
    *last = now;

    uint64_t at_least = mtu ? (grown.bytes + mtu - 1) / mtu : 0;
    uint64_t hidden = at_least > grown.packets ? at_least - grown.packets : 0;

    *packets += grown.packets + hidden;
    *bytes += grown.bytes + hidden * SEGMENT_HEADER_BYTES;
}

struct reading {
    struct marking *marking;
    const struct netdevs *netdevs;
    bool grown;
};

static void take_counter(void *context, struct nlmsghdr *message)
{
    struct reading *reading = context;
    const struct nlattr *name = attribute_of(message, NFTA_OBJ_NAME);
    const struct nlattr *data = attribute_of(message, NFTA_OBJ_DATA);
    const struct nlattr *packets = nested_in(data, NFTA_COUNTER_PACKETS);
    const struct nlattr *bytes = nested_in(data, NFTA_COUNTER_BYTES);
    char text[IFACE_NAME_SIZE + sizeof(RULESET_RX)] = "";

    if (!concerns_us(message) || !name || !packets || !bytes ||
        ntohl(netlink_u32(attribute_of(message, NFTA_OBJ_TYPE), 0)) != NFT_OBJECT_COUNTER)
        return;
    nla_strlcpy(text, name, sizeof(text));

    struct tally *tally = tally_of(reading->marking, text + strlen(RULESET_RX));
    const struct netdev *device = tally ? netdevs_named(reading->netdevs, tally->iface) : NULL;
    struct count count = {be64toh(nla_get_u64(packets)), be64toh(nla_get_u64(bytes))};

    if (!device)
        return;

    bool received = strncmp(text, RULESET_RX, strlen(RULESET_RX)) == 0;

    reading->grown |= count.packets != (received ? tally->rx : tally->tx).packets;
    if (received)
        accumulate(&tally->rx, count, device->mtu, &tally->totals.rx_packets,
                   &tally->totals.rx_bytes);
    else
        accumulate(&tally->tx, count, device->mtu, &tally->totals.tx_packets,
                   &tally->totals.tx_bytes);
}

bool marking_read(struct marking *marking, const struct netdevs *netdevs)
{
    struct reading reading = {marking, netdevs, false};

    if (marking->events && marking->problem == 0)
        netlink_dump(marking->sock, request(NFT_MSG_GETOBJ, NLM_F_DUMP), take_counter, &reading);
    return reading.grown;
}

const struct probe_realtime *marking_totals(const struct marking *marking, const char *iface)
{
    const struct tally *tally = marking->problem ? NULL : tally_of(marking, iface);

    return tally ? &tally->totals : NULL;
}

struct recent_reading {
    enum family family;
    void (*visit)(void *context, const struct addr *);
    void *context;
};

static void take_elements(void *context, struct nlmsghdr *message)
{
    const struct recent_reading *reading = context;
    struct nlattr *elements = attribute_of(message, NFTA_SET_ELEM_LIST_ELEMENTS);
    struct nlattr *element;
    int rest;

    if (!elements)
        return;
    nla_for_each_nested (element, elements, rest) {
        const struct nlattr *key = nested_in(element, NFTA_SET_ELEM_KEY);
        struct addr addr = netlink_addr(nested_in(key, NFTA_DATA_VALUE), reading->family);

        if (addr.family != FAMILY_NONE)
            reading->visit(reading->context, &addr);
    }
}

void marking_each_recent(struct marking *marking, enum recent kind, enum family family,
                         void (*visit)(void *context, const struct addr *), void *context)
{
    struct recent_reading reading = {family, visit, context};

    if (!marking->plan.recent_ms[kind] || marking->problem || !marking->events)
        return;

    struct nl_msg *message = request(NFT_MSG_GETSETELEM, NLM_F_DUMP);

    if (message)
        nla_put_string(message, NFTA_SET_ELEM_LIST_SET, ruleset_set_name(kind, family));
    netlink_dump(marking->sock, message, take_elements, &reading);
}
