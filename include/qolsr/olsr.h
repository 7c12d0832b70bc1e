/*
 * The protocol engine: one node of one address family. It does no I/O. Its host gives it the
 * time, packets and samples, and calls olsr_run() when olsr_deadline() comes. Any call that takes
 * `now` may move the deadline. A callback must not call back into the engine.
 */
#ifndef QOLSR_OLSR_H
#define QOLSR_OLSR_H

#include "qolsr/auth.h"
#include "qolsr/olsr_iface.h"
#include "qolsr/qos.h"
#include "qolsr/sample.h"
#include "qolsr/wire.h"

/* Limits. Beyond one, new entries are refused and counted, and those in place stay. */
#define OLSR_MAX_IFACES         256
#define OLSR_MAX_LINKS          2048  /* our own, over all interfaces */
#define OLSR_MAX_PEERS          32768 /* addresses of other nodes */
#define OLSR_MAX_FACTS          524288 /* links, further addresses and prefixes of other nodes, in all */
#define OLSR_MAX_FACTS_PER_NODE 4096
#define OLSR_MAX_ANNOUNCED      256 /* our own prefixes */
#define OLSR_MAX_FILTERS        64  /* in each of `accept` and `deny` */

enum traffic_class {
    CLASS_REALTIME,
    CLASS_BEST_EFFORT,
    CLASS_COUNT,
};

/* "realtime" or "best_effort". */
const char *traffic_class_name(enum traffic_class traffic);

/* Which neighbours a TC lists (RFC 3626, 15). The dialects that olsrd speaks need all. */
enum tc_redundancy {
    TC_AUTO, /* TC_SELECTORS in our dialect, otherwise TC_ALL */
    TC_SELECTORS,
    TC_MPRS,
    TC_ALL,
};

enum gateway_mode {
    GATEWAY_PROACTIVE,
    GATEWAY_REACTIVE,
    GATEWAY_HYBRID,
};

/* EF, VOICE-ADMIT, CS5, AF41 to AF43 and CS4 (RFC 4594). */
#define OLSR_DEFAULT_REALTIME_DSCP (UINT64_C(0x5155) << 32)

struct olsr_settings {
    char hostname[NAME_SIZE]; /* valid by name_is_valid(), or empty */
    bool names;               /* send and learn names */
    enum dialect dialect;

    uint32_t hello_interval_ms, hello_validity_ms; /* validity 0: three intervals */
    uint32_t tc_interval_ms, tc_validity_ms;
    uint32_t willingness;
    uint32_t mpr_coverage;
    enum tc_redundancy tc_redundancy;
    bool link_hysteresis;
    bool
        adaptive_timers; /* our dialect: fall quiet at rest, and check links before dropping them */

    /* olsrd's dialects use ETX for best effort, and RFC 3626 hop count for both, regardless. */
    enum metric metrics[CLASS_COUNT];
    uint32_t bandwidth_change_percent; /* 0: advertise every change */
    uint32_t min_bandwidth_kbps;       /* of a link that carries real-time traffic */
    uint32_t max_etx_milli;            /* likewise; in thousandths */
    uint32_t default_bandwidth_kbps;   /* of a link or uplink that has no measurement */
    uint32_t trigger_interval_ms;      /* sustained gap between advertisements of changes */

    enum gateway_mode gateway_mode;
    uint32_t gateway_zone_hops;
    uint32_t gateway_interval_ms;

    /* Either family; the engine takes its own. It keeps a copy. */
    const struct prefix *announce;
    size_t announce_count;

    /*
     * No route is made to anything within a `deny` entry, nor, unless `accept` is empty, to an
     * announced prefix outside its entries. An entry of length 0 means the default route alone.
     */
    const struct prefix *accept, *deny;
    size_t accept_count, deny_count;

    bool automatic_flows; /* give each lasting real-time flow a path of its own */
    bool choose_queue;    /* of 802.11, for real-time packets */

    /* Bit n: the host routes code point n as real-time. It is compared with neighbours.
     */
    uint64_t realtime_dscp;
};

struct olsr_settings olsr_default_settings(void);

/* What the kernel needs of a route. */
struct olsr_route {
    struct prefix destination;
    struct addr next_hop; /* the neighbour's address on that link; may be the destination */
    uint8_t iface;
    uint8_t traffic; /* enum traffic_class */
};

enum olsr_event_kind {
    OLSR_LINK_UP,
    OLSR_LINK_DOWN,
    OLSR_LINK_BANDWIDTH, /* a new figure is advertised */
    OLSR_ROUTE_ADDED,
    OLSR_ROUTE_CHANGED,
    OLSR_ROUTE_REMOVED,
};

/* A change, for people to follow. */
struct olsr_event {
    enum olsr_event_kind kind;
    const char *reason;
    const char *iface_name; /* "" for a route whose interface is gone */

    /* Links */
    struct addr remote;
    const char *name;
    uint32_t before_kbps, after_kbps;

    /* Routes: as for the `route` callback */
    const struct olsr_route *before, *after;
};

/* All but `send` may be NULL. */
struct olsr_host {
    void *context;

    /* Broadcasts a UDP payload on an interface. */
    void (*send)(void *context, unsigned iface, const uint8_t *packet, size_t size);

    /*
     * A route was added (`before` is NULL), replaced or removed (`after` is NULL). Each
     * destination has a route in both classes. Without this callback the engine searches for
     * paths only when a view asks, which is what lets a simulation hold thousands of nodes.
     */
    void (*route)(void *context, const struct olsr_route *before, const struct olsr_route *after);

    /* What the probe knows of a link; asked when it appears and with each sample. */
    bool (*link)(void *context, unsigned iface, const struct addr *remote, struct probe_link *link);

    /* olsr_each_name() may now give something else. Needs `route`; follows the route changes. */
    void (*names_changed)(void *context);

    /* olsr_each_pin() of qolsr/olsr_flow.h now gives something else. */
    void (*pins_changed)(void *context);

    /* Route events need `route`. Of the engine, it may call olsr_name_of() alone. */
    void (*event)(void *context, const struct olsr_event *event);

    struct logger log;

    /*
     * Sends a UDP payload to one neighbour, on that interface whatever the routes say. With
     * `as_realtime` it waits in the queue of real-time packets. If this is NULL, it is broadcast.
     */
    void (*send_to)(void *context, unsigned iface, const struct addr *remote, const uint8_t *packet,
                    size_t size, bool as_realtime);

    /*
     * Microseconds, for timing packet trains: now, and when the packet that is in olsr_receive()
     * reached the machine. The two clocks may differ. Without them no capacity is measured.
     */
    int64_t (*clock_us)(void *context);
    int64_t (*arrival_us)(void *context);

    /* With keys: what was made of a packet, before it is read. Unless `believed`, it is dropped. */
    void (*judged)(void *context, unsigned iface, const struct addr *source,
                   enum auth_verdict verdict, bool believed);
};

struct olsr;

/* `address` is the main address, and sets the family. NULL when memory is short. */
struct olsr *olsr_create(const struct olsr_settings *settings, const struct addr *address,
                         const struct olsr_host *host, uint64_t seed, time_ms now);

/* Frees the node without a word to its neighbours or its host. */
void olsr_destroy(struct olsr *node);

/* Tells the neighbours that this node is going, so that they route around it at once. */
void olsr_leave(struct olsr *node, time_ms now);

/* Changes settings in place. Neighbours and routes stay, unless the dialect changes. */
void olsr_configure(struct olsr *node, const struct olsr_settings *settings, time_ms now);

/*
 * Has packets signed with these keys, which are copied, and checked. With none (or NULL) they are
 * not. With `accept_unsigned`, packets without a signature are believed too. Where libsodium or
 * memory is missing, a node with keys neither sends nor receives.
 */
void olsr_set_keys(struct olsr *node, const struct auth_keys *keys, bool accept_unsigned,
                   time_ms now);

/* Changes the main address, within the family. */
void olsr_set_address(struct olsr *node, const struct addr *address, time_ms now);

struct olsr_iface_info {
    char name[16];
    struct addr addr; /* the source of our packets; interfaces may share one */
    uint32_t mtu;
    bool ethernet; /* wired, which makes its links a tenth of the cost in "olsrd-ffeth" */
    struct olsr_iface_settings settings;
};

/* Starts or updates interface number `id`, below OLSR_MAX_IFACES. False when out of memory. */
bool olsr_iface_up(struct olsr *node, unsigned id, const struct olsr_iface_info *info, time_ms now);
void olsr_iface_down(struct olsr *node, unsigned id, time_ms now);

/* Takes a UDP payload, which may be anything. Our own packets, looped back, are recognised. */
void olsr_receive(struct olsr *node, unsigned iface, const struct addr *source,
                  const uint8_t *packet, size_t size, time_ms now);

/* Takes a measurement, which stands until the next. */
void olsr_sample(struct olsr *node, unsigned id, const struct probe_sample *sample, time_ms now);

/* Real-time packets are going to this neighbour. For the next 3 s a break is found quickly. */
void olsr_link_in_use(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now);

/*
 * The link layer cannot reach this neighbour (RFC 3626, 13), or has dropped its station. With
 * adaptive timers the neighbour is asked first, because congestion also makes frames fail.
 */
void olsr_link_failed(struct olsr *node, unsigned iface, const struct addr *remote, time_ms now);

/* How often a host should call olsr_link_frames() while a radio sends unicast traffic. */
#define OLSR_FRAMES_POLL_MS 50

/* A radio's running totals of frames to this neighbour, as in struct probe_link. */
void olsr_link_frames(struct olsr *node, unsigned iface, const struct addr *remote,
                      uint32_t sent_packets, uint32_t failed_packets, time_ms now);

/*
 * For a node that announces a default route: whether its uplink works, and its available
 * bandwidth with real-time traffic counted as free (0 if unknown). At first it is up and unknown.
 */
void olsr_set_uplink(struct olsr *node, bool up, uint32_t available_kbps, time_ms now);

/*
 * There is traffic for the Internet. In the reactive and hybrid modes this starts a search when
 * there is no gateway, and keeps a gateway that was found: call it at least every 5 s of traffic.
 */
void olsr_want_internet(struct olsr *node, time_ms now);

enum internet_state {
    INTERNET_UNKNOWN,   /* no gateway, but olsr_want_internet() would search for one */
    INTERNET_SEARCHING, /* worth holding packets for; over within 3 s */
    INTERNET_ROUTED,    /* there is a default route, or we are a gateway */
    INTERNET_NONE,      /* no gateway, and for now no search */
};

/* In the proactive mode this needs the `route` callback. */
enum internet_state olsr_internet_state(const struct olsr *node);

/*
 * The main address of the gateway that a class's default route leads to; of no family if there is
 * none. In the proactive mode this needs the `route` callback.
 */
struct addr olsr_gateway_in_use(const struct olsr *node, enum traffic_class traffic);

/* Whether another node offers an uplink, as far as we know. */
bool olsr_is_gateway(const struct olsr *node, const struct addr *address);

/*
 * A host that cannot tell real-time packets from others sends them by best-effort routes. While it
 * is not `able`, its links are advertised as the narrowest there are, so that real-time paths go
 * round it or, where they cannot, are the best-effort ones. At first it is able.
 */
void olsr_set_steering(struct olsr *node, bool able, time_ms now);

time_ms olsr_deadline(const struct olsr *node);
void olsr_run(struct olsr *node, time_ms now);

#endif
