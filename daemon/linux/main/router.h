/*
 * The daemon's state, shared by the files that tie the engines to the kernel.
 *
 * Events only take note of what happened. Before the loop sleeps, router_settle() does all that is
 * due, in one order. Any change to the kernel's links, addresses, routes or rules leads to one
 * path, a fresh reading of them all, which also serves at the start and after lost notifications.
 */
#ifndef QOLSR_ROUTER_H
#define QOLSR_ROUTER_H

#include <jansson.h>

#include "daemon/linux/fib/fib.h"
#include "daemon/linux/gateway/gateway.h"
#include "daemon/linux/gateway/trap.h"
#include "daemon/linux/keyring.h"
#include "daemon/linux/names.h"
#include "daemon/linux/netlink/neighbors.h"
#include "daemon/linux/netlink/sysctl.h"
#include "daemon/linux/nft/marking.h"
#include "daemon/linux/state.h"
#include "daemon/linux/tc/shaping.h"
#include "flows.h"
#include "policy.h"
#include "qolsr/control.h"
#include "rescan.h"

/* The protocol instance of one address family. */
struct instance {
    struct router *router;
    enum family family;
    struct olsr *engine; /* NULL while the family is off, or has never had an address */
    struct addr address;
    struct gateway gateway;
};

/* One family on one interface. */
struct port {
    struct iface *iface;
    struct instance *instance;
    ev_io socket; /* active while the engine uses the interface */
    struct netdev_address address;
    struct olsr_iface_info told; /* to the engine */
    bool heard_all_ones;         /* some neighbour sends to 255.255.255.255 */
    struct error problem;        /* why it does not; empty if it does, or the family is off */
    int open_error;              /* an errno value */
};

struct linklayer {
    time_ms nudge_at, poll_at, poll_until;
    uint32_t tx_packets; /* as of the last sample */
};

struct iface {
    struct router *router;
    unsigned number;              /* the engines' */
    struct config_iface settings; /* with the device's name, also where a pattern chose it */
    struct netdev device;         /* index 0 while there is none */
    bool wireless;
    struct addr derived; /* an address that we added; of no family if none */

    struct prober *prober; /* while the interface runs */
    struct probe_tuning tuning;
    ev_io prober_watcher;
    struct probe_sample sample;
    uint32_t own_packets;   /* that the daemon has sent; it wraps */
    uint64_t realtime_sent; /* packets, as of the last sample */

    struct linklayer linklayer;
    struct shaping shaping;
    struct port ports[FAMILY_COUNT];
};

struct sampling {
    bool resting; /* next to nothing moves, and the kernel will say when that changes */
    time_ms sampled_at, sample_at, rest_from;
};

struct router {
    struct ev_loop *loop;
    const struct config *config;
    struct keyring *keyring;
    struct logger log;
    struct control *control; /* hears of the engines' events */
    char hostname[NAME_SIZE];
    struct state state;
    struct forwarding_watch forwarding;

    struct nl_sock *rtnl, *events;
    ev_io events_watcher;
    struct netdevs netdevs;
    struct neighbors neighbors;
    struct fib *fib;
    bool fib_incomplete;
    struct policy policy;
    struct flows flows;
    struct marking *marking;
    struct names names;
    struct trap trap;

    struct instance instances[FAMILY_COUNT];
    struct iface *ifaces[OLSR_MAX_IFACES];
    unsigned iface_end;    /* no number from here on has been used */
    size_t ifaces_refused; /* for that limit */

    int unicast_fd; /* -1 until it is needed */

    time_ms engine_time; /* the latest that the engines were told */
    int64_t arrival_us;  /* of the latest packet */

    struct sampling sampling;
    time_ms chores_at, trim_at;
    struct rescan rescan;
    struct alarm alarm;
};

static inline bool instance_is_enabled(const struct instance *instance)
{
    return instance->router->config->ip_version !=
           (instance->family == FAMILY_IPV4 ? IP_VERSION_6 : IP_VERSION_4);
}

/* router.c. `config` and `keyring` must last; call router_reconfigure() when they have changed. */
bool router_start(struct router *router, struct ev_loop *loop, const struct config *config,
                  struct keyring *keyring, const char *run_dir, struct control *control,
                  const struct logger *log, struct error *error);
void router_stop(struct router *router); /* also after a failed start */
void router_reconfigure(struct router *router);
void router_settle(struct router *router);

/* instance.c */
void instance_configure(struct instance *instance, time_ms now);
void instance_stop(struct instance *instance, time_ms now);

/* Keeps the main address while it is fit for use, or else takes `offer`, which may be NULL. */
void instance_choose_address(struct instance *instance, const struct addr *offer, time_ms now);
bool instance_repeat_routes(struct instance *instance); /* to the FIB; false if memory is short */

/* linklayer.c */
void linklayer_resolution_failed(struct router *router, const struct neighbor_failure *failure,
                                 time_ms now);

/* Between taking a sample and giving it to the engines. */
void linklayer_check_stations(struct iface *iface, time_ms now);

/* While a radio sends data, its failed frames reach the engines between the samples too. */
void linklayer_run(struct router *router, time_ms now);
time_ms linklayer_deadline(const struct router *router);

/* iface.c */
#define IFACES_REFUSED "%zu interfaces are left out, since at most %d can be used"

int netdevs_refresh(struct router *router);             /* returns an errno value */
void ifaces_update(struct router *router, time_ms now); /* to the configuration and `netdevs` */
void ifaces_close(struct router *router, time_ms now);

/* sampling.c */
void sampling_start(struct router *router, time_ms now);
void sampling_take(struct iface *iface, time_ms now);
bool sampling_run(struct router *router, time_ms now); /* true if it was time to */
void sampling_wake(struct router *router, time_ms now);
time_ms sampling_deadline(const struct router *router);
uint32_t sampling_idle_bytes(const struct router *router); /* the most in a second that is idle */

/* port.c */
void port_update(struct port *port, time_ms now); /* to its interface */

/* `problem` is empty when the port is simply not wanted. */
void port_close(struct port *port, const char *problem, time_ms now);

/* The address in use stays the best for as long as it is usable. NULL if there is none. */
const struct netdev_address *port_best_address(const struct port *port, const struct addr *shunned);

/* NULL, with the reason, if the port cannot run. */
const struct netdev_address *port_usable_address(const struct port *port, struct error *problem);

enum port_queue {
    PORT_BEST_EFFORT,
    PORT_REALTIME,
    PORT_CONTROL,
    PORT_TRAIN, /* ahead of best effort here, but best effort to the devices further on */
};

void port_send(const struct port *port, const uint8_t *packet, size_t size); /* to all neighbours */

/* Whatever the routes say. The packet is lost while the neighbour's MAC address is unknown. */
void port_send_to(const struct port *port, const struct addr *remote, const uint8_t *packet,
                  size_t size, enum port_queue queue);

watch_callback port_receive;
void port_heard(const struct port *port, const struct addr *source); /* in the latest packet */

/* annotate.c: the `annotate` of a view_source whose context is the router. */
void router_annotate(void *context, const char *view, json_t *document);

#endif
