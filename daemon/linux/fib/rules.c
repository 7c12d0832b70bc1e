/* libnl's rule object knows neither suppress_prefixlength nor, before 3.5, the protocol. */
#include "rules.h"

#include <errno.h>
#include <linux/fib_rules.h>

#include "fib.h"

void rules_add(struct rules *rules, const struct rule *rule)
{
    rules->short_of_memory |= !ARRAY_PUSH(rules->list, *rule);
}

void rules_add_realtime(struct rules *rules, const struct config *config, enum family family)
{
    const struct config_kernel *kernel = &config->kernel;

    rules_add(rules, &(struct rule){family, kernel->rule_priority, kernel->table,
                                    .mark = kernel->mark, .mask = kernel->mark});
}

void rules_add_detour(struct rules *rules, const struct config *config, enum family family)
{
    const struct config_kernel *kernel = &config->kernel;

    for (size_t i = 0; i < config->iface_count; i++) {
        struct rule steps[] = {
            {family, kernel->rule_priority + 1, TABLE_MAIN, .skip_default = 1},
            {family, kernel->rule_priority + 2, fib_detour_table(kernel->table, CLASS_REALTIME),
             .mark = kernel->mark, .mask = kernel->mark},
            {family, kernel->rule_priority + 3,
             .table = fib_detour_table(kernel->table, CLASS_BEST_EFFORT)},
        };

        for (struct rule *rule = steps; rule < steps + ARRAY_SIZE(steps); rule++) {
            snprintf(rule->iface, sizeof(rule->iface), "%s", config->ifaces[i].name);
            rules_add(rules, rule);
        }
    }
}

static int change(struct nl_sock *sock, int type, const struct rule *rule, uint32_t protocol)
{
    struct fib_rule_hdr header = {
        .family = family_to_af(rule->family),
        .dst_len = rule->to.length,
        .src_len = rule->from.length,
        .action = FR_ACT_TO_TBL,
    };
    struct nl_msg *message =
        netlink_message(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0, &header, sizeof(header));

    if (!message)
        return ENOMEM;
    nla_put_u32(message, FRA_PRIORITY, rule->priority);
    nla_put_u32(message, FRA_TABLE, rule->table);
    nla_put_u8(message, FRA_PROTOCOL, (uint8_t)protocol);
    if (rule->mask) {
        nla_put_u32(message, FRA_FWMARK, rule->mark);
        nla_put_u32(message, FRA_FWMASK, rule->mask);
    }
    if (rule->from.length)
        netlink_put_addr(message, FRA_SRC, &rule->from.addr);
    if (rule->to.length)
        netlink_put_addr(message, FRA_DST, &rule->to.addr);
    if (rule->skip_default)
        nla_put_u32(message, FRA_SUPPRESS_PREFIXLEN, 0);
    if (rule->iface[0])
        nla_put_string(message, FRA_IIFNAME, rule->iface);
    return netlink_request(sock, message);
}

struct listing {
    uint32_t protocol;
    struct rules found;
};

static void take_rule(void *context, struct nlmsghdr *message)
{
    const struct fib_rule_hdr *header = nlmsg_data(message);
    struct listing *listing = context;
    struct nlattr *attributes[FRA_MAX + 1];

    if (nlmsg_parse(message, sizeof(*header), attributes, FRA_MAX, NULL) < 0 ||
        family_of_af(header->family) == FAMILY_NONE || !attributes[FRA_PROTOCOL] ||
        nla_get_u8(attributes[FRA_PROTOCOL]) != listing->protocol)
        return;

    struct rule rule = {
        .family = family_of_af(header->family),
        .priority = netlink_u32(attributes[FRA_PRIORITY], 0),
        .table = netlink_u32(attributes[FRA_TABLE], header->table),
        .mark = netlink_u32(attributes[FRA_FWMARK], 0),
        .mask = netlink_u32(attributes[FRA_FWMASK], 0),
        .skip_default = netlink_u32(attributes[FRA_SUPPRESS_PREFIXLEN], UINT32_MAX) == 0,
    };

    rule.from = (struct prefix){netlink_addr(attributes[FRA_SRC], rule.family), header->src_len};
    rule.to = (struct prefix){netlink_addr(attributes[FRA_DST], rule.family), header->dst_len};
    if (attributes[FRA_IIFNAME])
        nla_strlcpy(rule.iface, attributes[FRA_IIFNAME], sizeof(rule.iface));
    rules_add(&listing->found, &rule);
}

static bool is_among(const struct rule *rule, const struct rules *others)
{
    FOR_EACH (other, others->list)
        if (memcmp(rule, other, sizeof(*rule)) == 0)
            return true;
    return false;
}

/*
 * The kernel appends a new rule and deletes the first that matches, so doing both moves one back.
 */
static int move_back(struct nl_sock *sock, const struct rule *rule, uint32_t protocol)
{
    int result = change(sock, RTM_NEWRULE, rule, protocol);

    return result ? result : change(sock, RTM_DELRULE, rule, protocol);
}

/* Returns the first error. */
static int add_missing(struct nl_sock *sock, const struct rules *rules, const struct rules *found,
                       uint32_t protocol)
{
    int first_error = 0;

    FOR_EACH (rule, rules->list) {
        if (is_among(rule, found))
            continue;

        int result = change(sock, RTM_NEWRULE, rule, protocol);

        FOR_EACH (later, rules->list)
            if (result == 0 && later > rule && rule->to.length &&
                later->from.length < rule->from.length &&
                prefix_compare(&later->to, &rule->to) == 0 && is_among(later, found))
                result = move_back(sock, later, protocol);
        first_error = first_error ? first_error : result;
    }
    return first_error;
}

int rules_install(struct rules *rules, struct nl_sock *sock, uint32_t protocol)
{
    struct listing listing = {.protocol = protocol};
    struct fib_rule_hdr all = {0};
    int result = netlink_dump(sock, netlink_message(RTM_GETRULE, NLM_F_DUMP, &all, sizeof(all)),
                              take_rule, &listing);

    if (rules->short_of_memory || listing.found.short_of_memory)
        result = ENOMEM;
    if (result == 0) {
        result = add_missing(sock, rules, &listing.found, protocol);
        FOR_EACH (rule, listing.found.list)
            if (!is_among(rule, rules))
                change(sock, RTM_DELRULE, rule, protocol);
    }
    ARRAY_FREE(listing.found.list);
    ARRAY_FREE(rules->list);
    return result;
}
