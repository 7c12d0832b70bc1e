/* The engine's parts, as they call each other. docs/protocol.md describes what they do. */
#ifndef QOLSR_OLSR_ENGINE_H
#define QOLSR_OLSR_ENGINE_H

#include "node.h"

#define FLOOD_TTL 255

/* How long a node that is out of reach is remembered. */
#define ORIGINATOR_HOLD_MS 60000

/* Declares `item` as each non-NULL pointer in turn. */
#define FOR_EACH_IN(type, item, pointers, count)                                                   \
    for (size_t item##_index = 0; item##_index < (count); item##_index++)                          \
        for (__typeof__(type) *(item) = (pointers)[item##_index]; (item); (item) = NULL)

/* `break` does not leave these loops; it acts as `continue`. */
#define FOR_EACH_IFACE(item, node)                                                                 \
    FOR_EACH_IN(struct iface, item, (node)->ifaces, (node)->iface_end)
#define FOR_EACH_LINK(item, node)                                                                  \
    FOR_EACH_IN(struct link, item, (node)->links.items, (node)->links.count)
#define FOR_EACH_NEIGHBOR(item, node)                                                              \
    FOR_EACH_IN(struct neighbor, item, (node)->neighbors.items, (node)->neighbors.count)
#define FOR_EACH_ORIGINATOR(item, node)                                                            \
    FOR_EACH_IN(struct originator, item, (node)->originators.items, (node)->originators.count)

/* Time */

static inline void schedule(time_ms *timer, time_ms at)
{
    *timer = MIN(*timer, at);
}

/* Whether a timer has run out; if so it is stopped. */
static inline bool take_timer(const struct olsr *node, time_ms *timer)
{
    bool due = *timer <= node->now;

    if (due)
        *timer = TIME_NEVER;
    return due;
}

/* A time from now to `most_ms` later. */
static inline time_ms soon(struct olsr *node, uint32_t most_ms)
{
    return node->now + random_below(&node->random, most_ms + 1);
}

/* An interval from now, less the jitter of RFC 3626, 3.5. */
static inline time_ms after_interval(struct olsr *node, uint32_t interval_ms)
{
    return node->now + interval_ms - random_below(&node->random, interval_ms / 4);
}

/* When the next event may be, at one per `gap_ms` after a burst of `burst`. */
static inline time_ms rate_next(const struct rate *rate, uint32_t gap_ms, unsigned burst)
{
    return rate->paid_at - (time_ms)gap_ms * (burst - 1);
}

static inline void rate_spend(struct rate *rate, uint32_t gap_ms, time_ms now)
{
    rate->paid_at = MAX(rate->paid_at, now) + gap_ms;
}

/* For an event that may have come early for other reasons: the debt stays within one burst. */
static inline void rate_charge(struct rate *rate, uint32_t gap_ms, unsigned burst, time_ms now)
{
    rate->paid_at = MIN(MAX(rate->paid_at, now) + gap_ms, now + (time_ms)gap_ms * burst);
}

/* Spends, if the event may be now. */
static inline bool rate_take(struct rate *rate, uint32_t gap_ms, unsigned burst, time_ms now)
{
    if (rate_next(rate, gap_ms, burst) > now)
        return false;
    rate_spend(rate, gap_ms, now);
    return true;
}

/* Settings */

static inline bool speaks_qolsr(const struct olsr *node)
{
    return node->settings.dialect == DIALECT_QOLSR;
}

static inline bool speaks_olsrd(const struct olsr *node)
{
    return node->settings.dialect == DIALECT_OLSRD || node->settings.dialect == DIALECT_OLSRD_FFETH;
}

static inline bool is_adaptive(const struct olsr *node)
{
    return speaks_qolsr(node) && node->settings.adaptive_timers;
}

static inline bool keeps_in_sync(const struct olsr *node)
{
    return speaks_qolsr(node) && (node->settings.adaptive_timers || node->sync.needed);
}

/* settings.c: copies the settings and derives the policies. False, unchanged, without memory. */
bool settings_adopt(struct olsr *node, const struct olsr_settings *settings);
bool settings_permit(const struct olsr *node, const struct prefix *destination, bool announced);
uint32_t hello_validity_ms(const struct olsr *node);

static inline struct iface *iface_numbered(const struct olsr *node, unsigned id)
{
    return id < OLSR_MAX_IFACES ? node->ifaces[id] : NULL;
}

/* node.c */
bool is_own_address(const struct olsr *node, const struct addr *addr);

/* warnings.c: notes a fault in the mesh, and logs it now and then. */
PRINTF_LIKE(3) void warn_user(struct olsr *node, enum warning_kind kind, const char *format, ...);
void warn_refused(struct olsr *node, const char *what);

/* events.c: tells the host, and the log, what changed and why. */
void event_link(struct olsr *node, const struct link *link, const char *reason);
void event_bandwidth(struct olsr *node, const struct link *link, uint32_t before_kbps);
void event_route(struct olsr *node, const struct olsr_route *before,
                 const struct olsr_route *after);

/* output.c: `node->out` is the message being built. */
struct wire_message *output_begin(struct olsr *node, enum message_kind kind, uint8_t ttl,
                                  uint32_t validity_ms);
/* Queues it, split as needed, on one interface or (NULL) on all that have links. */
void output_send(struct olsr *node, struct iface *only);
void output_forward(struct olsr *node, const struct wire_frame *frame);
bool output_resize(struct iface *iface, uint32_t mtu, enum family family);
void output_flush(struct olsr *node, struct iface *iface);

/* duplicates.c */
struct sighting {
    struct window *window;
    uint64_t bit;
    bool first;
};
struct sighting duplicates_note(struct originator *originator, uint16_t sequence, time_ms now);

/* originators.c */
struct originator *originator_find(const struct olsr *node, const struct addr *addr);
/* Finds or adds. NULL, counted as refused, for an unroutable address or beyond the limit. */
struct originator *originator_get(struct olsr *node, const struct addr *addr);
void originator_remove(struct olsr *node, struct originator *originator);

static inline struct originator *originator_main(struct originator *originator)
{
    return originator->main && !originator->neighbor && !originator->tuples.count ? originator->main
                                                                                  : originator;
}

/* tuples.c. `owner` is NULL for a HELLO's list. Each returns whether routes are affected. */
bool tuples_update(struct olsr *node, tuple_list *tuples, struct originator *owner,
                   const struct wire_message *message, time_ms expires_at);
bool tuples_expire(struct olsr *node, tuple_list *tuples, struct originator *owner, time_ms until);
bool tuples_have_link(const tuple_list *tuples, const struct addr *addr);

/* links.c */
struct link *link_find(const struct olsr *node, const struct iface *iface,
                       const struct addr *remote);
struct link *link_get(struct olsr *node, struct iface *iface, const struct addr *remote,
                      const struct addr *originator);
/* Draws the consequences of a change to the link's timers. */
void link_review(struct olsr *node, struct link *link);
void link_break(struct olsr *node, struct link *link);
/* The neighbour says, by way of the mesh, that its links to this address of ours have broken. */
void neighbor_note_break(struct olsr *node, struct neighbor *neighbor, const struct addr *local);
void links_remove(struct olsr *node, const struct iface *iface); /* NULL: on all */
void links_schedule(struct olsr *node);
void link_schedule(struct olsr *node, struct link *link); /* when only its timers moved */
void links_run(struct olsr *node);
/* The links of a symmetric neighbour, as its latest HELLO has them. */
const tuple_list *neighbor_two_hop(const struct neighbor *neighbor);

/* loss.c */
void loss_note_packet(struct olsr *node, struct link *link, uint16_t sequence);
void loss_note_silence(struct olsr *node, struct link *link);
uint8_t loss_quality(const struct link *link);

/* check.c */
time_ms liveness_deadline(const struct olsr *node, const struct link *link);
void liveness_confirm(struct olsr *node, struct link *link);
void liveness_watch(struct olsr *node, struct link *link);
/* Checks once, now, because frames to the neighbour have begun to fail. */
void liveness_suspect(struct olsr *node, struct link *link);
void liveness_run(struct olsr *node, struct iface *iface);
void liveness_receive(struct olsr *node, struct link *link, const struct wire_message *message);

/* delay.c */
uint16_t delay_stamp(const struct olsr *node);
uint16_t delay_echo(const struct olsr *node, const struct link *link);
/* `entry` is what the message says of this link, or NULL. */
void delay_note(struct olsr *node, struct link *link, const struct wire_message *message,
                const struct wire_entry *entry);
uint32_t delay_us(const struct link *link);

/* measure.c */
uint32_t dialect_etx(const struct olsr *node, uint8_t lq, uint8_t nlq);
struct qos_weight link_weight(const struct olsr *node, const struct link *link);
/* Goodput of the link on an idle medium; 0 if nothing is known. */
uint32_t link_goodput_kbps(const struct link *link, enum frame_size size);
/* What the link has free; `for_routing` counts real-time traffic as free. */
uint32_t link_available_kbps(const struct olsr *node, const struct link *link, enum frame_size size,
                             bool for_routing);
/* The same as far as our own end goes, for a dialect that has no field for airtime. */
uint32_t link_own_end_kbps(const struct olsr *node, const struct link *link);
void link_ask_radio(struct olsr *node, struct link *link);
/* Makes the current measurements the advertised ones; returns whether they changed. */
bool link_commit(struct olsr *node, struct link *link);
/* Has the measurements advertised if they have moved enough. */
void link_watch(struct olsr *node, const struct link *link);
void iface_measure(struct olsr *node, struct iface *iface);

/* steady.c: each figure is the measured one, or the one held if the change means nothing. */
bool iface_listens(const struct iface *iface);                 /* its samples come from a radio */
bool airtime_has_realtime(const struct wire_airtime *airtime); /* sent or heard at that end */
void hysteresis_note_traffic(struct olsr *node, struct iface *iface);
bool hysteresis_is_disturbed(const struct olsr *node, const struct iface *iface);
uint8_t hysteresis_quality(const struct olsr *node, const struct link *link);
uint32_t hysteresis_bandwidth_kbps(const struct olsr *node, const struct link *link);
struct wire_service hysteresis_service(const struct olsr *node, const struct link *link,
                                       struct wire_service measured);

/* hello.c */
void hello_trigger(struct olsr *node, struct iface *only); /* NULL: on all */
void hello_send(struct olsr *node, struct iface *iface);
void hello_receive(struct olsr *node, struct link *link, const struct wire_message *hello);

/* relays.c */
void relays_invalidate(struct olsr *node);
void relays_select(struct olsr *node);

/* local_tc.c */
enum urgency {
    URGENCY_QUALITY,   /* with the next TC interval */
    URGENCY_BANDWIDTH, /* at once, within the rate limit */
    URGENCY_NEWS,      /* after a moment, in case there is more */
    URGENCY_LOSS,      /* at once, ahead of the others */
};
void local_tc_trigger(struct olsr *node, enum urgency urgency);
void local_tc_note_selection(struct olsr *node, struct neighbor *neighbor, bool mpr, bool qmpr,
                             bool first_qmpr);
/* Tells the far end of a link, by way of the mesh, what it would otherwise take seconds to see. */
void local_tc_note_break(struct olsr *node, const struct link *link);
void local_tc_run(struct olsr *node);
/* Floods an empty TC under an address that was once our main one. */
void local_tc_flush(struct olsr *node, const struct addr *alias, uint16_t ansn);
void local_tc_send_copy(struct olsr *node, struct iface *iface, bool with_names);

/* What to advertise of a neighbour, and route on, in a dialect without parallel links. */
struct merged_link {
    struct link *best[CLASS_COUNT]; /* NULL if no link is symmetric */
    struct qos_weight weight;
};
struct merged_link neighbor_merge_links(const struct olsr *node, const struct neighbor *neighbor);

/* topology.c */
void topology_changed(struct olsr *node, enum cause cause, const struct addr *subject);
void topology_receive(struct olsr *node, struct originator *originator,
                      const struct wire_message *message);
void topology_expire(struct olsr *node);
void topology_tidy(struct olsr *node);
void topology_forget(struct olsr *node, struct originator *originator);

/* reach.c */
/* Brings `reachable` up to date; unless `exact`, it may lag in one way. False without memory. */
bool reach_update(struct olsr *node, bool exact);
/* A tuple of `owner`, or of a HELLO if that is NULL, has come or gone. */
void reach_note_tuple(struct olsr *node, const struct originator *owner, const struct tuple *tuple,
                      bool added);
void reach_note_version(struct olsr *node, struct originator *originator);
uint32_t reach_digest(struct olsr *node);
uint16_t reach_tc_count(const struct olsr *node);

/* The ANSN to own up to: with a part missing we still need this version. */
static inline uint16_t version_held(const struct version *version)
{
    return (uint16_t)(version->ansn - !version->whole);
}

/* sync.c */
void summaries_compare(struct olsr *node, struct link *link, const struct wire_message *hello,
                       bool link_is_new);
void summaries_receive(struct olsr *node, struct link *link, const struct wire_message *summary);
void summaries_run(struct olsr *node);
void summaries_receive_copy(struct olsr *node, const struct wire_message *copy);

/* names.c */
void names_learn(struct olsr *node, struct originator *originator,
                 const struct wire_message *message);
void names_receive(struct olsr *node, const struct wire_message *message);
/* Adds the names that are due to a TC, or to a copy; with `all`, those that a newcomer lacks. */
void names_attach(struct olsr *node, struct wire_message *message, bool all);
/* Whether it is for us to flood this neighbour's name, and the mesh has yet to hear it. */
bool names_owed(const struct olsr *node, const struct neighbor *neighbor);
/* Adds our own name, or its withdrawal. */
void names_sign(const struct olsr *node, struct wire_message *message);
void names_note_stranger(struct olsr *node); /* a node in reach has no name */
void names_note_newcomer(struct olsr *node); /* a node may not know ours */
void names_note_own_change(struct olsr *node);
void names_run(struct olsr *node);

/* directory.c */
void names_report_conflicts(struct olsr *node);

/* gateway.c: offering our uplink, and holding others' offers */
void gateway_review(struct olsr *node);
void gateway_run(struct olsr *node);
void gateway_receive(struct olsr *node, const struct wire_message *message);
void gateway_receive_request(struct olsr *node, const struct wire_message *message);
/* The uplink of an originator that is a gateway, or 0. `plain`, if given, is set when it made no
 * offer. */
uint32_t gateway_uplink_kbps(const struct olsr *node, const struct originator *originator,
                             bool *plain);
enum gateway_mode gateway_mode(const struct olsr *node);

/* discovery.c: finding a gateway on demand */
void discovery_note_choices(struct olsr *node, const struct gateway_choice choices[CLASS_COUNT]);
void discovery_add_handovers(const struct olsr *node, struct wire_message *hello);
void discovery_run(struct olsr *node);

/* reservations.c: the flows of all nodes, and our pins for them */
struct reservation *reservation_find(const struct olsr *node, const struct addr *owner,
                                     const struct wire_flow *flow);
/* Where on the path this node is, counting from 1; 0 if it is not. */
size_t reservation_place(const struct olsr *node, const struct reservation *reservation);
/* Returns whether we are on the flow's path, and so forward it whether MPR or not. */
bool reservations_receive(struct olsr *node, const struct wire_message *message);
void reservations_invalidate(struct olsr *node);
void reservations_run(struct olsr *node);

/* flows.c: our own flows */
void flows_review(struct olsr *node);
void flows_withdraw_all(struct olsr *node);

/* airspace.c: admission, on what this node knows. */
struct admission_result conflict_graph_admit(const struct olsr *node, const struct wire_flow *flow,
                                             uint32_t max_delay_us, bool new_request);
struct admission_result conflict_graph_assess(const struct olsr *node,
                                              const struct reservation *own, uint32_t max_delay_us);

/* routes.c */
/* Has the routes searched again. `subject` is the node that the cause is about, or NULL. */
void routes_invalidate(struct olsr *node, enum cause cause, const struct addr *subject);
void routes_run(struct olsr *node);

#endif
