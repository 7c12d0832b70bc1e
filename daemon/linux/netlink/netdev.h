/* A snapshot of the machine's interfaces and addresses. */
#ifndef QOLSR_NETDEV_H
#define QOLSR_NETDEV_H

#include "netlink.h"
#include "qolsr/prober.h"

#define MAC_SIZE 6

enum netdev_kind {
    NETDEV_OTHER,
    NETDEV_BRIDGE,
    NETDEV_TUNNEL,
};

struct netdev {
    int index;
    char name[IFACE_NAME_SIZE];
    uint32_t mtu;
    bool up;      /* administratively */
    bool running; /* and with carrier */
    bool has_mac;
    uint8_t mac[MAC_SIZE];
    uint8_t kind;       /* enum netdev_kind */
    struct addr remote; /* a tunnel's far end; of no family if the kernel does not say */
};

/* Best first. */
enum address_rank {
    ADDRESS_GOOD,
    ADDRESS_POOR,      /* secondary, deprecated, temporary or self-assigned */
    ADDRESS_TENTATIVE, /* from here on, unusable */
    ADDRESS_DUPLICATE,
};

struct netdev_address {
    int index;
    struct addr addr;
    struct addr broadcast; /* of no family if there is none */
    enum address_rank rank;
};

struct netdevs {
    ARRAY(struct netdev) devices;
    ARRAY(struct netdev_address) addresses; /* routable ones, in the kernel's order */
};

/* Fills in an empty snapshot, to be freed whatever the result. Returns an errno value. */
int netdevs_read(struct netdevs *netdevs, struct nl_sock *sock);
void netdevs_free(struct netdevs *netdevs);

/* NULL if there is none. */
const struct netdev *netdevs_named(const struct netdevs *netdevs, const char *name);
const struct netdev *netdevs_at(const struct netdevs *netdevs, int index);

/* The unique local address that stands for a MAC address: fd71:6f6c:7372::/64 and its EUI-64. */
struct addr netdev_derived_address(const uint8_t mac[MAC_SIZE]);

/* Adds or removes a host address. Returns an errno value. */
int netdev_set_address(struct nl_sock *sock, int index, const struct addr *addr, bool present);

bool netdev_is_wireless(const char *name);

#endif
