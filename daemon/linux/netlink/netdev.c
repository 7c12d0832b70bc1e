#include "netdev.h"

#include <errno.h>
#include <linux/if.h>
#include <linux/wireless.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct reading {
    struct netdevs *netdevs;
    bool short_of_memory;
};

/* linux/if_tunnel.h cannot be included beside the C library's headers. */
#define IPTUN_REMOTE 3
#define GRE_REMOTE   7

static void read_kind(struct netdev *device, const struct nlattr *info)
{
    static const struct {
        char kind[10];
        uint8_t remote[FAMILY_COUNT]; /* the attributes that hold the far end */
    } tunnels[] = {
        {"vxlan", {IFLA_VXLAN_GROUP, IFLA_VXLAN_GROUP6}},
        {"geneve", {IFLA_GENEVE_REMOTE, IFLA_GENEVE_REMOTE6}},
        {"gre", {GRE_REMOTE}},
        {"gretap", {GRE_REMOTE}},
        {"ip6gre", {0, GRE_REMOTE}},
        {"ip6gretap", {0, GRE_REMOTE}},
        {"ipip", {IPTUN_REMOTE}},
        {"sit", {IPTUN_REMOTE}},
        {"ip6tnl", {0, IPTUN_REMOTE}},
        {"tun", {0}},
        {"wireguard", {0}},
        {"ovpn", {0}},
        {"ovpn-dco", {0}},
    };
    const struct nlattr *kind = netlink_nested(info, IFLA_INFO_KIND);
    const struct nlattr *data = netlink_nested(info, IFLA_INFO_DATA);

    if (kind && nla_strcmp(kind, "bridge") == 0)
        device->kind = NETDEV_BRIDGE;
    for (size_t i = 0; kind && i < ARRAY_SIZE(tunnels); i++) {
        if (nla_strcmp(kind, tunnels[i].kind) != 0)
            continue;
        device->kind = NETDEV_TUNNEL;
        for (unsigned k = 0; k < FAMILY_COUNT && !addr_is_routable(&device->remote); k++)
            if (tunnels[i].remote[k])
                device->remote =
                    netlink_addr(netlink_nested(data, tunnels[i].remote[k]), family_at(k));
    }
}

static void take_link(void *context, struct nlmsghdr *message)
{
    const unsigned running = IFF_UP | IFF_RUNNING | IFF_LOWER_UP;
    const struct ifinfomsg *header = nlmsg_data(message);
    struct reading *reading = context;
    struct nlattr *attributes[IFLA_MAX + 1];

    if (nlmsg_parse(message, sizeof(*header), attributes, IFLA_MAX, NULL) < 0 ||
        !attributes[IFLA_IFNAME])
        return;

    struct netdev device = {
        .index = header->ifi_index,
        .mtu = netlink_u32(attributes[IFLA_MTU], 0),
        .up = header->ifi_flags & IFF_UP,
        .running = (header->ifi_flags & running) == running,
        .has_mac = attributes[IFLA_ADDRESS] && nla_len(attributes[IFLA_ADDRESS]) == MAC_SIZE,
    };

    nla_strlcpy(device.name, attributes[IFLA_IFNAME], sizeof(device.name));
    read_kind(&device, attributes[IFLA_LINKINFO]);
    if (device.has_mac)
        nla_memcpy(device.mac, attributes[IFLA_ADDRESS], MAC_SIZE);
    reading->short_of_memory |= !ARRAY_PUSH(reading->netdevs->devices, device);
}

static enum address_rank rank_of(const struct addr *addr, unsigned flags)
{
    static const struct prefix self_assigned = {{FAMILY_IPV4, {169, 254}}, 16};

    if (flags & IFA_F_DADFAILED)
        return ADDRESS_DUPLICATE;
    if (flags & IFA_F_TENTATIVE)
        return ADDRESS_TENTATIVE;
    /* IFA_F_SECONDARY is IPv6's IFA_F_TEMPORARY. */
    if (flags & (IFA_F_SECONDARY | IFA_F_DEPRECATED) || prefix_contains(&self_assigned, addr))
        return ADDRESS_POOR;
    return ADDRESS_GOOD;
}

static void take_address(void *context, struct nlmsghdr *message)
{
    const struct ifaddrmsg *header = nlmsg_data(message);
    struct reading *reading = context;
    struct nlattr *attributes[IFA_MAX + 1];

    if (nlmsg_parse(message, sizeof(*header), attributes, IFA_MAX, NULL) < 0)
        return;

    /* Where both are given, IFA_ADDRESS is the far end's. */
    enum family family = family_of_af(header->ifa_family);
    struct netdev_address address = {
        .index = (int)header->ifa_index,
        .addr = netlink_addr(attributes[attributes[IFA_LOCAL] ? IFA_LOCAL : IFA_ADDRESS], family),
        .broadcast = netlink_addr(attributes[IFA_BROADCAST], family),
    };

    if (!addr_is_routable(&address.addr))
        return;
    if (addr_equal(&address.broadcast, &address.addr))
        address.broadcast = (struct addr){0};
    address.rank = rank_of(&address.addr, header->ifa_flags);
    reading->short_of_memory |= !ARRAY_PUSH(reading->netdevs->addresses, address);
}

int netdevs_read(struct netdevs *netdevs, struct nl_sock *sock)
{
    struct reading reading = {netdevs, false};
    struct ifinfomsg links = {0};
    struct ifaddrmsg addresses = {0};
    int result = netlink_dump(sock, netlink_message(RTM_GETLINK, NLM_F_DUMP, &links, sizeof(links)),
                              take_link, &reading);

    if (result == 0)
        result = netlink_dump(
            sock, netlink_message(RTM_GETADDR, NLM_F_DUMP, &addresses, sizeof(addresses)),
            take_address, &reading);
    return reading.short_of_memory ? ENOMEM : result;
}

void netdevs_free(struct netdevs *netdevs)
{
    ARRAY_FREE(netdevs->devices);
    ARRAY_FREE(netdevs->addresses);
}

const struct netdev *netdevs_named(const struct netdevs *netdevs, const char *name)
{
    FOR_EACH (device, netdevs->devices)
        if (strcmp(device->name, name) == 0)
            return device;
    return NULL;
}

const struct netdev *netdevs_at(const struct netdevs *netdevs, int index)
{
    FOR_EACH (device, netdevs->devices)
        if (device->index == index)
            return device;
    return NULL;
}

struct addr netdev_derived_address(const uint8_t mac[MAC_SIZE])
{
    return (struct addr){FAMILY_IPV6,
                         {0xfd, 'q', 'o', 'l', 's', 'r', 0, 0, (uint8_t)(mac[0] ^ 0x02), mac[1],
                          mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}};
}

int netdev_set_address(struct nl_sock *sock, int index, const struct addr *addr, bool present)
{
    /* The kernel's duplicate detection costs a second and sees one hop; the mesh's sees all. */
    struct ifaddrmsg header = {
        .ifa_family = family_to_af(addr->family),
        .ifa_prefixlen = prefix_of_host(addr).length,
        .ifa_index = (uint32_t)index,
    };
    struct nl_msg *message =
        netlink_message(present ? RTM_NEWADDR : RTM_DELADDR,
                        present ? NLM_F_CREATE | NLM_F_EXCL : 0, &header, sizeof(header));

    if (message) {
        netlink_put_addr(message, IFA_LOCAL, addr);
        nla_put_u32(message, IFA_FLAGS, IFA_F_NODAD | IFA_F_NOPREFIXROUTE);
    }
    return netlink_request(sock, message);
}

bool netdev_is_wireless(const char *name)
{
    char path[64];

    snprintf(path, sizeof(path), "/sys/class/net/%s/phy80211", name);
    if (access(path, F_OK) == 0)
        return true;

    /* Drivers outside cfg80211, and namespaces whose /sys is another's. */
    struct iwreq request = {0};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);

    bool wireless = ioctl(fd, SIOCGIWNAME, &request) == 0;

    close(fd);
    return wireless;
}
