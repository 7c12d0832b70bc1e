#include "marking.h"

#include <endian.h>
#include <errno.h>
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
    struct count last[2], fresh[2]; /* the kernel's counters, received and sent */
    struct probe_realtime totals;
};

enum table_state {
    TABLE_UNKNOWN,  /* absent, or not as we left it: it must be made afresh */
    TABLE_OUTDATED, /* it is as `installed` says */
    TABLE_CURRENT,  /* it is as `plan` says */
};

struct marking {
    struct ev_loop *loop;
    struct logger log;
    struct nl_sock *sock, *events;
    ev_io watcher;
    enum table_state state;
    struct ruleset_plan plan, installed;
    unsigned options; /* that this kernel has */
    int problem;
    time_ms install_at, retry_ms;
    ARRAY(struct tally) tallies;
    bool spent[TRIPWIRES];
    bool tripped, disturbed; /* news from the kernel */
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
    if (marking->disturbed || !whole) {
        marking->state = TABLE_UNKNOWN;
        marking->install_at = MIN(marking->install_at, clock_now() + REPAIR_DELAY_MS);
    }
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
        ruleset_remove(marking->sock);
    }
    nl_socket_free(marking->events);
    nl_socket_free(marking->sock);
    ruleset_plan_free(&marking->plan);
    ruleset_plan_free(&marking->installed);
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

static void list_tallies(struct marking *marking)
{
    __typeof__(marking->tallies) tallies = {0};

    FOR_EACH (iface, marking->plan.ifaces) {
        const struct tally *old = tally_of(marking, iface->name);
        struct tally tally = old ? *old : (struct tally){0};

        memcpy(tally.iface, iface->name, sizeof(tally.iface));
        (void)ARRAY_PUSH(tallies, tally);
    }
    ARRAY_FREE(marking->tallies);
    marking->tallies = tallies;
}

void marking_configure(struct marking *marking, struct ruleset_plan *plan)
{
    if (ruleset_plan_equal(plan, &marking->plan)) {
        ruleset_plan_free(plan);
        return;
    }
    if (marking->state == TABLE_CURRENT) {
        ruleset_plan_free(&marking->installed);
        marking->installed = marking->plan;
        marking->state = TABLE_OUTDATED;
    } else {
        ruleset_plan_free(&marking->plan);
    }
    memcpy(&marking->plan, plan, sizeof(*plan));
    marking->install_at = 0;
    list_tallies(marking);
}

static int install(struct marking *marking)
{
    int result = ENOENT;

    if (marking->state == TABLE_OUTDATED &&
        ruleset_install(marking->sock, &marking->plan, &marking->installed, marking->options) == 0)
        return 0;

    /* The kernel does not say which expression it lacks. */
    for (unsigned without = 0; without <= ALL_OPTIONS && (result == ENOENT || result == EOPNOTSUPP);
         without++) {
        marking->options = ALL_OPTIONS & ~without;
        result = ruleset_install(marking->sock, &marking->plan, NULL, marking->options);
    }
    memset(marking->spent, 0, sizeof(marking->spent));
    FOR_EACH (tally, marking->tallies)
        memset(tally->last, 0, sizeof(tally->last));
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
    marking->state = marking->problem ? TABLE_UNKNOWN : TABLE_CURRENT;
    if (marking->problem == 0) {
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
        return "; a kernel module is probably missing, such as nft_counter before Linux 5.17";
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
    if (marking->state == TABLE_UNKNOWN || !(marking->options & OPTION_QUOTA))
        return false;
    if (!marking->spent[wire])
        return true;

    struct nl_msg *message = request(NFT_MSG_GETOBJ_RESET, 0);

    if (message) {
        nla_put_string(message, NFTA_OBJ_NAME, ruleset_tripwire_name(wire));
        nla_put_u32(message, NFTA_OBJ_TYPE, htonl(NFT_OBJECT_QUOTA));
    }
    marking->spent[wire] = netlink_request(marking->sock, message) != 0;
    return !marking->spent[wire];
}

/* Reading sets */

struct element {
    uint8_t key[NFT_MAX_KEY_BYTES];
    struct count count;
};

struct reading {
    void (*take)(void *context, const struct element *);
    void *context;
};

static uint64_t number_in(const struct nlattr *outer, int type)
{
    const struct nlattr *number = netlink_nested(outer, type);

    return number ? be64toh(nla_get_u64(number)) : 0;
}

static void take_elements(void *context, struct nlmsghdr *message)
{
    const struct reading *reading = context;
    struct nlattr *list = attribute_of(message, NFTA_SET_ELEM_LIST_ELEMENTS), *item;
    int rest;

    if (!list)
        return;
    nla_for_each_nested (item, list, rest) {
        const struct nlattr *key =
            netlink_nested(netlink_nested(item, NFTA_SET_ELEM_KEY), NFTA_DATA_VALUE);
        const struct nlattr *counter =
            netlink_nested(netlink_nested(item, NFTA_SET_ELEM_EXPR), NFTA_EXPR_DATA);
        struct element element = {.count = {number_in(counter, NFTA_COUNTER_PACKETS),
                                            number_in(counter, NFTA_COUNTER_BYTES)}};

        if (nla_memcpy(element.key, key, sizeof(element.key)) > 0)
            reading->take(reading->context, &element);
    }
}

/* False unless the whole set was read. */
static bool read_set(struct marking *marking, struct nft_set set,
                     void (*take)(void *context, const struct element *), void *context)
{
    if (!set.timeout_ms || marking->state == TABLE_UNKNOWN)
        return false;

    struct nl_msg *message = request(NFT_MSG_GETSETELEM, NLM_F_DUMP);

    if (message)
        nla_put_string(message, NFTA_SET_ELEM_LIST_SET, set.name);
    return netlink_dump(marking->sock, message, take_elements, &(struct reading){take, context}) ==
           0;
}

/* Netfilter sees a train of segments (GSO, GRO) or fragments as one packet larger than the MTU. */
static bool accumulate(struct count *last, struct count now, uint32_t mtu, uint64_t *packets,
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
    return grown.packets > 0;
}

static void take_received(void *context, const struct element *element)
{
    struct tally *tally = tally_of(context, (const char *)element->key);

    if (tally)
        tally->fresh[0] = element->count;
}

static void take_sent(void *context, const struct element *element)
{
    struct tally *tally = tally_of(context, (const char *)element->key);

    if (tally)
        tally->fresh[1] = element->count;
}

bool marking_read(struct marking *marking, const struct netdevs *netdevs)
{
    bool grown = false;

    FOR_EACH (tally, marking->tallies)
        memset(tally->fresh, 0, sizeof(tally->fresh));
    if (!read_set(marking, ruleset_recent(&marking->plan, RECENT_RX, FAMILY_NONE), take_received,
                  marking) ||
        !read_set(marking, ruleset_recent(&marking->plan, RECENT_TX, FAMILY_NONE), take_sent,
                  marking))
        return false;
    FOR_EACH (tally, marking->tallies) {
        struct probe_realtime *totals = &tally->totals;
        bool active = tally->fresh[0].packets || tally->fresh[1].packets;
        const struct netdev *device = active ? netdevs_named(netdevs, tally->iface) : NULL;
        uint32_t mtu = device ? device->mtu : 0;

        grown |= accumulate(&tally->last[0], tally->fresh[0], mtu, &totals->rx_packets,
                            &totals->rx_bytes);
        grown |= accumulate(&tally->last[1], tally->fresh[1], mtu, &totals->tx_packets,
                            &totals->tx_bytes);
    }
    return grown;
}

const struct probe_realtime *marking_totals(const struct marking *marking, const char *iface)
{
    const struct tally *tally = marking->problem ? NULL : tally_of(marking, iface);

    return tally ? &tally->totals : NULL;
}

struct address_reading {
    enum family family;
    void (*visit)(void *context, const struct addr *);
    void *context;
};

static void take_address(void *context, const struct element *element)
{
    const struct address_reading *reading = context;
    struct addr addr = addr_from_bytes(reading->family, element->key);

    reading->visit(reading->context, &addr);
}

void marking_each_recent(struct marking *marking, enum recent kind, enum family family,
                         void (*visit)(void *context, const struct addr *), void *context)
{
    read_set(marking, ruleset_recent(&marking->plan, kind, family), take_address,
             &(struct address_reading){family, visit, context});
}

struct flow_reading {
    enum recent kind;
    enum family family;
    flow_counts *counts;
    bool short_of_memory;
};

static void take_flow(void *context, const struct element *element)
{
    struct flow_reading *reading = context;
    struct olsr_flow_count count = {
        .source = addr_from_bytes(reading->family, element->key),
        .destination =
            addr_from_bytes(reading->family, element->key + family_size(reading->family)),
        .received = reading->kind == RECENT_RECEIVED,
        .packets = element->count.packets,
        .bytes = element->count.bytes,
    };

    if (addr_is_routable(&count.source) && addr_is_routable(&count.destination))
        reading->short_of_memory |= !ARRAY_PUSH(*reading->counts, count);
}

bool marking_read_flows(struct marking *marking, enum recent kind, enum family family,
                        flow_counts *counts)
{
    struct flow_reading reading = {kind, family, counts, false};

    return read_set(marking, ruleset_recent(&marking->plan, kind, family), take_flow, &reading) &&
           !reading.short_of_memory;
}

static void take_any(void *context, const struct element *element)
{
    (void)element;
    *(bool *)context = true;
}

bool marking_has_connections(struct marking *marking, uint32_t serial)
{
    bool any = false;

    return !read_set(marking, ruleset_connections(&(struct ruleset_group){.serial = serial}),
                     take_any, &any) ||
           any;
}
