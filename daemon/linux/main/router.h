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
#include "daemon/linux/fib/pins.h"
#include "daemon/linux/gateway/trap.h"
#include "daemon/linux/gateway/uplink.h"
#include "daemon/linux/keyring.h"
#include "daemon/linux/names.h"
#include "daemon/linux/netlink/neighbors.h"
#include "daemon/linux/nft/marking.h"
#include "daemon/linux/state.h"
#include "qolsr/admission.h"
#include "qolsr/control.h"

/* How long a packet for the Internet counts as present traffic. */
#define GATEWAY_TRAFFIC_MS 4000

/* One address family. */
struct node {
    struct router *router;
    enum family family;
    struct olsr *engine; /* NULL while the family is off, or has never had an address */
    struct addr address;

    struct uplink uplink;
    bool uplink_up; /* as the engine was last told */
    uint32_t uplink_kbps;
    bool detour;       /* transit traffic passes by our dead uplink */
    time_ms survey_at; /* when next to look for traffic that uses a gateway */
};

/* One family on one interface. */
struct port {
    struct iface *iface;
    struct node *node;
    ev_io socket; /* active while the engine uses the interface */
    struct netdev_address address;
    uint32_t mtu;
    bool wired;
    struct auth *auth;    /* NULL until there are keys */
    struct error problem; /* why it does not; empty if it does, or the family is off */
    int open_error;       /* an errno value */
};

/* All zeroes while an interface is not shaped. */
struct shaping {
    bool active;   /* our queues are in the kernel */
    bool steering; /* in quick steps; otherwise it only looks with each sample */
    struct qos_shaper shaper;
    uint32_t capacity_kbps, queue_us;
    uint64_t sent_bytes; /* of best effort */
    time_ms stepped_at;
    struct error problem; /* why it is not active though it should be */
};

struct iface {
    struct router *router;
    unsigned number; /* the engines' */
    struct config_iface settings;
    struct netdev device; /* index 0 while there is none */
    bool wireless;
    struct addr derived; /* an address that we added; of no family if none */

    struct prober *prober; /* while the interface runs */
    struct probe_tuning tuning;
    ev_io prober_watcher;
    struct probe_sample sample;
    uint64_t realtime_sent; /* packets, as of the last sample */

    struct shaping shaping;
    struct port ports[FAMILY_COUNT];
};

struct router {
    struct ev_loop *loop;
    const struct config *config;
    struct keyring *keyring;
    struct logger log;
    struct control *control; /* hears of the engines' events */
    char hostname[NAME_SIZE];
    struct state state;

    struct nl_sock *rtnl, *events;
    ev_io events_watcher;
    struct netdevs netdevs;
    struct neighbors neighbors;
    struct fib *fib;
    bool fib_incomplete;
    struct pins pins;
    int rules_error; /* an errno value */
    struct marking *marking;
    struct names names;
    struct trap trap;

    struct node nodes[FAMILY_COUNT];
    struct iface *ifaces[OLSR_MAX_IFACES];

    uint8_t *packet; /* room for the largest; on the stack all its pages would be touched */
    int nudge_fd;

    time_ms engine_time; /* the latest that the engines were told */

    bool resting; /* next to nothing moves, and the kernel will say when that changes */
    time_ms sampled_at, sample_at, rest_from;
    time_ms chores_at, nudge_at;
    time_ms scan_at, scan_allowed_at, recheck_at;
    struct alarm alarm;
};

/* router.c. `config` and `keyring` must last; call router_reconfigure() when they have changed. */
bool router_start(struct router *router, struct ev_loop *loop, const struct config *config,
                  struct keyring *keyring, const char *run_dir, struct control *control,
                  const struct logger *log, struct error *error);
void router_stop(struct router *router); /* also after a failed start */
void router_reconfigure(struct router *router);
void router_settle(struct router *router);
void router_scan_soon(struct router *router, time_ms now);
int router_read_netdevs(struct router *router); /* returns an errno value */

/* node.c */
bool node_is_enabled(const struct node *node);
void node_configure(struct node *node, time_ms now);
void node_stop(struct node *node, time_ms now);

/* Keeps the main address if the machine holds it, or else takes `offer`, which may be NULL. */
void node_choose_address(struct node *node, const struct addr *offer, time_ms now);
bool node_repeat_routes(struct node *node); /* to the FIB; false if memory is short */
void node_neighbor_failed(struct node *node, const struct neighbor_failure *failure, time_ms now);

/* iface.c */
void ifaces_update(struct router *router, time_ms now); /* to the configuration and `netdevs` */
void ifaces_close(struct router *router, time_ms now);

/* sampling.c */
void sampling_take(struct iface *iface, time_ms now);
bool sampling_run(struct router *router, time_ms now); /* true if it was time to */
void sampling_wake(struct router *router, time_ms now);
time_ms sampling_deadline(const struct router *router);
uint32_t sampling_idle_bytes(const struct router *router); /* the most in a second that is idle */

/* policy.c */
void policy_plan_marking(struct router *router); /* for marking_flush() to install */
void policy_install_rules(struct router *router);
void policy_remove_rules(struct router *router, uint32_t protocol);

/* port.c */
watch_callback port_receive;
void port_send(struct port *port, const uint8_t *packet, size_t size);
uint32_t port_mtu(const struct port *port);  /* what is left for the engine */
void port_forget_senders(struct port *port); /* on closing, and on a change of address */

/* nudge.c */
void nudge_neighbors(struct router *router, time_ms now); /* if it is time to */

/* shaping.c */
int shaping_update(struct router *router, time_ms now); /* to the interfaces; an errno value */
time_ms shaping_deadline(const struct router *router);

/* True if an overload has come or gone. */
bool shaping_run(struct router *router, bool sampled, time_ms now);

/* gateway.c */
void gateway_update(struct router *router, time_ms now); /* to the configuration and the kernel */
void gateway_sample(struct node *node, time_ms now);
void gateway_inform_engine(struct node *node, time_ms now);
void gateway_plan_routes(struct node *node, time_ms now);
void gateway_release_packets(struct node *node, time_ms now);
time_ms gateway_deadline(const struct node *node);
void gateway_close(struct router *router, time_ms now);
const char *gateway_problem(const struct node *node); /* why a gateway is withdrawn, or NULL */

/* annotate.c: the `annotate` of a view_source whose context is the router. */
void router_annotate(void *context, const char *view, json_t *document);

#endif
