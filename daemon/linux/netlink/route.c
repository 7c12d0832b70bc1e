/* Without libnl-route, which alone would take a sixth of the daemon's private memory. */
#include "route.h"

#include <errno.h>

#include "netlink.h"

static int request(struct nl_sock *sock, enum route_action action, const struct route *route,
                   bool onlink)
{
    const struct hop *hop = &route->hop;
    bool has_gateway = hop->kind == HOP_UNICAST && hop->gateway.family != FAMILY_NONE;
    struct rtmsg header = {
        .rtm_family = family_to_af(route->destination.addr.family),
        .rtm_dst_len = route->destination.length,
        .rtm_protocol = route->protocol,
        .rtm_scope = hop->kind == HOP_UNICAST && !has_gateway ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE,
        .rtm_type = hop->kind == HOP_THROW ? RTN_THROW : RTN_UNICAST,
        .rtm_flags = has_gateway && onlink ? RTNH_F_ONLINK : 0,
    };
    int type = RTM_NEWROUTE;
    int flags = NLM_F_CREATE | (action == ROUTE_ADD ? NLM_F_EXCL : NLM_F_REPLACE);

    if (action == ROUTE_DELETE) {
        type = RTM_DELROUTE;
        flags = 0;

        /* These two match any. */
        header.rtm_scope = RT_SCOPE_NOWHERE;
        header.rtm_type = RTN_UNSPEC;
    }

    struct nl_msg *message = netlink_message(type, flags, &header, sizeof(header));

    if (!message)
        return ENOMEM;
    nla_put_u32(message, RTA_TABLE, route->table);
    nla_put_u32(message, RTA_PRIORITY, route->metric);
    netlink_put_addr(message, RTA_DST, &route->destination.addr);
    if (action != ROUTE_DELETE && route->source.family != FAMILY_NONE)
        netlink_put_addr(message, RTA_PREFSRC, &route->source);
    if (hop->kind == HOP_UNICAST && hop->ifindex)
        nla_put_u32(message, RTA_OIF, (uint32_t)hop->ifindex);
    if (has_gateway)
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

static void set_hop(struct route *route, int ifindex, const struct nlattr *gateway, unsigned flags)
{
    route->hop.ifindex = ifindex;
    route->hop.gateway = netlink_addr(gateway, route->destination.addr.family);
    route->dead = flags & RTNH_F_DEAD;
    route->no_carrier = flags & RTNH_F_LINKDOWN;
}

/* Takes the first next hop that is alive, or else the last. */
static void read_multipath(struct route *route, const struct nlattr *multipath, unsigned flags)
{
    const int header_size = (int)sizeof(struct rtnexthop);
    struct rtnexthop *next = nla_data(multipath);

    for (int left = nla_len(multipath); left >= header_size && RTNH_OK(next, left);
         left -= next->rtnh_len, next = RTNH_NEXT(next)) {
        struct nlattr *attributes = (struct nlattr *)(next + 1);

        set_hop(route, next->rtnh_ifindex,
                nla_find(attributes, next->rtnh_len - header_size, RTA_GATEWAY),
                flags | next->rtnh_flags);
        if (!route->dead && !route->no_carrier)
            return;
    }
}

struct listing {
    route_visitor *visit;
    void *context;
};

static void take_route(void *context, struct nlmsghdr *message)
{
    const struct rtmsg *header = nlmsg_data(message);
    enum family family = family_of_af(header->rtm_family);
    const struct listing *listing = context;
    struct nlattr *attributes[RTA_MAX + 1];

    if (family == FAMILY_NONE || header->rtm_flags & RTM_F_CLONED ||
        header->rtm_table == RT_TABLE_LOCAL ||
        nlmsg_parse(message, sizeof(*header), attributes, RTA_MAX, NULL) < 0)
        return;

    struct route route = {
        .destination = {netlink_addr(attributes[RTA_DST], family), header->rtm_dst_len},
        .table = netlink_u32(attributes[RTA_TABLE], header->rtm_table),
        .metric = netlink_u32(attributes[RTA_PRIORITY], 0),
        .protocol = header->rtm_protocol,
        .hop.kind = HOP_UNICAST,
        .source = netlink_addr(attributes[RTA_PREFSRC], family),
    };

    route.destination.addr.family = (uint8_t)family;
    if (header->rtm_type != RTN_UNICAST)
        route.hop.kind = header->rtm_type == RTN_THROW ? HOP_THROW : HOP_OTHER;
    else if (attributes[RTA_MULTIPATH])
        read_multipath(&route, attributes[RTA_MULTIPATH], header->rtm_flags);
    else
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
