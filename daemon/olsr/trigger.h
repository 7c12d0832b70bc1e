/*
 * How any part asks for a HELLO, a TC, new relays or new routes. A trigger only arms a timer,
 * within that work's rate limit, so it may be called from anywhere.
 */
#ifndef QOLSR_OLSR_TRIGGER_H
#define QOLSR_OLSR_TRIGGER_H

#include "daemon/olsr/timer.h"

struct iface;

enum urgency {
    URGENCY_QUALITY,   /* with the next TC interval */
    URGENCY_BANDWIDTH, /* at once, within the rate limit */
    URGENCY_NEWS,      /* after a moment, in case there is more */
    URGENCY_LOSS,      /* at once, ahead of the others */
};

/* From the least telling to the most. */
enum cause {
    CAUSE_NONE,
    CAUSE_EXPIRY,
    CAUSE_HELLO,
    CAUSE_TC,
    CAUSE_GATEWAY,
    CAUSE_OWN_FIGURES,
    CAUSE_LINK_UP,
    CAUSE_LINK_DOWN,
    CAUSE_SETTINGS,
};

/* What has happened since the last search for routes. */
struct blame {
    enum cause cause;
    struct addr subject;
    bool more;
};

/* Of one interface. */
struct hello_trigger {
    bool pending; /* the next HELLO has news */
    struct rate rate;
};

struct triggers {
    struct rate relay_rate;

    struct rate tc_rate;
    unsigned tc_urgencies; /* a bit for each that has been asked for since the last commit */
    time_ms tc_committed_at;
    time_ms quiet_until; /* after the start, nothing is flooded earlier */

    time_ms hurry_until, link_changed_at;
    time_ms routes_from, changed_at;
    struct blame blame;
};

/* Each trigger has a function by which the part that did the work pays for it. */
void triggers_init(struct olsr *node);

/*
 * A link in use has broken nearby. For a moment nothing waits for more news or for a fuller packet,
 * and every flood is forwarded, since the MPRs may be changing.
 */
void trigger_hurry(struct olsr *node);
bool trigger_is_hurried(const struct olsr *node);
/* The longest to wait for such reasons, which is usually `usual_ms`. */
uint32_t trigger_delay_ms(const struct olsr *node, uint32_t usual_ms);

void trigger_hello(struct olsr *node, struct iface *only); /* NULL: on all */
/* For figures and what follows from them, where no link has come or gone. */
void trigger_hello_update(struct olsr *node, struct iface *only);
/* A HELLO that need not be repeated in case it is lost. */
void trigger_hello_once(struct olsr *node, struct iface *iface);
void trigger_hello_done(struct olsr *node, struct iface *iface);

void trigger_relays(struct olsr *node);
void trigger_relays_done(struct olsr *node);

void trigger_tc(struct olsr *node, enum urgency urgency);
void trigger_tc_done(struct olsr *node, bool changed);
/* Whether a TC outside the usual ones may be flooded now; if so it is paid for. */
bool trigger_tc_extra(struct olsr *node);

/* `subject` is the node that the cause is about, or NULL. */
void trigger_routes(struct olsr *node, enum cause cause, const struct addr *subject);
void trigger_routes_done(struct olsr *node, bool reported, size_t steps);

/* Triggers the routes, and tells the extensions. */
void topology_changed(struct olsr *node, enum cause cause, const struct addr *subject);

#endif
