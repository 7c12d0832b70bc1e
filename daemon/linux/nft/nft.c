#include "nft.h"

#include <endian.h>
#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnftnl/expr.h>
#include <libnftnl/rule.h>
#include <libnftnl/udata.h>
#include <net/if.h>

#define MESSAGE_BYTES 2048 /* none of ours is half as long */

#define IPV4_CHECKSUM_OFFSET 10

/* The nft tool's numbers for types and byte orders. It needs them to print a set. */
enum {
    TYPE_IPV4_ADDR = 7,
    TYPE_IPV6_ADDR = 8,
    TYPE_INET_PROTO = 12,
    TYPE_INET_SERVICE = 13,
    TYPE_CLASSID = 23,
    TYPE_IFNAME = 41,
    TYPE_BITS = 6,
    BYTEORDER_HOST = 1,
};

/* Messages */

/* Zeroed, since libmnl leaves padding as it is. NULL after a failure. */
static char *room(struct nft_batch *batch)
{
    batch->failed =
        batch->failed || !ARRAY_RESERVE(batch->bytes, batch->bytes.count + MESSAGE_BYTES);
    return batch->failed ? NULL : memset(batch->bytes.items + batch->bytes.count, 0, MESSAGE_BYTES);
}

/* The table's name is attribute 1 of every kind of object. NULL after a failure. */
static struct nlmsghdr *begin_message(struct nft_batch *batch, uint16_t type, uint16_t flags)
{
    char *at = room(batch);
    struct nlmsghdr *message = at ? nftnl_nlmsg_build_hdr(at, type, NFPROTO_INET, flags, 0) : NULL;

    if (message)
        mnl_attr_put_strz(message, NFTA_TABLE_NAME, batch->table);
    return message;
}

static void end_message(struct nft_batch *batch, const struct nlmsghdr *message)
{
    batch->bytes.count += message ? message->nlmsg_len : 0;
}

static void put_u32(struct nlmsghdr *message, uint16_t type, uint32_t value)
{
    mnl_attr_put_u32(message, type, htonl(value));
}

static void put_value(struct nlmsghdr *message, uint16_t type, const void *value, size_t size)
{
    struct nlattr *nest = mnl_attr_nest_start(message, type);

    mnl_attr_put(message, NFTA_DATA_VALUE, size, value);
    mnl_attr_nest_end(message, nest);
}

void nft_begin(struct nft_batch *batch, const char *table)
{
    *batch = (struct nft_batch){.table = table};

    char *at = room(batch);

    end_message(batch, at ? nftnl_batch_begin(at, 0) : NULL);
}

static void take_first_error(void *context, struct nlmsghdr *message)
{
    const struct nlmsgerr *verdict = nlmsg_data(message);
    int *result = context;

    if (message->nlmsg_type == NLMSG_ERROR && *result == 0)
        *result = -verdict->error;
}

int nft_commit(struct nft_batch *batch, struct nl_sock *sock)
{
    char *at = room(batch);
    int fd = nl_socket_get_fd(sock), result = 0;

    end_message(batch, at ? nftnl_batch_end(at, 0) : NULL);

    /* What is left of the answers to an earlier attempt must not pass for this one's. */
    while (recv(fd, NULL, 0, 0) >= 0 || errno == ENOBUFS)
        continue;
    set_socket_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, (int)batch->bytes.capacity);

    /* The kernel answers before send() returns, and only to what it refuses. */
    if (batch->failed)
        result = ENOMEM;
    else if (send(fd, batch->bytes.items, batch->bytes.count, 0) < 0)
        result = errno;
    else if (!netlink_drain(sock, take_first_error, &result) && result == 0)
        result = EIO;
    ARRAY_FREE(batch->bytes);
    return result;
}

/* Tables, chains and quotas */

void nft_put_table(struct nft_batch *batch, uint16_t type)
{
    end_message(batch, begin_message(batch, type, 0));
}

void nft_put_hook(struct nft_batch *batch, const char *name, const char *type, uint32_t hook,
                  int32_t priority)
{
    struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWCHAIN, NLM_F_CREATE);

    if (!message)
        return;
    mnl_attr_put_strz(message, NFTA_CHAIN_NAME, name);
    if (type) {
        struct nlattr *nest = mnl_attr_nest_start(message, NFTA_CHAIN_HOOK);

        put_u32(message, NFTA_HOOK_HOOKNUM, hook);
        put_u32(message, NFTA_HOOK_PRIORITY, (uint32_t)priority);
        mnl_attr_nest_end(message, nest);
        mnl_attr_put_strz(message, NFTA_CHAIN_TYPE, type);
    }
    end_message(batch, message);
}

void nft_put_chain(struct nft_batch *batch, const char *name)
{
    nft_put_hook(batch, name, NULL, 0, 0);
}

void nft_put_quota(struct nft_batch *batch, const char *name, uint32_t bytes)
{
    struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWOBJ, NLM_F_CREATE);

    if (!message)
        return;
    mnl_attr_put_strz(message, NFTA_OBJ_NAME, name);
    put_u32(message, NFTA_OBJ_TYPE, NFT_OBJECT_QUOTA);

    struct nlattr *nest = mnl_attr_nest_start(message, NFTA_OBJ_DATA);

    mnl_attr_put_u64(message, NFTA_QUOTA_BYTES, htobe64(bytes));
    mnl_attr_nest_end(message, nest);
    end_message(batch, message);
}

/* Sets */

struct layout {
    uint32_t type, size;
    uint32_t offset; /* in its header, if it is in one */
};

static struct layout layout_of(enum nft_field field, enum family family)
{
    bool ipv6 = family == FAMILY_IPV6;
    uint32_t size = (uint32_t)family_size(family);

    switch (field) {
    case FIELD_IN_NAME:
    case FIELD_OUT_NAME:
        return (struct layout){TYPE_IFNAME, IFNAMSIZ, 0};
    case FIELD_PROTOCOL:
        return (struct layout){TYPE_INET_PROTO, 1, 0};
    case FIELD_SOURCE_PORT:
    case FIELD_DESTINATION_PORT:
        return (struct layout){TYPE_INET_SERVICE, 2, field == FIELD_SOURCE_PORT ? 0 : 2};
    default:
        return (struct layout){ipv6 ? TYPE_IPV6_ADDR : TYPE_IPV4_ADDR, size,
                               (ipv6 ? 8 : 12) + (field == FIELD_DESTINATION ? size : 0)};
    }
}

static uint32_t whole_registers(uint32_t size)
{
    return (size + NFT_REG32_SIZE - 1) / NFT_REG32_SIZE * NFT_REG32_SIZE;
}

static struct layout layout_of_key(const struct nft_set *set)
{
    struct layout key = {0};

    for (const enum nft_field *field = set->key; *field; field++) {
        struct layout part = layout_of(*field, set->family);

        key.type = key.type << TYPE_BITS | part.type;
        key.size += whole_registers(part.size);
    }
    return key;
}

/* The set's name is attribute 2, both of a set and of a list of its elements. */
static struct nlmsghdr *begin_set_message(struct nft_batch *batch, uint16_t type, uint16_t flags,
                                          const struct nft_set *set)
{
    struct nlmsghdr *message = begin_message(batch, type, flags);

    if (message)
        mnl_attr_put_strz(message, NFTA_SET_NAME, set->name);
    return message;
}

static void put_byte_orders(struct nlmsghdr *message, const struct nft_set *set)
{
    struct nftnl_udata_buf *notes = nftnl_udata_buf_alloc(NFT_USERDATA_MAXLEN);

    if (!notes)
        return;
    if (layout_of_key(set).type == TYPE_IFNAME)
        nftnl_udata_put_u32(notes, NFTNL_UDATA_SET_KEYBYTEORDER, BYTEORDER_HOST);
    if (set->of_priorities)
        nftnl_udata_put_u32(notes, NFTNL_UDATA_SET_DATABYTEORDER, BYTEORDER_HOST);
    mnl_attr_put(message, NFTA_SET_USERDATA, nftnl_udata_buf_len(notes),
                 nftnl_udata_buf_data(notes));
    nftnl_udata_buf_free(notes);
}

void nft_put_set(struct nft_batch *batch, const struct nft_set *set)
{
    struct nlmsghdr *message = begin_set_message(batch, NFT_MSG_NEWSET, NLM_F_CREATE, set);

    if (!message)
        return;
    put_u32(message, NFTA_SET_ID, (uint32_t)batch->bytes.count);
    put_u32(message, NFTA_SET_KEY_TYPE, layout_of_key(set).type);
    put_u32(message, NFTA_SET_KEY_LEN, layout_of_key(set).size);
    put_byte_orders(message, set);
    if (set->of_priorities) {
        put_u32(message, NFTA_SET_FLAGS, NFT_SET_MAP);
        put_u32(message, NFTA_SET_DATA_TYPE, TYPE_CLASSID);
        put_u32(message, NFTA_SET_DATA_LEN, sizeof(uint32_t));
    } else if (set->size) {
        struct nlattr *nest = mnl_attr_nest_start(message, NFTA_SET_DESC);

        put_u32(message, NFTA_SET_DESC_SIZE, set->size);
        mnl_attr_nest_end(message, nest);
        put_u32(message, NFTA_SET_FLAGS, NFT_SET_TIMEOUT | NFT_SET_EVAL);
    }
    end_message(batch, message);
    if (!set->size)
        end_message(batch, begin_set_message(batch, NFT_MSG_DELSETELEM, 0, set));
}

void nft_put_element(struct nft_batch *batch, const struct nft_set *set, const void *key,
                     uint32_t priority)
{
    struct nlmsghdr *message = begin_set_message(batch, NFT_MSG_NEWSETELEM, NLM_F_CREATE, set);

    if (!message)
        return;

    struct nlattr *list = mnl_attr_nest_start(message, NFTA_SET_ELEM_LIST_ELEMENTS);
    struct nlattr *element = mnl_attr_nest_start(message, NFTA_LIST_ELEM);

    put_value(message, NFTA_SET_ELEM_KEY, key, layout_of_key(set).size);
    if (set->of_priorities)
        put_value(message, NFTA_SET_ELEM_DATA, &priority, sizeof(priority));
    mnl_attr_nest_end(message, element);
    mnl_attr_nest_end(message, list);
    end_message(batch, message);
}

void nft_delete_set(struct nft_batch *batch, const struct nft_set *set)
{
    end_message(batch, begin_set_message(batch, NFT_MSG_DELSET, 0, set));
}

/* Rules. Every expression works on register 1, and a long key runs on into the next ones. */

void nft_begin_rule(struct nft_batch *batch, const char *chain)
{
    batch->rule = nftnl_rule_alloc();
    batch->failed |= !batch->rule || nftnl_rule_set_str(batch->rule, NFTNL_RULE_CHAIN, chain) < 0;
}

void nft_end_rule(struct nft_batch *batch)
{
    struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND);

    if (message)
        nftnl_rule_nlmsg_build_payload(message, batch->rule);
    end_message(batch, message);
    if (batch->rule)
        nftnl_rule_free(batch->rule);
}

/* An attribute of an expression; a list of them ends with one of size 0. */
struct attribute {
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
    add_expression(batch, kind, (const struct attribute[]){__VA_ARGS__, {0}})

/* NULL after a failure. */
static struct nftnl_expr *add_expression(struct nft_batch *batch, const char *kind,
                                         const struct attribute *attributes)
{
    struct nftnl_expr *expression = batch->failed ? NULL : nftnl_expr_alloc(kind);

    batch->failed |= !expression;
    if (!expression)
        return NULL;
    for (; attributes->size; attributes++)
        batch->failed |= nftnl_expr_set(expression, attributes->key, attributes->data,
                                        (uint32_t)attributes->size) < 0;
    nftnl_rule_add_expr(batch->rule, expression);
    return expression;
}

void nft_end_rule_with(struct nft_batch *batch, int verdict, const char *chain)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT),
               NUMBER(NFTNL_EXPR_IMM_VERDICT, (uint32_t)verdict),
               {NFTNL_EXPR_IMM_CHAIN, chain, chain ? strlen(chain) + 1 : 0});
    nft_end_rule(batch);
}

static void load_meta(struct nft_batch *batch, enum nft_meta_keys key, uint32_t reg)
{
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, key), NUMBER(NFTNL_EXPR_META_DREG, reg));
}

static void store_meta(struct nft_batch *batch, enum nft_meta_keys key)
{
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, key),
               NUMBER(NFTNL_EXPR_META_SREG, NFT_REG_1));
}

static void load_header(struct nft_batch *batch, enum nft_payload_bases base, uint32_t offset,
                        uint32_t size, uint32_t reg)
{
    EXPRESSION(batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, base),
               NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, offset), NUMBER(NFTNL_EXPR_PAYLOAD_LEN, size),
               NUMBER(NFTNL_EXPR_PAYLOAD_DREG, reg));
}

static void load_route(struct nft_batch *batch, enum nft_rt_keys key, uint32_t reg)
{
    EXPRESSION(batch, "rt", NUMBER(NFTNL_EXPR_RT_KEY, key), NUMBER(NFTNL_EXPR_RT_DREG, reg));
}

static void load_field(struct nft_batch *batch, enum nft_field field, enum family family,
                       uint32_t reg)
{
    struct layout layout = layout_of(field, family);

    if (field == FIELD_NEXT_HOP)
        load_route(batch, family == FAMILY_IPV6 ? NFT_RT_NEXTHOP6 : NFT_RT_NEXTHOP4, reg);
    else if (layout.type == TYPE_IFNAME)
        load_meta(batch, field == FIELD_IN_NAME ? NFT_META_IIFNAME : NFT_META_OIFNAME, reg);
    else if (field == FIELD_PROTOCOL)
        load_meta(batch, NFT_META_L4PROTO, reg);
    else
        load_header(batch,
                    layout.type == TYPE_INET_SERVICE ? NFT_PAYLOAD_TRANSPORT_HEADER
                                                     : NFT_PAYLOAD_NETWORK_HEADER,
                    layout.offset, layout.size, reg);
}

static void and_xor(struct nft_batch *batch, const void *mask, const void *flip, size_t size)
{
    EXPRESSION(batch, "bitwise", NUMBER(NFTNL_EXPR_BITWISE_SREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_BITWISE_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_BITWISE_LEN, (uint32_t)size),
               {NFTNL_EXPR_BITWISE_MASK, mask, size}, {NFTNL_EXPR_BITWISE_XOR, flip, size});
}

static void require(struct nft_batch *batch, enum nft_cmp_ops relation, const void *value,
                    size_t size)
{
    EXPRESSION(batch, "cmp", NUMBER(NFTNL_EXPR_CMP_SREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_CMP_OP, relation), {NFTNL_EXPR_CMP_DATA, value, size});
}

static void require_equal(struct nft_batch *batch, const void *value, size_t size)
{
    require(batch, NFT_CMP_EQ, value, size);
}

static void require_masked(struct nft_batch *batch, const void *mask, const void *value,
                           size_t size)
{
    static const uint8_t zeroes[16];

    and_xor(batch, mask, zeroes, size);
    require_equal(batch, value, size);
}

static void match_family(struct nft_batch *batch, enum family family)
{
    load_meta(batch, NFT_META_NFPROTO, NFT_REG_1);
    require_equal(batch, &(uint8_t){family == FAMILY_IPV6 ? NFPROTO_IPV6 : NFPROTO_IPV4}, 1);
}

static void load_key(struct nft_batch *batch, const struct nft_set *set)
{
    uint32_t reg = NFT_REG32_00;

    if (set->family != FAMILY_NONE)
        match_family(batch, set->family);
    for (const enum nft_field *field = set->key; *field; field++) {
        load_field(batch, *field, set->family, reg);
        reg += whole_registers(layout_of(*field, set->family).size) / NFT_REG32_SIZE;
    }
}

/* Matches */

void nft_match_dscp(struct nft_batch *batch, enum family family, unsigned dscp)
{
    match_family(batch, family);
    if (family == FAMILY_IPV6) {
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 0, 2, NFT_REG_1);
        require_masked(batch, &(uint16_t){htons(0x0fc0)}, &(uint16_t){htons((uint16_t)(dscp << 6))},
                       2);
    } else {
        load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 1, 1, NFT_REG_1);
        require_masked(batch, &(uint8_t){0xfc}, &(uint8_t){(uint8_t)(dscp << 2)}, 1);
    }
}

void nft_match_prefix(struct nft_batch *batch, enum nft_field field, const struct prefix *prefix)
{
    struct addr ones = {.family = prefix->addr.family};

    memset(ones.bytes, 0xff, sizeof(ones.bytes));

    struct prefix mask = prefix_around(&ones, prefix->length);

    match_family(batch, ones.family);
    load_field(batch, field, ones.family, NFT_REG_1);
    require_masked(batch, mask.addr.bytes, prefix->addr.bytes, family_size(ones.family));
}

void nft_match_protocol(struct nft_batch *batch, uint8_t protocol)
{
    load_meta(batch, NFT_META_L4PROTO, NFT_REG_1);
    require_equal(batch, &protocol, 1);
}

void nft_match_udp_ports(struct nft_batch *batch, enum nft_field field, uint16_t first,
                         uint16_t last)
{
    nft_match_protocol(batch, IPPROTO_UDP);
    load_field(batch, field, FAMILY_NONE, NFT_REG_1);
    require(batch, first == last ? NFT_CMP_EQ : NFT_CMP_GTE, &(uint16_t){htons(first)}, 2);
    if (first != last)
        require(batch, NFT_CMP_LTE, &(uint16_t){htons(last)}, 2);
}

void nft_match_icmp6(struct nft_batch *batch, uint8_t type)
{
    match_family(batch, FAMILY_IPV6);
    nft_match_protocol(batch, IPPROTO_ICMPV6);
    load_header(batch, NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1, NFT_REG_1);
    require_equal(batch, &type, 1);
}

void nft_match_ttl(struct nft_batch *batch, enum family family, enum nft_cmp_ops test, uint8_t ttl)
{
    match_family(batch, family);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, family == FAMILY_IPV6 ? 7 : 8, 1, NFT_REG_1);
    require(batch, test, &ttl, 1);
}

void nft_match_meta(struct nft_batch *batch, enum nft_meta_keys key, uint32_t mask, uint32_t value)
{
    load_meta(batch, key, NFT_REG_1);
    if (mask == UINT32_MAX)
        require_equal(batch, &value, sizeof(value));
    else
        require_masked(batch, &mask, &value, sizeof(value));
}

void nft_match_no_ipsec(struct nft_batch *batch)
{
    load_route(batch, NFT_RT_XFRM, NFT_REG_1);
    require_equal(batch, &(uint8_t){0}, 1);
}

void nft_match_set(struct nft_batch *batch, const struct nft_set *set, bool member)
{
    load_key(batch, set);
    EXPRESSION(batch, "lookup", NUMBER(NFTNL_EXPR_LOOKUP_SREG, NFT_REG_1),
               STRING(NFTNL_EXPR_LOOKUP_SET, set->name),
               NUMBER(NFTNL_EXPR_LOOKUP_FLAGS, member ? 0 : NFT_LOOKUP_F_INV));
}

/* Actions */

void nft_update_set(struct nft_batch *batch, const struct nft_set *set)
{
    load_key(batch, set);

    struct nftnl_expr *update =
        EXPRESSION(batch, "dynset", NUMBER(NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG_1),
                   NUMBER(NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_UPDATE),
                   STRING(NFTNL_EXPR_DYNSET_SET_NAME, set->name),
                   {NFTNL_EXPR_DYNSET_TIMEOUT, &(uint64_t){set->timeout_ms}, sizeof(uint64_t)});
    struct nftnl_expr *counter = update && set->counted ? nftnl_expr_alloc("counter") : NULL;

    batch->failed |= set->counted && !counter;
    if (counter)
        nftnl_expr_set(update, NFTNL_EXPR_DYNSET_EXPR, counter, 0); /* which now owns it */
}

void nft_remove_from_set(struct nft_batch *batch, const struct nft_set *set)
{
    load_key(batch, set);
    EXPRESSION(batch, "dynset", NUMBER(NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG_1),
               NUMBER(NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_DELETE),
               STRING(NFTNL_EXPR_DYNSET_SET_NAME, set->name));
}

void nft_charge_quota(struct nft_batch *batch, const char *name)
{
    EXPRESSION(batch, "objref", NUMBER(NFTNL_EXPR_OBJREF_IMM_TYPE, NFT_OBJECT_QUOTA),
               STRING(NFTNL_EXPR_OBJREF_IMM_NAME, name));
}

void nft_set_mark_bits(struct nft_batch *batch, uint32_t mask, uint32_t bits)
{
    load_meta(batch, NFT_META_MARK, NFT_REG_1);
    and_xor(batch, &(uint32_t){~mask}, &bits, sizeof(bits));
    store_meta(batch, NFT_META_MARK);
}

void nft_set_priority(struct nft_batch *batch, uint32_t priority)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_IMM_DATA, priority));
    store_meta(batch, NFT_META_PRIORITY);
}

void nft_set_priority_from(struct nft_batch *batch, const struct nft_set *map)
{
    load_key(batch, map);
    EXPRESSION(batch, "lookup", NUMBER(NFTNL_EXPR_LOOKUP_SREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_LOOKUP_DREG, NFT_REG_1), STRING(NFTNL_EXPR_LOOKUP_SET, map->name));
    store_meta(batch, NFT_META_PRIORITY);
}

/* Sets bits of the byte that holds the DSCP and ECN. In IPv6 it straddles two. */
static void set_traffic_class(struct nft_batch *batch, enum family family, unsigned mask,
                              unsigned bits)
{
    bool ipv6 = family == FAMILY_IPV6;
    unsigned shift = ipv6 ? 4 : 0;

    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 0, 2, NFT_REG_1);
    and_xor(batch, &(uint16_t){htons((uint16_t) ~(mask << shift))},
            &(uint16_t){htons((uint16_t)(bits << shift))}, 2);
    EXPRESSION(
        batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER),
        NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, 0), NUMBER(NFTNL_EXPR_PAYLOAD_LEN, 2),
        NUMBER(NFTNL_EXPR_PAYLOAD_SREG, NFT_REG_1),
        NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_TYPE, ipv6 ? NFT_PAYLOAD_CSUM_NONE : NFT_PAYLOAD_CSUM_INET),
        NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_OFFSET, ipv6 ? 0 : IPV4_CHECKSUM_OFFSET));
}

void nft_set_dscp(struct nft_batch *batch, enum family family, unsigned dscp)
{
    match_family(batch, family);
    set_traffic_class(batch, family, 0xfc, dscp << 2);
}

void nft_set_congested(struct nft_batch *batch, enum family family)
{
    match_family(batch, family);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 1, 1, NFT_REG_1);
    and_xor(batch, &(uint8_t){family == FAMILY_IPV6 ? 0x30 : 0x03}, &(uint8_t){0}, 1);
    require(batch, NFT_CMP_NEQ, &(uint8_t){0}, 1);
    set_traffic_class(batch, family, 0x03, 0x03);
}

/* After connection tracking, `notrack` changes only a packet that was given no connection. */
void nft_untrack_invalid(struct nft_batch *batch)
{
    EXPRESSION(batch, "notrack", {0});
}
