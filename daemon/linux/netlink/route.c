#include "route.h"

#include <errno.h>
#include <netlink/route/route.h>

#include "netlink.h"

static bool set_addr(struct rtnl_route *object, int (*set)(struct rtnl_route *, struct nl_addr *),
                     const struct addr *addr, unsigned length)
{
    struct nl_addr *copy =
        nl_addr_build(family_to_af(addr->family), addr->bytes, family_size(addr->family));

    if (!copy)
        return false;
    nl_addr_set_prefixlen(copy, (int)length);

    bool done = set(object, copy) == 0;

    nl_addr_put(copy);
    return done;
}

static bool add_nexthop(struct rtnl_route *object, const struct hop *hop, bool onlink)
{
    const struct addr *gateway = &hop->gateway;
    struct rtnl_nexthop *nexthop = rtnl_route_nh_alloc();

    if (!nexthop)
        return false;
    rtnl_route_nh_set_ifindex(nexthop, hop->ifindex);
    rtnl_route_add_nexthop(object, nexthop);
    if (gateway->family == FAMILY_NONE)
        return true;

    struct nl_addr *copy =
        nl_addr_build(family_to_af(gateway->family), gateway->bytes, family_size(gateway->family));

    if (!copy)
        return false;
    rtnl_route_nh_set_gateway(nexthop, copy);
    nl_addr_put(copy);
    if (onlink)
        rtnl_route_set_flags(object, RTNH_F_ONLINK);
    return true;
}

static bool describe(struct rtnl_route *object, enum route_action action, const struct route *route,
                     bool onlink)
{
    const struct hop *hop = &route->hop;
    bool direct = hop->kind == HOP_UNICAST && hop->gateway.family == FAMILY_NONE;

    rtnl_route_set_table(object, route->table);
    rtnl_route_set_priority(object, route->metric);
    rtnl_route_set_protocol(object, route->protocol);
    if (action == ROUTE_DELETE) {
        /* These two match any. */
        rtnl_route_set_scope(object, RT_SCOPE_NOWHERE);
        rtnl_route_set_type(object, RTN_UNSPEC);
    } else {
        rtnl_route_set_scope(object, direct ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE);
        rtnl_route_set_type(object, hop->kind == HOP_THROW ? RTN_THROW : RTN_UNICAST);
        if (route->source.family != FAMILY_NONE &&
            !set_addr(object, rtnl_route_set_pref_src, &route->source,
                      prefix_of_host(&route->source).length))
            return false;
    }
    return set_addr(object, rtnl_route_set_dst, &route->destination.addr,
                    route->destination.length) &&
           (hop->kind != HOP_UNICAST || add_nexthop(object, hop, onlink));
}

static int request(struct nl_sock *sock, enum route_action action, const struct route *route,
                   bool onlink)
{
    struct rtnl_route *object = rtnl_route_alloc();
    struct nl_msg *message = NULL;

    if (!object)
        return ENOMEM;
    if (describe(object, action, route, onlink)) {
        if (action == ROUTE_DELETE)
            rtnl_route_build_del_request(object, 0, &message);
        else
            rtnl_route_build_add_request(object, action == ROUTE_ADD ? NLM_F_EXCL : NLM_F_REPLACE,
                                         &message);
    }
    rtnl_route_put(object);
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

static struct addr addr_of(struct nl_addr *addr, enum family family)
{
    if (!addr || nl_addr_get_len(addr) != family_size(family))
        return (struct addr){0};
    return addr_from_bytes(family, nl_addr_get_binary_addr(addr));
}

static void read_hop(struct rtnl_route *object, enum family family, struct route *route)
{
    int type = rtnl_route_get_type(object);
    unsigned flags = 0;

    route->hop.kind = type == RTN_UNICAST ? HOP_UNICAST : type == RTN_THROW ? HOP_THROW : HOP_OTHER;
    if (type != RTN_UNICAST)
        return;
    for (int i = 0; i < rtnl_route_get_nnexthops(object); i++) {
        struct rtnl_nexthop *nexthop = rtnl_route_nexthop_n(object, i);

        route->hop.ifindex = rtnl_route_nh_get_ifindex(nexthop);
        route->hop.gateway = addr_of(rtnl_route_nh_get_gateway(nexthop), family);
        flags = rtnl_route_nh_get_flags(nexthop) | rtnl_route_get_flags(object);
        if (!(flags & (RTNH_F_DEAD | RTNH_F_LINKDOWN)))
            break;
    }
    route->dead = flags & RTNH_F_DEAD;
    route->no_carrier = flags & RTNH_F_LINKDOWN;
}

struct listing {
    route_visitor *visit;
    void *context;
    bool short_of_memory;
};

static void take_route(void *context, struct nlmsghdr *message)
{
    const struct rtmsg *header = nlmsg_data(message);
    enum family family = family_of_af(header->rtm_family);
    struct listing *listing = context;
    struct rtnl_route *object;

    if (family == FAMILY_NONE || header->rtm_flags & RTM_F_CLONED ||
        header->rtm_table == RT_TABLE_LOCAL)
        return;

    int result = rtnl_route_parse(message, &object);

    listing->short_of_memory |= result == -NLE_NOMEM;
    if (result < 0)
        return;

    struct route route = {
        .destination = {addr_of(rtnl_route_get_dst(object), family), header->rtm_dst_len},
        .table = rtnl_route_get_table(object),
        .metric = rtnl_route_get_priority(object),
        .protocol = header->rtm_protocol,
        .source = addr_of(rtnl_route_get_pref_src(object), family),
    };

    route.destination.addr.family = (uint8_t)family;
    read_hop(object, family, &route);
    rtnl_route_put(object);
    listing->visit(listing->context, &route);
}

static int list(void *context, route_visitor *visit, void *visit_context)
{
    struct listing listing = {visit, visit_context, false};
    struct rtmsg all = {0};
    int result = netlink_dump(context, netlink_message(RTM_GETROUTE, NLM_F_DUMP, &all, sizeof(all)),
                              take_route, &listing);

    return listing.short_of_memory ? ENOMEM : result;
}

struct route_ops route_kernel_ops(struct nl_sock *sock)
{
    return (struct route_ops){sock, change, list};
}
