/* What the kernel knows of a network interface in our namespace. */
#ifndef QOLSR_NIC_H
#define QOLSR_NIC_H

#include "qolsr/meter.h"

enum nic_kind {
    NIC_WIRED,
    NIC_TUNNEL,
    NIC_WIRELESS,
};

struct nic {
    unsigned index; /* 0: there is no such interface */
    enum nic_kind kind;
    bool is_monitor;
    char driver[32];
    uint8_t mac[6];
    unsigned rx_header_bytes, tx_header_bytes; /* what its counters add to each IP packet */
    uint32_t speed_kbps;                       /* 0: unknown */
    bool duplex;
};

/* Brings `dev`, all zeroes at first, up to date. */
void nic_refresh(struct nic *dev, const char *name);

/* Sets an interface up. Returns 0 or an errno value. */
int nic_raise(const char *name);

/* Finds an interface's totals, link-layer headers included, in the text of /proc/net/dev. */
bool nic_parse_counters(FILE *file, const char *name, struct probe_realtime *totals);

/* Calls with the same `now` share one reading of that file. */
bool nic_read_counters(const char *name, time_ms now, struct probe_realtime *totals,
                       struct error *error);

/* The IP traffic between two readings. */
struct traffic nic_traffic(const struct nic *dev, const struct probe_realtime *before,
                           const struct probe_realtime *now);

#endif
