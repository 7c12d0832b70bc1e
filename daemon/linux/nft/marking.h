/* Keeps the nftables table in the kernel, and reads what it counts. */
#ifndef QOLSR_MARKING_H
#define QOLSR_MARKING_H

#include "daemon/linux/loop.h"
#include "daemon/linux/netlink/netdev.h"
#include "qolsr/olsr_flow.h"
#include "ruleset.h"

struct marking;

/* NULL only when memory is short: without nftables it warns, and keeps trying. */
struct marking *marking_open(struct ev_loop *loop, const struct logger *log);

/* Removes the table. */
void marking_close(struct marking *marking);

/* Takes the plan over, and frees it in time. */
void marking_configure(struct marking *marking, struct ruleset_plan *plan);
void marking_flush(struct marking *marking, time_ms now);
time_ms marking_deadline(const struct marking *marking);

/* Why the table is not in the kernel, as an errno value; 0 if it is. */
int marking_problem(const struct marking *marking);

/* What to add to the text of that error: its likely cause, or nothing. */
const char *marking_hint(const struct marking *marking);

/* Brings the totals up to date. True if any has grown. */
bool marking_read(struct marking *marking, const struct netdevs *netdevs);

/* Whether a tripwire has been crossed since the last call. */
bool marking_take_trip(struct marking *marking);

/* Sets a tripwire again if need be. False if it cannot be relied on. */
bool marking_arm(struct marking *marking, enum tripwire wire);

/* An interface's totals, which never fall; NULL if it is not being counted. */
const struct probe_realtime *marking_totals(const struct marking *marking, const char *iface);

/* The members of one of the sets, if the plan has it. */
void marking_each_recent(struct marking *marking, enum recent kind, enum family family,
                         void (*visit)(void *context, const struct addr *), void *context);

typedef ARRAY(struct olsr_flow_count) flow_counts;

/* Appends the members of one of the sets of flows. False unless it was read whole. */
bool marking_read_flows(struct marking *marking, enum recent kind, enum family family,
                        flow_counts *counts);

/* False only if the group is known to have none. */
bool marking_has_connections(struct marking *marking, uint32_t serial);

#endif
