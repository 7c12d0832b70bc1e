/*
 * Keeps the kernel's routes equal to the wanted ones, touching only what differs. A destination
 * for which the best-effort table has someone else's route is left to that route, in both classes.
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

/* Tables that routes of others are remembered in. Further ones count as empty. */
#define FIB_MAX_TABLES 512

struct fib_tables {
    uint32_t realtime, best_effort;
    uint32_t defaults; /* for best-effort default routes */
};

static inline struct fib_tables fib_tables_of(const struct config_kernel *settings)
{
    uint32_t best_effort = settings->best_effort_table ? settings->best_effort_table : TABLE_MAIN;

    return (struct fib_tables){settings->table, best_effort,
                               settings->default_table ? settings->default_table : best_effort};
}

/* Holds the mesh's default route of one class, for packets that must not take the node's own. */
static inline uint32_t fib_detour_table(uint32_t realtime_table, enum traffic_class traffic)
{
    return realtime_table + 1 + traffic;
}

/* Whether a table is for our routes alone. */
static inline bool fib_owns_table(uint32_t realtime_table, uint32_t table)
{
    return table - realtime_table <= CLASS_COUNT ||
           table - CONFIG_FIRST_PIN_TABLE < CONFIG_PIN_TABLES;
}

struct fib;

/* Routes that an earlier run left stay until `sweep_at`. NULL when memory is short. */
struct fib *fib_create(const struct route_ops *ops, const struct config_kernel *settings,
                       time_ms sweep_at, const struct logger *log);

/* Leaves the kernel as it is. */
void fib_destroy(struct fib *fib);

/* Deletes the routes of this protocol from these tables, the main one and those of pins. */
void fib_purge(const struct route_ops *ops, uint32_t protocol, const struct fib_tables *tables);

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
 * Holes keep our routes from taking what would come back: an announced network that is down, and
 * the far end of a tunnel that the mesh runs over. They follow from the routes, so after each
 * change of those clear them, name all tunnels, and make them anew.
 */
void fib_clear_holes(struct fib *fib);
void fib_add_tunnel(struct fib *fib, int ifindex,
                    const struct addr *remote); /* may be of no family */
void fib_make_holes(struct fib *fib, const struct prefix *announced, size_t count);
void fib_protect_outsider(struct fib *fib, const struct addr *addr); /* it may be such a far end */
void fib_protect_source(struct fib *fib, const struct addr *addr);   /* one of the node's own */

/* Whether, since the last call, memory was too short to take note of something. Say it all again.
 */
bool fib_take_incomplete(struct fib *fib);

/*
 * Reads the kernel's routes; nothing is written before the first success. Returns an errno value.
 */
int fib_scan(struct fib *fib);

void fib_flush(struct fib *fib, time_ms now);
void fib_flush_pins(struct fib *fib, time_ms now); /* the pins' tables alone */
time_ms fib_deadline(const struct fib *fib);

/* The node's own default route as of the last scan, or NULL. A dead one is the last choice. */
const struct route *fib_own_default(const struct fib *fib, enum family family);

/* Whether a next hop is a node of the mesh, and not some router on the same link. */
bool fib_is_mesh_hop(const struct fib *fib, const struct hop *hop);

/* Whether the engine has a default route, be it in the kernel or not. */
bool fib_has_mesh_default(const struct fib *fib, enum family family);

/* Whether only a default route leads to this address. */
bool fib_is_beyond_mesh(const struct fib *fib, const struct addr *addr);

/* The best route for an address. */
struct fib_match {
    uint8_t length;
    bool ours;
    bool uplink; /* it is an uplink of the node's, and hides a default route of the mesh */
};

/* `sources` may be NULL. */
struct fib_match fib_match(const struct fib *fib, const struct addr *addr,
                           const struct prefix *sources);

/* Fills in the next hop that the engine has for a route's destination and class. False if none. */
bool fib_find_route(const struct fib *fib, struct olsr_route *route);

typedef ARRAY(struct hop) fib_hops;

/* Fills in an empty list with the best-effort next hops, each once. False if memory is short. */
bool fib_list_next_hops(const struct fib *fib, fib_hops *hops);

/* What others had in a table at the last scan. */
struct fib_table_use {
    bool has_routes, has_default;

    /* If it has routes to the Internet outside the mesh, the first prefix length beyond theirs. */
    uint8_t past_uplink;
};

struct fib_table_use fib_table_use(const struct fib *fib, enum family family, uint32_t table);

/* One of our own tables in which others have routes; 0 if there is none. */
uint32_t fib_shared_table(const struct fib *fib);

/* Destinations with a route that the kernel refuses. */
size_t fib_refused(const struct fib *fib);

#endif
