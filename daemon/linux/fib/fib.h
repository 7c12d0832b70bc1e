/*
 * Keeps the kernel's routes equal to the wanted ones, touching only what differs. A destination
 * for which the main table has someone else's route is left to that route, in both classes.
 */
#ifndef QOLSR_FIB_H
#define QOLSR_FIB_H

#include "daemon/linux/inet.h"
#include "daemon/linux/netlink/route.h"
#include "qolsr/config.h"

/* Beyond this many routes of others, real-time routes to anything but hosts are withheld. */
#define FIB_MAX_FOREIGN 16384

#define FIB_FIRST_RETRY_MS 1000 /* doubles with each failure */
#define FIB_LAST_RETRY_MS  256000

/* The table that holds a gateway's default route of one class while its own uplink is dead. */
static inline uint32_t fib_detour_table(uint32_t realtime_table, enum traffic_class traffic)
{
    return realtime_table + 1 + traffic;
}

/* Each next hop of admitted flows has a table. */
#define FIB_FIRST_PIN_TABLE 698000U
#define FIB_PIN_TABLES      128U

struct fib;

/* Routes that an earlier run left stay until `sweep_at`. NULL when memory is short. */
struct fib *fib_create(const struct route_ops *ops, const struct config_kernel *settings,
                       time_ms sweep_at, const struct logger *log);

/* Leaves the kernel as it is. */
void fib_destroy(struct fib *fib);

/* Deletes the routes of this protocol from the main table and from ours. */
void fib_purge(const struct route_ops *ops, uint32_t protocol, uint32_t realtime_table);

/* These only take note, for fib_flush(). */
void fib_configure(struct fib *fib, const struct config_kernel *settings);
void fib_set_route(struct fib *fib, const struct olsr_route *route, bool present);
void fib_drop_family(struct fib *fib, enum family family);
void fib_set_iface(struct fib *fib, unsigned iface, int ifindex); /* 0: it is down */
void fib_set_source(struct fib *fib, enum family family, const struct addr *source);

/* The default route of one of the pins' tables, numbered from 0. */
void fib_set_pin(struct fib *fib, unsigned number, uint8_t iface, const struct addr *next_hop,
                 bool present);

/* A default route of the worst metric into this interface; 0 for none. */
void fib_set_trap(struct fib *fib, enum family family, int ifindex);

/* Whether the mesh's default routes also go in the detour tables. */
void fib_set_detour(struct fib *fib, enum family family, bool on);

/*
 * Whether, since the last call, memory was too short to take note of something. Say it all again.
 */
bool fib_take_forgetful(struct fib *fib);

/*
 * Reads the kernel's routes; nothing is written before the first success. Returns an errno value.
 */
int fib_scan(struct fib *fib);

void fib_flush(struct fib *fib, time_ms now);
time_ms fib_deadline(const struct fib *fib);

/* The node's own default route as of the last scan, or NULL. */
const struct route *fib_own_default(const struct fib *fib, enum family family);

/* Whether the engine has a default route, be it in the kernel or not. */
bool fib_has_mesh_default(const struct fib *fib, enum family family);

/* Whether only a default route leads to this address. */
bool fib_is_beyond_mesh(const struct fib *fib, const struct addr *addr);

/* Whether the route that matches this address best is the mesh's, and not someone else's. */
bool fib_leads_through_mesh(const struct fib *fib, const struct addr *addr);

/* Destinations with a route that the kernel refuses. */
size_t fib_refused(const struct fib *fib);

#endif
