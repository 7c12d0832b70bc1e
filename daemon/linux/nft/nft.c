#include "nft.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/object.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>
#include <net/if.h>

/* Our largest table takes under two thirds of this, and pages that stay untouched cost nothing. */
#define BATCH_BYTES   ((size_t)192 * 1024)
#define MESSAGE_BYTES 2048

/* How the nft tool is to print a set's keys. */
#define NFT_TYPE_IPV4_ADDR 7
#define NFT_TYPE_IPV6_ADDR 8

#define IPV4_CHECKSUM_OFFSET 10

static bool is_ready(struct nft_batch *batch, const void *object)
{
    batch->failed |= !object || batch->size + (size_t)2 * MESSAGE_BYTES > BATCH_BYTES;
    return !batch->failed;
}

static struct nlmsghdr *begin_message(struct nft_batch *batch, uint16_t type, uint16_t flags)
{
    memset(batch->bytes + batch->size, 0, MESSAGE_BYTES); /* libmnl leaves padding as it is */
    return nftnl_nlmsg_build_hdr(batch->bytes + batch->size, type, NFPROTO_INET, flags, 0);
}

static void end_message(struct nft_batch *batch, const struct nlmsghdr *message)
{
    batch->size += message->nlmsg_len;
}

bool nft_begin(struct nft_batch *batch, const char *table, int32_t priority)
{
    *batch = (struct nft_batch){.table = table, .priority = priority, .bytes = malloc(BATCH_BYTES)};
    if (batch->bytes)
        end_message(batch, nftnl_batch_begin(batch->bytes, 0));
    return batch->bytes;
}

void nft_put_table(struct nft_batch *batch, uint16_t type)
{
    struct nlmsghdr *message = begin_message(batch, type, 0);

    mnl_attr_put_strz(message, NFTA_TABLE_NAME, batch->table);
    end_message(batch, message);
}

void nft_put_chain(struct nft_batch *batch, const char *name, const char *type, uint32_t hook)
{
    struct nftnl_chain *chain = nftnl_chain_alloc();

    if (is_ready(batch, chain)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWCHAIN, NLM_F_CREATE);

        nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, batch->table);
        nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
        if (type) {
            nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, type);
            nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, hook);
            nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, batch->priority);
        }
        nftnl_chain_nlmsg_build_payload(message, chain);
        end_message(batch, message);
    }
    if (chain)
        nftnl_chain_free(chain);
}

void nft_put_object(struct nft_batch *batch, const char *name, uint32_t quota_bytes)
{
    struct nftnl_obj *object = nftnl_obj_alloc();

    if (is_ready(batch, object)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWOBJ, NLM_F_CREATE);

        nftnl_obj_set_str(object, NFTNL_OBJ_TABLE, batch->table);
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

void nft_put_set(struct nft_batch *batch, const char *name, enum family family, uint32_t size,
                 uint32_t timeout_ms)
{
    struct nftnl_set *set = nftnl_set_alloc();

    if (is_ready(batch, set)) {
        struct nlmsghdr *message = begin_message(batch, NFT_MSG_NEWSET, NLM_F_CREATE);

        nftnl_set_set_str(set, NFTNL_SET_TABLE, batch->table);
        nftnl_set_set_str(set, NFTNL_SET_NAME, name);
        nftnl_set_set_u32(set, NFTNL_SET_ID, (uint32_t)batch->size);
        nftnl_set_set_u32(set, NFTNL_SET_FLAGS, NFT_SET_TIMEOUT | NFT_SET_EVAL);
        nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE,
                          family == FAMILY_IPV6 ? NFT_TYPE_IPV6_ADDR : NFT_TYPE_IPV4_ADDR);
        nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, (uint32_t)family_size(family));
        nftnl_set_set_u32(set, NFTNL_SET_DESC_SIZE, size);
        nftnl_set_set_u64(set, NFTNL_SET_TIMEOUT, timeout_ms);
        nftnl_set_nlmsg_build_payload(message, set);
        end_message(batch, message);
    }
    if (set)
        nftnl_set_free(set);
}

/* Rules. Every expression works on register 1. */

void nft_begin_rule(struct nft_batch *batch, const char *chain)
{
    batch->rule = nftnl_rule_alloc();
    if (!is_ready(batch, batch->rule))
        return;
    nftnl_rule_set_str(batch->rule, NFTNL_RULE_TABLE, batch->table);
    nftnl_rule_set_str(batch->rule, NFTNL_RULE_CHAIN, chain);
}

void nft_end_rule(struct nft_batch *batch)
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

static void add_expression(struct nft_batch *batch, const char *kind, const struct field *fields)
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

static void load_meta(struct nft_batch *batch, enum nft_meta_keys key)
{
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, key),
               NUMBER(NFTNL_EXPR_META_DREG, NFT_REG_1));
}

static void load_header(struct nft_batch *batch, enum nft_payload_bases base, uint32_t offset,
                        size_t size)
{
    EXPRESSION(batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, base),
               NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, offset),
               NUMBER(NFTNL_EXPR_PAYLOAD_LEN, (uint32_t)size),
               NUMBER(NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1));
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
    load_meta(batch, NFT_META_NFPROTO);
    require_equal(batch, &(uint8_t){family == FAMILY_IPV6 ? NFPROTO_IPV6 : NFPROTO_IPV4}, 1);
}

void nft_match_dscp(struct nft_batch *batch, enum family family, unsigned dscp)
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

void nft_load_destination(struct nft_batch *batch, enum family family)
{
    match_family(batch, family);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, family == FAMILY_IPV6 ? 24 : 16,
                family_size(family));
}

void nft_match_destination(struct nft_batch *batch, const struct prefix *prefix)
{
    struct addr ones = {.family = prefix->addr.family};

    memset(ones.bytes, 0xff, sizeof(ones.bytes));

    struct prefix mask = prefix_around(&ones, prefix->length);

    nft_load_destination(batch, ones.family);
    require_masked(batch, mask.addr.bytes, prefix->addr.bytes, family_size(ones.family));
}

void nft_match_iface(struct nft_batch *batch, enum nft_meta_keys key, const char *name)
{
    load_meta(batch, key);
    require_equal(batch, name, IFNAMSIZ);
}

void nft_match_route(struct nft_batch *batch, const char *name)
{
    EXPRESSION(batch, "fib", NUMBER(NFTNL_EXPR_FIB_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_FIB_RESULT, NFT_FIB_RESULT_OIFNAME),
               NUMBER(NFTNL_EXPR_FIB_FLAGS, NFTA_FIB_F_DADDR | NFTA_FIB_F_MARK));
    require_equal(batch, name, IFNAMSIZ);
}

void nft_match_icmp6(struct nft_batch *batch, uint8_t type)
{
    match_family(batch, FAMILY_IPV6);
    load_meta(batch, NFT_META_L4PROTO);
    require_equal(batch, &(uint8_t){IPPROTO_ICMPV6}, 1);
    load_header(batch, NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1);
    require_equal(batch, &type, 1);
}

void nft_match_mark(struct nft_batch *batch, uint32_t bits)
{
    load_meta(batch, NFT_META_MARK);
    require_masked(batch, &bits, &bits, sizeof(bits));
}

void nft_match_priority(struct nft_batch *batch, uint32_t priority)
{
    load_meta(batch, NFT_META_PRIORITY);
    require_equal(batch, &priority, sizeof(priority));
}

void nft_load_next_hop(struct nft_batch *batch, enum family family)
{
    match_family(batch, family);
    EXPRESSION(
        batch, "rt", NUMBER(NFTNL_EXPR_RT_DREG, NFT_REG_1),
        NUMBER(NFTNL_EXPR_RT_KEY, family == FAMILY_IPV6 ? NFT_RT_NEXTHOP6 : NFT_RT_NEXTHOP4));
}

void nft_store_in_set(struct nft_batch *batch, const char *set)
{
    EXPRESSION(batch, "dynset", NUMBER(NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG_1),
               NUMBER(NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_UPDATE),
               STRING(NFTNL_EXPR_DYNSET_SET_NAME, set));
}

void nft_set_priority(struct nft_batch *batch, uint32_t priority)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_1),
               NUMBER(NFTNL_EXPR_IMM_DATA, priority));
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, NFT_META_PRIORITY),
               NUMBER(NFTNL_EXPR_META_SREG, NFT_REG_1));
}

void nft_set_congested(struct nft_batch *batch, enum family family)
{
    bool ipv6 = family == FAMILY_IPV6;
    const uint8_t ecn[2] = {0, ipv6 ? 0x30 : 0x03}, others[2] = {0xff, ipv6 ? 0xcf : 0xfc};

    match_family(batch, family);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 1, 1);
    and_xor(batch, &ecn[1], &(uint8_t){0}, 1);
    require(batch, NFT_CMP_NEQ, &(uint8_t){0}, 1);
    load_header(batch, NFT_PAYLOAD_NETWORK_HEADER, 0, sizeof(ecn));
    and_xor(batch, others, ecn, sizeof(ecn));
    EXPRESSION(
        batch, "payload", NUMBER(NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER),
        NUMBER(NFTNL_EXPR_PAYLOAD_OFFSET, 0), NUMBER(NFTNL_EXPR_PAYLOAD_LEN, sizeof(ecn)),
        NUMBER(NFTNL_EXPR_PAYLOAD_SREG, NFT_REG_1),
        NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_TYPE, ipv6 ? NFT_PAYLOAD_CSUM_NONE : NFT_PAYLOAD_CSUM_INET),
        NUMBER(NFTNL_EXPR_PAYLOAD_CSUM_OFFSET, ipv6 ? 0 : IPV4_CHECKSUM_OFFSET));
}

void nft_set_mark_bits(struct nft_batch *batch, uint32_t mask, uint32_t bits)
{
    load_meta(batch, NFT_META_MARK);
    and_xor(batch, &(uint32_t){~mask}, &bits, sizeof(bits));
    EXPRESSION(batch, "meta", NUMBER(NFTNL_EXPR_META_KEY, NFT_META_MARK),
               NUMBER(NFTNL_EXPR_META_SREG, NFT_REG_1));
}

void nft_end_rule_with(struct nft_batch *batch, int verdict, const char *chain)
{
    EXPRESSION(batch, "immediate", NUMBER(NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT),
               NUMBER(NFTNL_EXPR_IMM_VERDICT, (uint32_t)verdict),
               {NFTNL_EXPR_IMM_CHAIN, chain, chain ? strlen(chain) + 1 : 0});
    nft_end_rule(batch);
}

void nft_end_rule_at(struct nft_batch *batch, uint32_t type, const char *object)
{
    EXPRESSION(batch, "objref", NUMBER(NFTNL_EXPR_OBJREF_IMM_TYPE, type),
               STRING(NFTNL_EXPR_OBJREF_IMM_NAME, object));
    nft_end_rule(batch);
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
    int result = 0;

    end_message(batch, nftnl_batch_end(batch->bytes + batch->size, 0));

    /* What is left of the answers to an earlier attempt must not pass for this one's. */
    while (recv(nl_socket_get_fd(sock), NULL, 0, 0) >= 0 || errno == ENOBUFS)
        continue;

    /* The kernel answers before send() returns, and only to what it refuses. */
    if (batch->failed)
        result = ENOMEM;
    else if (send(nl_socket_get_fd(sock), batch->bytes, batch->size, 0) < 0)
        result = errno;
    else if (!netlink_drain(sock, take_first_error, &result) && result == 0)
        result = EIO;
    free(batch->bytes);
    return result;
}
