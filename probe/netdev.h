/* What the kernel knows of a network interface in our namespace. */
#ifndef QOLSR_NETDEV_H
#define QOLSR_NETDEV_H

#include "qolsr/meter.h"

enum netdev_kind {
    NETDEV_WIRED,
    NETDEV_TUNNEL,
    NETDEV_WIRELESS,
};

struct netdev {
    unsigned index; /* 0: there is no such interface */
    enum netdev_kind kind;
    bool is_monitor;
    char driver[32];
    uint8_t mac[6];
    unsigned rx_header_bytes, tx_header_bytes; /* what its counters add to each IP packet */
    uint32_t speed_kbps;                       /* 0: unknown */
    bool duplex;
};

/* Brings `dev`, all zeroes at first, up to date. */
void netdev_refresh(struct netdev *dev, const char *name);

/* Sets an interface up. Returns 0 or an errno value. */
int netdev_raise(const char *name);

/* Finds an interface's totals, link-layer headers included, in the text of /proc/net/dev. */
bool netdev_parse_counters(FILE *file, const char *name, struct probe_realtime *totals);
bool netdev_read_counters(const char *name, struct probe_realtime *totals, struct error *error);

/* The IP traffic between two readings. */
struct traffic netdev_traffic(const struct netdev *dev, const struct probe_realtime *before,
                              const struct probe_realtime *now);

#endif
