/* The kernel settings that a mesh needs. Each original is saved in the state before it changes. */
#ifndef QOLSR_SYSCTL_H
#define QOLSR_SYSCTL_H

#include "daemon/linux/state.h"
#include "qolsr/addr.h"

/* Turns forwarding on, and shields the other interfaces from the side effects. */
void sysctl_prepare_family(struct state *state, enum family family, const struct logger *log);

/* `several`: the node has more than one mesh interface. */
void sysctl_prepare_iface(struct state *state, enum family family, const char *iface, bool several,
                          const struct logger *log);

/* Restores one interface's settings, or with NULL all settings. */
void sysctl_restore(struct state *state, const char *iface);

#endif
