#include "ruleset.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/object.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/pkt_sched.h>
#include <netinet/icmp6.h>

#include "qdisc.h"

/* The largest plan takes under two thirds of this, and pages that stay untouched cost nothing. */
#define BATCH_BYTES   ((size_t)192 * 1024)
#define MESSAGE_BYTES 2048

/* Just after `mangle`, where users' own rules set the DSCP. */
#define PRIORITY (-140)

/* How the nft tool is to print a set's keys. */
#define NFT_TYPE_IPV4_ADDR 7
#define NFT_TYPE_IPV6_ADDR 8

#define IPV4_CHECKSUM_OFFSET 10

/* A transaction in the making. After a failure, further calls do no harm. */
struct batch {
    char *bytes;
    size_t size;
    struct nftnl_rule *rule; /* the one being written */
    bool failed;
};

static bool is_ready(struct batch *batch, const void *object)
{
    batch->failed |= !object || batch->size + (size_t)2 * MESSAGE_BYTES > BATCH_BYTES;
    return !batch->failed;
}

static struct nlmsghdr *begin_message(struct batch *batch, uint16_t type, uint16_t flags)
{
    memset(batch->bytes + batch->size, 0, MESSAGE_BYTES); /* libmnl leaves padding as it is */
    return nftnl_nlmsg_build_hdr(batch->bytes + batch->size, type, NFPROTO_INET, flags, 0);
}

static void end_message(struct batch *batch, const struct nlmsghdr *message)
{
    batch->size += message->nlmsg_len;
}

static void put_table(struct batch *batch, uint16_t type)
{
    struct nlmsghdr *message = begin_message(batch, type, 0);

    mnl_attr_put_strz(message, NFTA_TABLE_NAME, RULESET_TABLE);
    end_message(batch, message);
}

/* `type` is NULL for a chain that is only jumped to. */
static void put_chain(struct batch *batch, const char *name, const char *type, uint32_t hook)
{
    struct nftnl_chain *chain = nftnl_chain_alloc();

    if (is_ready(batch, chain)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWCHAIN, NLM_F_CREATE);

        nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, RULESET_TABLE);
        nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
        if (type) {
            nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, type);
            nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, hook);
            nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, PRIORITY);
        }
        nftnl_chain_nlmsg_build_payload(message, chain);
        end_message(batch, message);
    }
    if (chain)
        nftnl_chain_free(chain);
}

/* A counter if `quota_bytes` is 0. */
static void put_object(struct batch *batch, const char *name, uint32_t quota_bytes)
{
    struct nftnl_obj *object = nftnl_obj_alloc();

    if (is_ready(batch, object)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWOBJ, NLM_F_CREATE);

        nftnl_obj_set_str(object, NFTNL_OBJ_TABLE, RULESET_TABLE);
        nftnl_obj_set_str(object, NFTNL_OBJ_NAME, name);
        nftnl_obj_set_u32(object, NFTNL_OBJ_TYPE,
                          quota_bytes ? NFT_OBJECT_QUOTA : NFT_OBJECT_COUNTER);
        if (quota_bytes)
            nftnl_obj_set_u64(object, NFTNL_OBJ_QUOTA_BYTES, quota_bytes);
        nftnl_obj_nlmsg_build_payload(message, object);
        end_message(batch, message);
    }
    if (object)
        nftnl_obj_free(object);
}

const char *ruleset_tripwire_name(enum tripwire wire)
{
    return wire == TRIP_REALTIME ? "wake_realtime" : "wake_load";
}

const char *ruleset_set_name(enum recent kind, enum family family)
{
    static const char *const names[RECENT_KINDS][FAMILY_COUNT] = {
        [RECENT_NEXT_HOPS] = {"next_hops4", "next_hops6"},
        [RECENT_DESTINATIONS] = {"destinations4", "destinations6"},
    };

    return names[kind][family_index(family)];
}

static void put_set(struct batch *batch, const char *name, enum family family, uint32_t timeout_ms)
{
    struct nftnl_set *set = nftnl_set_alloc();

    if (is_ready(batch, set)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWSET, NLM_F_CREATE);

        nftnl_set_set_str(set, NFTNL_SET_TABLE, RULESET_TABLE);
        nftnl_set_set_str(set, NFTNL_SET_NAME, name);
        nftnl_set_set_u32(set, NFTNL_SET_ID, (uint32_t)batch->size);
        nftnl_set_set_u32(set, NFTNL_SET_FLAGS, NFT_SET_TIMEOUT | NFT_SET_EVAL);
        nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE,
                          family == FAMILY_IPV6 ? NFT_TYPE_IPV6_ADDR : NFT_TYPE_IPV4_ADDR);
        nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, (uint32_t)family_size(family));
        nftnl_set_set_u32(set, NFTNL_SET_DESC_SIZE, RULESET_RECENT_MAX);
        nftnl_set_set_u64(set, NFTNL_SET_TIMEOUT, timeout_ms);
        nftnl_set_nlmsg_build_payload(message, set);
        end_message(batch, message);
    }
    if (set)
        nftnl_set_free(set);
}

/* Rules. Every expression works on register 1. */

static void begin_rule(struct batch *batch, const char *chain)
{
    batch->rule = nftnl_rule_alloc();
    if (!is_ready(batch, batch->rule))
        return;
    nftnl_rule_set_str(batch->rule, NFTNL_RULE_TABLE, RULESET_TABLE);
    nftnl_rule_set_str(batch->rule, NFTNL_RULE_CHAIN, chain);
}

static void end_rule(struct batch *batch)
{
    if (!batch->failed) {
        struct nlmsghdr *message =
            begin_message(batch, NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND);

        nftnl_rule_nlmsg_build_payload(message, batch->rule);
        end_message(batch, message);
    }
    if (batch->rule)
        nftnl_rule_free(batch->rule);
}

/* A field of an expression; a list of them ends with one of size 0. */
struct field {
    uint16_t key;
    const void *data;
    size_t size;
};

#define NUMBER(key, value)                                                                         \
    {                                                                                              \
        key, &(uint32_t){value}, sizeof(uint32_t)                                                  \
    }
#define STRING(key, text)                                                                          \
    {                                                                                              \
        key, text, strlen(text) + 1                                                                \
    }
#define EXPRESSION(batch, kind, ...)                                                               \
    add_expression(batch, kind, (const struct field[]){__VA_ARGS__, {0}})

static void add_expression(struct batch *batch, const char *kind, const struct field *fields)
{
    struct nftnl_expr *expression = batch->failed ? NULL : nftnl_expr_alloc(kind);

    batch->failed |= !expression;
    if (!expression)
        return;
    for (; fields->size; fields++)
        batch->failed |=
            nftnl_expr_set(expression, fields->key, fields->data, (uint32_t)fields->size) < 0;
    nftnl_rule_add_expr(batch->rule, expression);
}

static void load_meta(struct batch *batch, enum nft_meta_keys key)
{
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, key),
               NUMBER(NFTNL_EXPR_META_DREG, NFT_REG_1));
}

static void load_header(struct batch *batch, enum nft_payload_bases base, uint32_t offset,
                        size_t size)
{
    EXPRESSION(batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, base),
               NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, offset),
               NUMBER(NFTNL_EXPR_PAYLOAD_LEN, (uint32_t)size),
               NUMBER(NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1));
}

static void and_xor(struct batch *batch, const void *mask, const void *flip, size_t size)
{
    EXPRESSION(batch, "bitwise", NUMBER(NFTNL_EXPR_BITWISE_SREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_BITWISE_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_BITWISE_LEN, (uint32_t)size),
               {NFTNL_EXPR_BITWISE_MASK, mask, size}, {NFTNL_EXPR_BITWISE_XOR, flip, size});
}

static void require(struct batch *batch, enum nft_cmp_ops relation, const void *value, size_t size)
{
    EXPRESSION(batch, "cmp", NUMBER(NFTNL_EXPR_CMP_SREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_CMP_OP, relation), {NFTNL_EXPR_CMP_DATA, value, size});
}

static void require_equal(struct batch *batch, const void *value, size_t size)
{
    require(batch, NFT_CMP_EQ, value, size);
}

static void require_masked(struct batch *batch, const void *mask, const void *value, size_t size)
{
    static const uint8_t zeroes[16];

    and_xor(batch, mask, zeroes, size);
    require_equal(batch, value, size);
}

static void match_family(struct batch *batch, enum family family)
{
    load_meta(batch, NFT_META_NFPROTO);
    require_equal(batch, &(uint8_t){family == FAMILY_IPV6 ? NFPROTO_IPV6 : NFPROTO_IPV4}, 1);
}

static void match_dscp(struct batch *batch, enum family family, unsigned dscp)
{
    match_family(batch, family);
    if (family == FAMILY_IPV6) {
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 0, 2);
        require_masked(batch, &(uint16_t){htons(0x0fc0)}, &(uint16_t){htons((uint16_t)(dscp << 6))},
                       2);
    } else {
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 1, 1);
        require_masked(batch, &(uint8_t){0xfc}, &(uint8_t){(uint8_t)(dscp << 2)}, 1);
    }
}

static void load_destination(struct batch *batch, enum family family)
{
    match_family(batch, family);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, family == FAMILY_IPV6 ? 24 : 16,
                family_size(family));
}

static void match_destination(struct batch *batch, const struct prefix *prefix)
{
    struct addr ones = {.family = prefix->addr.family};

    memset(ones.bytes, 0xff, sizeof(ones.bytes));

    struct prefix mask = prefix_around(&ones, prefix->length);

    load_destination(batch, ones.family);
    require_masked(batch, mask.addr.bytes, prefix->addr.bytes, family_size(ones.family));
}

static void match_iface(struct batch *batch, enum nft_meta_keys key, const char *name)
{
    load_meta(batch, key);
    require_equal(batch, name, IFACE_NAME_SIZE);
}

static void match_icmp6(struct batch *batch, uint8_t type)
{
    match_family(batch, FAMILY_IPV6);
    load_meta(batch, NFT_META_L4PROTO);
    require_equal(batch, &(uint8_t){IPPROTO_ICMPV6}, 1);
    load_header(batch, NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1);
    require_equal(batch, &type, 1);
}

static void match_mark(struct batch *batch, uint32_t bits)
{
    load_meta(batch, NFT_META_MARK);
    require_masked(batch, &bits, &bits, sizeof(bits));
}

static void set_mark_bits(struct batch *batch, uint32_t mask, uint32_t bits)
{
    load_meta(batch, NFT_META_MARK);
    and_xor(batch, &(uint32_t){~mask}, &bits, sizeof(bits));
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, NFT_META_MARK),
               NUMBER(NFTNL_EXPR_META_SREG, NFT_REG_1));
}

/* `chain` is NULL but for a jump or goto. */
static void end_rule_with(struct batch *batch, int verdict, const char *chain)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT),
               NUMBER(NFTNL_EXPR_IMM_VERDICT, (uint32_t)verdict),
               {NFTNL_EXPR_IMM_CHAIN, chain, chain ? strlen(chain) + 1 : 0});
    end_rule(batch);
}

static void end_rule_at(struct batch *batch, uint32_t type, const char *object)
{
    EXPRESSION(batch, "objref", NUMBER(NFTNL_EXPR_OBJREF_IMM_TYPE, type),
               STRING(NFTNL_EXPR_OBJREF_IMM_NAME, object));
    end_rule(batch);
}

/* The table */

static void put_marking(struct batch *batch, const struct ruleset_plan *plan)
{
    /* These never cross a router, and a second route lookup could only lead them astray. */
    static const struct prefix unrouted[] = {
        {{FAMILY_IPV4, {224}}, 3},
        {{FAMILY_IPV6, {0xfe, 0x80}}, 10},
        {{FAMILY_IPV6, {0xff}}, 8},
    };

    put_chain(batch, "realtime", NULL, 0);
    for (size_t i = 0; i < ARRAY_SIZE(unrouted); i++) {
        begin_rule(batch, "realtime");
        match_destination(batch, &unrouted[i]);
        end_rule_with(batch, NFT_RETURN, NULL);
    }
    begin_rule(batch, "realtime");
    set_mark_bits(batch, plan->mark, plan->mark);
    end_rule(batch);

    /* A tunnel can pass a mark on to a packet of another DSCP, but all hops must agree. */
    put_chain(batch, "classify", NULL, 0);
    begin_rule(batch, "classify");
    set_mark_bits(batch, plan->mark, 0);
    end_rule(batch);
    for (unsigned dscp = 0; dscp < 64; dscp++) {
        bool realtime = plan->realtime_dscp >> dscp & 1;

        /* Most packets have code point 0, and leave early. */
        for (unsigned i = 0; i < FAMILY_COUNT && (realtime || dscp == 0); i++) {
            begin_rule(batch, "classify");
            match_dscp(batch, family_at(i), dscp);
            end_rule_with(batch, realtime ? NFT_GOTO : NFT_RETURN, realtime ? "realtime" : NULL);
        }
    }
}

static void put_counting(struct batch *batch, const struct ruleset_plan *plan, const char *chain,
                         enum nft_meta_keys iface_key, const char *counter_prefix)
{
    for (size_t i = 0; i < plan->count; i++) {
        char counter[IFACE_NAME_SIZE + sizeof(RULESET_RX)];

        snprintf(counter, sizeof(counter), "%s%s", counter_prefix, plan->ifaces[i]);
        put_object(batch, counter, 0);
        begin_rule(batch, chain);
        match_mark(batch, plan->mark);
        match_iface(batch, iface_key, plan->ifaces[i]);
        end_rule_at(batch, NFT_OBJECT_COUNTER, counter);
    }
}

static void put_tracking(struct batch *batch, const struct ruleset_plan *plan, enum recent kind,
                         enum family family)
{
    const char *set = ruleset_set_name(kind, family);

    put_set(batch, set, family, plan->recent_ms[kind]);
    begin_rule(batch, "to_mesh");
    if (kind == RECENT_NEXT_HOPS) {
        match_mark(batch, plan->mark);
        match_family(batch, family);
        EXPRESSION(
            batch, "rt", NUMBER(NFTNL_EXPR_RT_DREG, NFT_REG_1),
            NUMBER(NFTNL_EXPR_RT_KEY, family == FAMILY_IPV6 ? NFT_RT_NEXTHOP6 : NFT_RT_NEXTHOP4));
    } else {
        load_destination(batch, family);
    }
    EXPRESSION(batch, "dynset", NUMBER(NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG_1),
               NUMBER(NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_UPDATE),
               STRING(NFTNL_EXPR_DYNSET_SET_NAME, set));
    end_rule(batch);
}

static void put_tripwires(struct batch *batch, const struct ruleset_plan *plan)
{
    put_chain(batch, "wake", NULL, 0);
    for (unsigned wire = 0; wire < TRIPWIRES; wire++) {
        put_object(batch, ruleset_tripwire_name(wire), wire == TRIP_LOAD ? plan->load_bytes : 1);
        begin_rule(batch, "wake");
        if (wire == TRIP_REALTIME)
            match_mark(batch, plan->mark);
        end_rule_at(batch, NFT_OBJECT_QUOTA, ruleset_tripwire_name(wire));
    }
    begin_rule(batch, "to_mesh");
    end_rule_with(batch, NFT_JUMP, "wake");
    for (size_t i = 0; i < plan->mesh_count; i++) {
        begin_rule(batch, "prerouting");
        match_iface(batch, NFT_META_IIFNAME, plan->ifaces[i]);
        end_rule_with(batch, NFT_GOTO, "wake");
    }
}

/* What applies to all that leaves by a mesh interface. */
static void put_to_mesh(struct batch *batch, const struct ruleset_plan *plan)
{
    /* A relay sends packets out where they came in, and IPv6 has no sysctl against redirects. */
    put_chain(batch, "to_mesh", NULL, 0);
    begin_rule(batch, "to_mesh");
    match_icmp6(batch, ND_REDIRECT);
    end_rule_with(batch, NF_DROP, NULL);

    for (unsigned kind = 0; kind < RECENT_KINDS; kind++)
        for (unsigned i = 0; i < FAMILY_COUNT && plan->recent_ms[kind]; i++)
            put_tracking(batch, plan, kind, family_at(i));
}

static void end_rule_in_class(struct batch *batch, uint32_t class_id)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_IMM_DATA, class_id));
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, NFT_META_PRIORITY),
               NUMBER(NFTNL_EXPR_META_SREG, NFT_REG_1));
    end_rule_with(batch, NFT_RETURN, NULL);
}

static void put_shaped(struct batch *batch, const struct ruleset_plan *plan)
{
    put_chain(batch, "shaped", NULL, 0);
    begin_rule(batch, "shaped");
    load_meta(batch, NFT_META_PRIORITY);
    require_equal(batch, &(uint32_t){TC_PRIO_CONTROL}, sizeof(uint32_t));
    end_rule_in_class(batch, QDISC_CONTROL);
    for (uint8_t type = ND_NEIGHBOR_SOLICIT; type <= ND_NEIGHBOR_ADVERT; type++) {
        begin_rule(batch, "shaped");
        match_icmp6(batch, type);
        end_rule_in_class(batch, QDISC_CONTROL);
    }
    begin_rule(batch, "shaped");
    match_mark(batch, plan->mark);
    end_rule_in_class(batch, QDISC_REALTIME);
}

/* Sets "congestion experienced" on the real-time packets whose senders can understand it. */
static void put_congested(struct batch *batch, const struct ruleset_plan *plan)
{
    put_chain(batch, "congested", NULL, 0);
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        bool ipv6 = family_at(i) == FAMILY_IPV6;
        const uint8_t ecn[2] = {0, ipv6 ? 0x30 : 0x03}, others[2] = {0xff, ipv6 ? 0xcf : 0xfc};

        begin_rule(batch, "congested");
        match_mark(batch, plan->mark);
        match_family(batch, family_at(i));
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 1, 1);
        and_xor(batch, &ecn[1], &(uint8_t){0}, 1);
        require(batch, NFT_CMP_NEQ, &(uint8_t){0}, 1);
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 0, sizeof(ecn));
        and_xor(batch, others, ecn, sizeof(ecn));
        EXPRESSION(batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER),
                   NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, 0),
                   NUMBER(NFTNL_EXPR_PAYLOAD_LEN, sizeof(ecn)),
                   NUMBER(NFTNL_EXPR_PAYLOAD_SREG, NFT_REG_1),
                   NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_TYPE,
                          ipv6 ? NFT_PAYLOAD_CSUM_NONE : NFT_PAYLOAD_CSUM_INET),
                   NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_OFFSET, ipv6 ? 0 : IPV4_CHECKSUM_OFFSET));
        end_rule(batch);
    }
}

/* Sends what leaves by the chosen mesh interfaces through a chain. */
static void put_jumps(struct batch *batch, const struct ruleset_plan *plan, uint32_t chosen,
                      int verdict, const char *chain)
{
    for (size_t i = 0; i < plan->mesh_count; i++) {
        if (!(chosen >> i & 1))
            continue;
        begin_rule(batch, "postrouting");
        match_iface(batch, NFT_META_OIFNAME, plan->ifaces[i]);
        end_rule_with(batch, verdict, chain);
    }
}

static void put_contents(struct batch *batch, const struct ruleset_plan *plan)
{
    put_marking(batch, plan);
    put_to_mesh(batch, plan);
    if (plan->shaped)
        put_shaped(batch, plan);
    if (plan->congested)
        put_congested(batch, plan);

    put_chain(batch, "prerouting", "filter", NF_INET_PRE_ROUTING);
    begin_rule(batch, "prerouting");
    end_rule_with(batch, NFT_JUMP, "classify");
    put_counting(batch, plan, "prerouting", NFT_META_IIFNAME, RULESET_RX);
    if (plan->load_bytes)
        put_tripwires(batch, plan);

    put_chain(batch, "output", "route", NF_INET_LOCAL_OUT);
    begin_rule(batch, "output");
    end_rule_with(batch, NFT_JUMP, "classify");

    /* Only here is the interface final: the output chain's mark leads to a second lookup. */
    put_chain(batch, "postrouting", "filter", NF_INET_POST_ROUTING);
    put_counting(batch, plan, "postrouting", NFT_META_OIFNAME, RULESET_TX);
    put_jumps(batch, plan, plan->shaped, NFT_JUMP, "shaped");
    put_jumps(batch, plan, plan->congested, NFT_JUMP, "congested");
    put_jumps(batch, plan, UINT32_MAX, NFT_GOTO, "to_mesh");
}

static void take_first_error(void *context, struct nlmsghdr *message)
{
    const struct nlmsgerr *verdict = nlmsg_data(message);
    int *result = context;

    if (message->nlmsg_type == NLMSG_ERROR && *result == 0)
        *result = -verdict->error;
}

int ruleset_install(struct nl_sock *sock, const struct ruleset_plan *plan)
{
    struct batch batch = {.bytes = malloc(BATCH_BYTES)};
    int result = 0;

    if (!batch.bytes)
        return ENOMEM;
    end_message(&batch, nftnl_batch_begin(batch.bytes, 0));

    /* Deleting a table that is absent would fail the transaction. */
    put_table(&batch, NFT_MSG_NEWTABLE);
    put_table(&batch, NFT_MSG_DELTABLE);
    if (plan) {
        put_table(&batch, NFT_MSG_NEWTABLE);
        put_contents(&batch, plan);
    }
    end_message(&batch, nftnl_batch_end(batch.bytes + batch.size, 0));

    /* What is left of the answers to an earlier attempt must not pass for this one's. */
    while (recv(nl_socket_get_fd(sock), NULL, 0, 0) >= 0 || errno == ENOBUFS)
        continue;

    /* The kernel answers before send() returns, and only to what it refuses. */
    if (batch.failed)
        result = ENOMEM;
    else if (send(nl_socket_get_fd(sock), batch.bytes, batch.size, 0) < 0)
        result = errno;
    else if (!netlink_drain(sock, take_first_error, &result) && result == 0)
        result = EIO;
    free(batch.bytes);
    return result;
}
