/* `qolsr doctor` gathers facts, and then judges them without any further I/O. */
#ifndef QOLSR_DOCTOR_H
#define QOLSR_DOCTOR_H

#include "daemon/cli/fields.h"
#include "qolsr/addr.h"
#include "qolsr/prober.h"

#define DOCTOR_UNKNOWN     (-1)
#define DOCTOR_MAX_SENDERS 64

struct doctor_sender {
    struct addr address;
    unsigned hellos; /* in our dialect */
};

/* What the kernel and the air say of one interface. */
struct doctor_iface {
    char name[IFACE_NAME_SIZE];
    bool exists, up, carrier, has_address;
    int forwarding[2]; /* IPv4, IPv6 */
    int rp_filter;     /* the greater of its own and that of "all" */
    int mesh_fwding;   /* unknown unless it is an 802.11s interface */

    bool listened; /* for long enough that every node must have sent a HELLO */
    unsigned sent; /* our own packets that reached the interface */
    struct doctor_sender senders[DOCTOR_MAX_SENDERS];
    size_t sender_count;
};

struct doctor_facts {
    const json_t *status, *interfaces, *links, *settings; /* the views; NULL without a daemon */
    const char *no_daemon;                                /* why, then */
    struct doctor_iface *ifaces;
    size_t iface_count;
};

/* A new array of {check, severity, interface, text, remedy}; NULL if memory is short. */
json_t *doctor_judge(const struct doctor_facts *facts);

/* system.c */
void doctor_inspect(struct doctor_iface *iface);
bool doctor_holds_address(const struct addr *address);

/* From a netlink message that answers NL80211_CMD_GET_MESH_CONFIG. */
int doctor_parse_mesh_fwding(const void *message, size_t size);

/* listen.c: watches port 698 beneath any firewall. False, with the cause, if it cannot. */
bool doctor_listen(const struct doctor_facts *facts, time_ms duration_ms, struct error *error);

/* The row of the view "interfaces" with this name, or NULL. */
const json_t *doctor_row_of(const struct doctor_facts *facts, const char *name);

#endif
