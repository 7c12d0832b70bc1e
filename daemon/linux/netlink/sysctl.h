/* The kernel settings that a mesh needs. Each original is saved in the state before it changes. */
#ifndef QOLSR_SYSCTL_H
#define QOLSR_SYSCTL_H

#include "daemon/linux/state.h"
#include "netdev.h"

/* Notices another program asking for forwarding, which it finds on already. Zeroes: not begun. */
struct forwarding_watch {
    bool begun;
    int fd;
    struct {
        int fd, watch;
    } files[3];
};

/* Turns forwarding on, and shields the other interfaces from the side effects. */
void sysctl_prepare_family(struct state *state, struct forwarding_watch *watch,
                           const struct netdevs *netdevs, enum family family,
                           const struct logger *log);

/* For every interface outside the mesh, also one that appears later: keeps rp_filter as it was. */
void sysctl_guard_outside(struct state *state, const struct forwarding_watch *watch,
                          const char *iface, const struct logger *log);

/* Before a stop. A new bridge is taken to need forwarding, as those of Docker and libvirt do. */
void sysctl_spare_bridge(struct state *state, const struct netdev *device,
                         const struct logger *log);

/* For all mesh interfaces at once. Those that are absent are passed over. */
void sysctl_prepare_ifaces(struct state *state, enum family family, const char *const *ifaces,
                           size_t count, const struct logger *log);

/* These restore what nobody else has changed, or asked for, in the meantime. */
void sysctl_restore_iface(struct state *state, const char *iface);
void sysctl_restore_all(struct state *state, struct forwarding_watch *watch,
                        const struct logger *log);

#endif
