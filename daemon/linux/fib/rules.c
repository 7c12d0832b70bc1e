#include "rules.h"

#include <errno.h>

/* A deletion takes the first rule that has all it names, which may be another of ours. */
#define MAX_PASSES 4

/* What is known of one of our rules in the kernel, in the place of its rank. */
enum standing {
    UNCLAIMED,
    CLAIMED,
    DISPLACED, /* another program has since added a rule of the same priority */
};

void rules_add(struct rules *rules, const struct rule *rule)
{
    rules->short_of_memory |= !ARRAY_PUSH(rules->list, *rule);
}

static int change(struct nl_sock *sock, int type, const struct rule *rule, uint32_t protocol)
{
    const struct selector *selector = &rule->selector;
    struct fib_rule_hdr header = {
        .family = family_to_af(rule->family),
        .dst_len = selector->to.length,
        .src_len = selector->from.length,
        .tos = selector->tos,
        .action = rule->action,
        .flags = selector->inverted ? FIB_RULE_INVERT : 0,
    };
    struct nl_msg *message =
        netlink_message(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0, &header, sizeof(header));

    if (!message)
        return ENOMEM;
    nla_put_u32(message, FRA_PRIORITY, rule->priority);
    nla_put_u8(message, FRA_PROTOCOL, (uint8_t)protocol);
    if (rule->target)
        nla_put_u32(message, rule->action == FR_ACT_GOTO ? FRA_GOTO : FRA_TABLE, rule->target);
    if (rule->min_length)
        nla_put_u32(message, FRA_SUPPRESS_PREFIXLEN, rule->min_length - 1);
    if (selector->mark.mask) {
        nla_put_u32(message, FRA_FWMARK, selector->mark.value);
        nla_put_u32(message, FRA_FWMASK, selector->mark.mask);
    }
    if (selector->from.length)
        netlink_put_addr(message, FRA_SRC, &selector->from.addr);
    if (selector->to.length)
        netlink_put_addr(message, FRA_DST, &selector->to.addr);
    if (selector->iface[0])
        nla_put_string(message, FRA_IIFNAME, selector->iface);
    nlmsg_append(message, (void *)selector->rest, selector->rest_size, NLA_ALIGNTO);
    return netlink_request(sock, message);
}

/* Reading */

struct listing {
    uint32_t protocol;
    struct rules ours, others;
};

static void take_attribute(struct rule *rule, const struct nlattr *attribute)
{
    struct selector *selector = &rule->selector;
    uint32_t number = netlink_u32(attribute, 0);
    size_t size = (size_t)nla_total_size(nla_len(attribute));

    switch (nla_type(attribute)) {
    case FRA_PRIORITY:
        rule->priority = number;
        break;
    case FRA_TABLE:
    case FRA_GOTO:
        if ((nla_type(attribute) == FRA_GOTO) == (rule->action == FR_ACT_GOTO))
            rule->target = number;
        break;
    case FRA_SUPPRESS_PREFIXLEN:
        rule->min_length = number + 1; /* the kernel says -1 for none */
        break;
    case FRA_FWMARK:
        selector->mark.value = number;
        break;
    case FRA_FWMASK:
        selector->mark.mask = number;
        break;
    case FRA_SRC:
        selector->from.addr = netlink_addr(attribute, rule->family);
        break;
    case FRA_DST:
        selector->to.addr = netlink_addr(attribute, rule->family);
        break;
    case FRA_IIFNAME:
        nla_strlcpy(selector->iface, attribute, sizeof(selector->iface));
        break;
    case FRA_PROTOCOL:
    case FRA_FLOW:
    case FRA_PAD:
        break;
    default:
        rule->opaque |= nla_type(attribute) == FRA_SUPPRESS_IFGROUP ||
                        size > sizeof(selector->rest) - selector->rest_size;
        if (rule->opaque)
            break;
        memcpy(selector->rest + selector->rest_size, attribute, attribute->nla_len);
        selector->rest_size = (uint16_t)(selector->rest_size + size);
    }
}

static bool same_place(const struct rule *a, const struct rule *b)
{
    return a->family == b->family && a->priority == b->priority;
}

static void take_rule(void *context, struct nlmsghdr *message)
{
    const struct fib_rule_hdr *header = nlmsg_data(message);
    const struct nlattr *protocol = nlmsg_find_attr(message, sizeof(*header), FRA_PROTOCOL);
    struct listing *listing = context;
    struct nlattr *attribute;
    int rest;
    struct rule rule = {
        .selector = {.to.length = header->dst_len,
                     .from.length = header->src_len,
                     .tos = header->tos,
                     .inverted = header->flags & FIB_RULE_INVERT},
        .family = (uint8_t)family_of_af(header->family),
        .action = header->action,
    };

    if (rule.family == FAMILY_NONE)
        return;
    nlmsg_for_each_attr(attribute, message, sizeof(*header), rest) take_attribute(&rule, attribute);
    if (protocol && nla_get_u8(protocol) == listing->protocol) {
        rules_add(&listing->ours, &rule);
        return;
    }
    rules_add(&listing->others, &rule);
    for (size_t i = listing->ours.list.count;
         i-- > 0 && same_place(&listing->ours.list.items[i], &rule);)
        listing->ours.list.items[i].rank = DISPLACED;
}

/* Writing */

/* Returns the place after the rule's, or 0 if it is not found from `start` on. */
static size_t claim(struct rules *found, size_t start, const struct rule *rule)
{
    for (size_t i = start; i < found->list.count; i++) {
        struct rule *other = &found->list.items[i];

        if (other->rank == UNCLAIMED && memcmp(other, rule, offsetof(struct rule, rank)) == 0) {
            other->rank = CLAIMED;
            return i + 1;
        }
    }
    return 0;
}

/* The kernel can only append to a priority, so all that must follow a new rule is added anew. */
static int add_missing(struct nl_sock *sock, const struct rules *wanted, struct listing *listing)
{
    const struct rule *previous = NULL;
    size_t start = 0, end = 0;

    FOR_EACH (rule, wanted->list) {
        if (!previous || !same_place(previous, rule))
            start = end = 0;
        else if (previous->rank != rule->rank)
            start = end;
        previous = rule;

        size_t after = claim(&listing->ours, start, rule);
        int result = after ? 0 : change(sock, RTM_NEWRULE, rule, listing->protocol);

        /* Those that follow may rely on this one to keep packets away from them. */
        if (result != 0)
            return result;
        end = after ? MAX(end, after) : SIZE_MAX;
    }
    return 0;
}

/* From the end, so that a rule goes before the one that guards it. True if there was any. */
static bool delete_unclaimed(struct nl_sock *sock, const struct listing *listing)
{
    bool any = false;

    for (size_t i = listing->ours.list.count; i-- > 0;) {
        if (listing->ours.list.items[i].rank != CLAIMED) {
            change(sock, RTM_DELRULE, &listing->ours.list.items[i], listing->protocol);
            any = true;
        }
    }
    return any;
}

int rules_install(struct nl_sock *sock, uint32_t protocol, rules_planner *plan, void *context)
{
    int result = 0;
    bool again = true;

    for (unsigned pass = 0; pass < MAX_PASSES && again; pass++) {
        struct listing listing = {.protocol = protocol};
        struct rules wanted = {0};
        struct fib_rule_hdr all = {0};

        result = netlink_dump(sock, netlink_message(RTM_GETRULE, NLM_F_DUMP, &all, sizeof(all)),
                              take_rule, &listing);
        if (result == 0 && plan)
            plan(context, &listing.others, &wanted);
        if (wanted.short_of_memory || listing.ours.short_of_memory ||
            listing.others.short_of_memory)
            result = ENOMEM;
        again = result == EINTR;
        if (result == 0) {
            result = add_missing(sock, &wanted, &listing);
            again = result == 0 && delete_unclaimed(sock, &listing);
        }
        ARRAY_FREE(wanted.list);
        ARRAY_FREE(listing.ours.list);
        ARRAY_FREE(listing.others.list);
    }
    return result;
}
