/* A TUN device that catches packets for the Internet, and holds them while a gateway is sought. */
#ifndef QOLSR_TRAP_H
#define QOLSR_TRAP_H

#include "daemon/linux/loop.h"
#include "daemon/linux/netlink/netdev.h"

#define TRAP_MAX_PACKETS 64 /* per family; later ones are dropped */
#define TRAP_HOLD_MS     4000

/* Set `loop`, and zero the rest. */
struct trap {
    struct ev_loop *loop;
    ev_io watcher;
    int ifindex; /* 0 while closed */
    struct trap_queue {
        ARRAY(struct held_packet) packets;
        time_ms since;
        bool sprung; /* a packet has come since the owner last cleared this */
    } queues[FAMILY_COUNT];
};

/* Creates the device unless it is there, and sets it up. Returns an errno value. */
int trap_open(struct trap *trap, struct nl_sock *sock);
void trap_close(struct trap *trap);

/* Sends the held packets on by the routes of now, or tells their senders that there is none. */
void trap_release(struct trap *trap, enum family family, bool routed);

/* When the oldest packet has waited long enough. */
time_ms trap_deadline(const struct trap *trap, enum family family);

#endif
