/* What the kernel says of an interface. */
#include <ifaddrs.h>
#include <linux/nl80211.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "doctor.h"
#include "qolsr/netlink.h"

static int read_sysctl(enum family family, const char *iface, const char *key)
{
    char path[128], line[16];

    snprintf(path, sizeof(path), "/proc/sys/net/ipv%d/conf/%s/%s", family, iface, key);

    FILE *file = fopen(path, "re");
    bool read = file && fgets(line, sizeof(line), file);

    if (file)
        fclose(file);
    return read ? (int)strtol(line, NULL, 10) : DOCTOR_UNKNOWN;
}

static struct addr address_of(const struct ifaddrs *entry)
{
    const void *address = entry->ifa_addr;

    if (address && entry->ifa_addr->sa_family == AF_INET)
        return addr_from_bytes(FAMILY_IPV4, &((const struct sockaddr_in *)address)->sin_addr);
    if (address && entry->ifa_addr->sa_family == AF_INET6)
        return addr_from_bytes(FAMILY_IPV6, &((const struct sockaddr_in6 *)address)->sin6_addr);
    return (struct addr){0};
}

bool doctor_holds_address(const struct addr *address)
{
    struct ifaddrs *entries;
    bool held = false;

    if (getifaddrs(&entries) != 0)
        return false;
    for (const struct ifaddrs *entry = entries; entry; entry = entry->ifa_next) {
        struct addr own = address_of(entry);

        held |= addr_equal(&own, address);
    }
    freeifaddrs(entries);
    return held;
}

static void read_state(struct doctor_iface *iface)
{
    struct ifaddrs *entries;

    if (getifaddrs(&entries) != 0)
        return;
    for (const struct ifaddrs *entry = entries; entry; entry = entry->ifa_next) {
        struct addr address = address_of(entry);
        size_t length = strcspn(entry->ifa_name, ":"); /* an address may have a label */

        if (length != strlen(iface->name) || strncmp(entry->ifa_name, iface->name, length) != 0)
            continue;
        iface->exists = true;
        iface->up = entry->ifa_flags & IFF_UP;
        iface->carrier = entry->ifa_flags & IFF_RUNNING;
        iface->has_address |= address.family && addr_is_routable(&address);
    }
    freeifaddrs(entries);
}

int doctor_parse_mesh_fwding(const void *message, size_t size)
{
    struct nlmsghdr *header = (struct nlmsghdr *)message;

    if (!nlmsg_ok(header, (int)size) || !nlmsg_valid_hdr(header, GENL_HDRLEN))
        return DOCTOR_UNKNOWN;

    struct nlattr *config = nlmsg_find_attr(header, GENL_HDRLEN, NL80211_ATTR_MESH_CONFIG);
    struct nlattr *value =
        config ? nla_find(nla_data(config), nla_len(config), NL80211_MESHCONF_FORWARDING) : NULL;

    return value && nla_len(value) >= 1 ? nla_get_u8(value) != 0 : DOCTOR_UNKNOWN;
}

static void take_mesh_config(void *result, struct nlmsghdr *message)
{
    *(int *)result = doctor_parse_mesh_fwding(message, message->nlmsg_len);
}

/* The kernel refuses the question for any interface but an 802.11s one. */
static int read_mesh_fwding(const char *name)
{
    struct nl_sock *socket = nl_socket_alloc();
    struct nl_msg *request = nlmsg_alloc();
    int family =
        socket && genl_connect(socket) == 0 ? genl_ctrl_resolve(socket, NL80211_GENL_NAME) : -1;
    int result = DOCTOR_UNKNOWN;

    if (family >= 0 && request &&
        genlmsg_put(request, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, NL80211_CMD_GET_MESH_CONFIG,
                    0) &&
        nla_put_u32(request, NL80211_ATTR_IFINDEX, if_nametoindex(name)) == 0)
        netlink_dump(socket, request, take_mesh_config, &result);
    else
        nlmsg_free(request);
    nl_socket_free(socket);
    return result;
}

void doctor_inspect(struct doctor_iface *iface)
{
    int own_filter = read_sysctl(FAMILY_IPV4, iface->name, "rp_filter");
    int global_filter = read_sysctl(FAMILY_IPV4, "all", "rp_filter");

    read_state(iface);
    iface->forwarding[0] = read_sysctl(FAMILY_IPV4, iface->name, "forwarding");
    iface->forwarding[1] = read_sysctl(FAMILY_IPV6, "all", "forwarding");
    iface->rp_filter = MAX(own_filter, global_filter);
    iface->mesh_fwding = read_mesh_fwding(iface->name);
}
