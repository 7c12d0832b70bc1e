#include "route.h"

#include <errno.h>

#include "netlink.h"

static int request(struct nl_sock *sock, enum route_action action, const struct route *route,
                   bool onlink)
{
    static const int flags[] = {
        [ROUTE_ADD] = NLM_F_CREATE | NLM_F_EXCL,
        [ROUTE_REPLACE] = NLM_F_CREATE | NLM_F_REPLACE,
        [ROUTE_DELETE] = 0,
    };
    const struct hop *hop = &route->hop;
    bool deleting = action == ROUTE_DELETE, relayed = hop->gateway.family != FAMILY_NONE;
    struct rtmsg header = {
        .rtm_family = family_to_af(route->destination.addr.family),
        .rtm_dst_len = route->destination.length,
        .rtm_src_len = route->from.length,
        .rtm_protocol = route->protocol,
        .rtm_scope = RT_SCOPE_NOWHERE, /* for a deletion: any scope, and any type */
    };

    if (!deleting) {
        header.rtm_type = hop->kind == HOP_THROW ? RTN_THROW : RTN_UNICAST;
        header.rtm_scope = hop->kind == HOP_UNICAST && !relayed ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE;
        header.rtm_flags = relayed && onlink ? RTNH_F_ONLINK : 0;
    }

    struct nl_msg *message = netlink_message(deleting ? RTM_DELROUTE : RTM_NEWROUTE, flags[action],
                                             &header, sizeof(header));

    if (!message)
        return ENOMEM;
    nla_put_u32(message, RTA_TABLE, route->table);
    nla_put_u32(message, RTA_PRIORITY, route->metric);
    netlink_put_addr(message, RTA_DST, &route->destination.addr);
    if (route->from.length)
        netlink_put_addr(message, RTA_SRC, &route->from.addr);
    if (!deleting && route->source.family != FAMILY_NONE)
        netlink_put_addr(message, RTA_PREFSRC, &route->source);

    /* With its next hop named, a deletion spares the routes that IPv6 has merged with this one. */
    if (hop->kind == HOP_UNICAST)
        nla_put_u32(message, RTA_OIF, (uint32_t)hop->ifindex);
    if (relayed)
        netlink_put_addr(message, RTA_GATEWAY, &hop->gateway);
    return netlink_request(sock, message);
}

/*
 * IPv6 refuses an `onlink` gateway that the main table reaches through another interface, as it
 * does with parallel links. It accepts a gateway with a direct route on the right interface, and
 * never checks again; so such a route stands for a moment, at a metric that draws no traffic.
 */
static int request_with_scaffold(struct nl_sock *sock, enum route_action action,
                                 const struct route *route)
{
    struct route scaffold = {
        .destination = prefix_of_host(&route->hop.gateway),
        .table = TABLE_MAIN,
        .metric = UINT32_MAX,
        .protocol = route->protocol,
        .hop = {.kind = HOP_UNICAST, .ifindex = route->hop.ifindex},
    };
    int result = request(sock, ROUTE_ADD, &scaffold, false);

    if (result != 0)
        return result;
    result = request(sock, action, route, false);
    request(sock, ROUTE_DELETE, &scaffold, false);
    return result;
}

static int change(void *context, enum route_action action, const struct route *route)
{
    int result = request(context, action, route, action != ROUTE_DELETE);

    if (result == EINVAL && action != ROUTE_DELETE && route->hop.gateway.family == FAMILY_IPV6)
        return request_with_scaffold(context, action, route);
    return result;
}

struct listing {
    route_visitor *visit;
    void *context;
};

static void set_hop(struct route *route, int ifindex, const struct nlattr *gateway, unsigned flags)
{
    route->hop.ifindex = ifindex;
    route->hop.gateway = netlink_addr(gateway, route->destination.addr.family);
    route->dead = flags & RTNH_F_DEAD;
    route->no_carrier = flags & RTNH_F_LINKDOWN;
}

/* IPv6 merges routes of equal metric, whoever added them, and lists only the first one's protocol.
 */
static void take_next_hops(const struct listing *listing, struct route *route,
                           const struct nlattr *hops)
{
    struct rtnexthop *hop = nla_data(hops);

    for (int rest = nla_len(hops); rest >= (int)sizeof(*hop) && RTNH_OK(hop, rest);
         rest -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop)) {
        set_hop(
            route, hop->rtnh_ifindex,
            nla_find((struct nlattr *)(hop + 1), hop->rtnh_len - (int)sizeof(*hop), RTA_GATEWAY),
            hop->rtnh_flags);
        listing->visit(listing->context, route);
        if (route->destination.addr.family == FAMILY_IPV6)
            route->protocol = RTPROT_UNSPEC;
    }
}

static void take_route(void *context, struct nlmsghdr *message)
{
    const struct listing *listing = context;
    const struct rtmsg *header = nlmsg_data(message);
    struct nlattr *attributes[RTA_MAX + 1];

    if (nlmsg_parse(message, sizeof(*header), attributes, RTA_MAX, NULL) < 0 ||
        family_of_af(header->rtm_family) == FAMILY_NONE || header->rtm_flags & RTM_F_CLONED ||
        header->rtm_table == RT_TABLE_LOCAL)
        return;

    enum family family = family_of_af(header->rtm_family);
    struct route route = {
        .destination = {netlink_addr(attributes[RTA_DST], family), header->rtm_dst_len},
        .from = {netlink_addr(attributes[RTA_SRC], family), header->rtm_src_len},
        .table = netlink_u32(attributes[RTA_TABLE], header->rtm_table),
        .metric = netlink_u32(attributes[RTA_PRIORITY], 0),
        .protocol = header->rtm_protocol,
        .source = netlink_addr(attributes[RTA_PREFSRC], family),
        .hop.kind = header->rtm_type == RTN_UNICAST ? HOP_UNICAST
                    : header->rtm_type == RTN_THROW ? HOP_THROW
                                                    : HOP_OTHER,
    };

    route.destination.addr.family = (uint8_t)family;
    if (attributes[RTA_MULTIPATH]) {
        take_next_hops(listing, &route, attributes[RTA_MULTIPATH]);
        return;
    }
    if (route.hop.kind == HOP_UNICAST)
        set_hop(&route, (int)netlink_u32(attributes[RTA_OIF], 0), attributes[RTA_GATEWAY],
                header->rtm_flags);
    listing->visit(listing->context, &route);
}

static int list(void *context, route_visitor *visit, void *visit_context)
{
    struct rtmsg all = {0};

    return netlink_dump(context, netlink_message(RTM_GETROUTE, NLM_F_DUMP, &all, sizeof(all)),
                        take_route, &(struct listing){visit, visit_context});
}

struct route_ops route_kernel_ops(struct nl_sock *sock)
{
    return (struct route_ops){sock, change, list};
}
