/* The state of one node. engine.h has the functions that work on it. */
#ifndef QOLSR_OLSR_NODE_H
#define QOLSR_OLSR_NODE_H

#include <utlist.h>

#include "qolsr/olsr_flow.h"
#include "qolsr/olsr_view.h"

/* A rate limit: the time at which all earlier events are paid for. See rate_next(). */
struct rate {
    time_ms paid_at;
};

/* One thing that another node said of itself: it has this link, address or prefix. */
struct tuple {
    struct addr addr;
    uint8_t kind; /* enum entry_kind */
    uint8_t prefix_length;
    uint8_t lq, nlq;
    uint16_t ansn;
    uint32_t bandwidth_kbps, reverse_kbps;
    uint32_t use_kbps, realtime_use_kbps;
    struct wire_service service;
    time_ms expires_at;
    struct originator *target; /* at `addr`, for a link or an alias */
};

/* Sorted as wire entries are. */
typedef ARRAY(struct tuple) tuple_list;

/* The messages seen among an originator's last 64. Bit n stands for `newest` - n. */
struct window {
    uint64_t seen, forwarded;
    time_ms expires_at;
    uint16_t newest;
};

/* A gateway's offer as we hold it. A withdrawal is kept too, so that it outlives stale offers. */
struct offer {
    time_ms expires_at; /* 0: none */
    uint32_t uplink_kbps;
    uint16_t serial;
    bool mesh_wide;
};

/* Which TC of a node we hold. */
struct version {
    time_ms expires_at; /* 0: none */
    uint16_t ansn;
    uint16_t sequence;   /* of the latest flooded message that carried it */
    bool abridged;       /* it had fields that we do not know */
    bool flooded;        /* rather than copied by a neighbour */
    bool whole;          /* all its parts have come */
    struct parts *parts; /* otherwise, those that have; NULL if none */
};

struct originator_name {
    char *text;         /* NULL if unknown */
    time_ms flood_from; /* before this, the mesh has heard it lately */
    time_ms news_until; /* it changed, so TCs and copies repeat it */
    time_ms asked_at;   /* by a neighbour */
    uint8_t asks;       /* how often we asked for it */
    bool wanted;        /* a neighbour asked for it */
};

/* An address that we have heard of, and what its owner has told the mesh. */
struct originator {
    struct addr addr;
    bool own;        /* it is one of ours */
    bool counted;    /* its TC is whole and not empty */
    bool reachable;  /* as of the last reach_update() */
    uint32_t index;  /* in node->originators, and its vertex in a graph */
    uint32_t digest; /* its part of the node's */
    uint32_t users;  /* tuples and neighbours that point here */

    struct window windows[2]; /* two, so that messages from before a restart stay duplicates */
    struct rate forwarding;

    time_ms keep_until;      /* when out of reach */
    struct originator *main; /* if this address is an alias */
    struct neighbor *neighbor;
    struct version version;
    tuple_list tuples;
    struct originator_name name;
    struct offer offer;
};

#define LOSS_BUCKETS 8

/* Counts a neighbour's packets by their sequence numbers. */
struct loss_meter {
    struct {
        uint32_t received, sent;
    } buckets[LOSS_BUCKETS];
    int64_t epoch; /* of the newest bucket */
    uint16_t sequence;
    bool started;
    struct rate restarts;

    /* RFC 3626, 14 */
    uint16_t quality_permille;
    uint16_t silences; /* HELLOs counted as missed since the last packet */
    bool pending;
    time_ms silent_at; /* when the next one is */
};

/* Asking a neighbour whether it is still there. */
struct liveness {
    time_ms confirmed_at; /* when it last showed that it hears us */
    time_ms urgent_until; /* check quickly until then */
    time_ms retry_at;
    uint32_t unanswered;    /* queries in this round */
    uint32_t miss_permille; /* of queries, in rounds that ended well */
    bool suspect;           /* check quickly until it answers */
    bool failed;            /* only an answer makes the link symmetric again */
};

#define DELAY_SAMPLES 5

/* Round trips, timed by our own clock alone. */
struct delay_meter {
    uint16_t stamp; /* the neighbour's latest, to be echoed; 0 if none */
    time_ms stamp_at;
    uint16_t trips_ms[DELAY_SAMPLES]; /* the latest first */
    unsigned count;
    uint16_t least_ms; /* lately, which is a trip without queues */
    time_ms least_at, trip_at;
};

/* One of our interfaces and one of a neighbour's. */
struct link {
    struct link *next; /* to the same neighbour */
    struct neighbor *neighbor;
    struct iface *iface;
    struct addr remote;

    enum link_status status;
    bool removed; /* it is about to be */
    time_ms heard_until, symmetric_until, keep_until;
    time_ms deadline; /* the earliest of its timers */
    struct loss_meter loss;
    struct liveness liveness;
    struct delay_meter delay;

    /* From its latest HELLO */
    time_ms hello_at;
    uint32_t interval_ms, validity_ms;
    bool lists_us;
    bool digest_differs;
    uint16_t tc_count;
    uint32_t difference;     /* between its digest and ours */
    uint32_t vain_summaries; /* sent since that last changed */
    time_ms differs_since;
    uint8_t reported_lq;
    uint32_t reported_kbps;
    struct wire_airtime airtime;
    tuple_list two_hop;

    struct probe_link radio;

    /* As advertised. Routes use these, never fresher values. */
    struct qos_damper damper;
    uint8_t damped_lq;
    uint8_t lq, nlq;
    uint32_t bandwidth_kbps;
    struct wire_service service;
};

struct neighbor {
    struct originator *originator;
    struct link *links;
    uint8_t willingness;
    bool symmetric;
    bool mpr, qmpr;
    bool mpr_selector, qmpr_selector;
    bool relies_on_us;       /* we are its first QMPR, and so carry its name */
    bool advertised;         /* our TC lists it */
    time_ms advertise_until; /* and goes on to, while a new QMPR takes over */
};

struct iface {
    unsigned id;
    struct olsr_iface_info info;
    struct probe_sample sample;
    struct wire_airtime airtime; /* our end of the links, now */
    struct wire_airtime told;    /* and in the last HELLO */
    size_t link_count;
    uint16_t flushed_ansn; /* of the empty TC that we flooded under its address */
    bool flushed;
    bool overloaded;
    time_ms realtime_until;  /* real-time packets have been sent lately */
    time_ms disturbed_until; /* by us, or within two hops */

    time_ms hello_at;
    bool triggered;     /* that HELLO has news */
    time_ms stirred_at; /* when a HELLO was last triggered */
    uint32_t hello_gap_ms;
    struct rate triggers, answers;
    unsigned name_repeats; /* HELLOs that are still to carry our name */

    /* The packet being filled */
    uint8_t *packet;
    size_t size, room;
    uint16_t sequence;
    time_ms flush_at, flushed_at;
};

typedef ARRAY(struct wire_entry) entry_list;

/* What we flood about ourselves. */
struct local_tc {
    entry_list entries;
    entry_list broken; /* news for the next two TCs */
    uint16_t ansn;
    bool stale;    /* the mesh holds another version: send even if nothing changed */
    bool hurried;  /* the next commit counts against the rate */
    bool shaken;   /* links came or went, so the relays that flood the next TC may be changing */
    bool repeated; /* this version has been sent twice */
    time_ms commit_at; /* when to take over new measurements and selectors */
    time_ms committed_at;
    time_ms repeat_at;
    time_ms hold_until;  /* nothing is sent earlier */
    time_ms valid_until; /* of the last TC that had entries */
    struct rate rate;
};

/* The next hop of a traffic class towards a gateway. */
struct gateway_choice {
    struct addr gateway, next_hop; /* main addresses; FAMILY_NONE if there is no route */
    uint32_t uplink_kbps;
};

struct gateway_state {
    /* As a gateway */
    bool uplink_up, offering, ever_offered;
    uint32_t uplink_kbps;
    struct qos_damper damper;
    uint16_t serial;
    unsigned withdrawals; /* still to send */
    uint32_t hold_ms;     /* how long an uplink that failed must work before we offer it */
    time_ms failed_at, trusted_at;
    uint8_t lease_hops; /* how far requests came from */
    time_ms lease_until;
    bool news_for_lease; /* the next offer is to go that far */
    time_ms offer_at;
    struct rate rate;

    /* As a client */
    struct gateway_choice choices[CLASS_COUNT];
    struct addr correct_to, correct_about; /* a neighbour that holds an old offer, and whose */
    time_ms correct_until;
    time_ms wanted_until;
    unsigned ring; /* requests sent in this search */
    bool searching, backing_off, answered, widened;
    uint32_t backoff_ms;
    time_ms search_at;
};

/* An answer of admission, with addresses for its vertices. */
struct admission_result {
    struct qos_answer answer;
    struct addr path[FLOW_MAX_HOPS];
    struct addr bottleneck_from, bottleneck_to;
};

/* The path and rate that a node has flooded for its flows between two addresses. */
struct reservation {
    struct addr owner;     /* FAMILY_NONE for our own */
    struct wire_flow flow; /* with a rate of 0 while it is withdrawn */
    size_t hops;
    struct addr path[FLOW_MAX_HOPS]; /* the nodes after the owner */
    time_ms expires_at;

    /* Our own */
    time_ms admitted_at, strained_since, retry_at, flood_at;
    uint32_t flood_gap_ms, retry_gap_ms, patience_ms;
    struct admission_result result; /* the latest */
    uint32_t moves;
};

struct own_flow {
    uint32_t id;
    struct olsr_flow_request request;
};

typedef ARRAY(struct olsr_pin) pin_list;

struct sync {
    struct rate summaries, copies;
    bool needed; /* some neighbour relies on copies, whatever our own timers */
    bool open;   /* no copy has come since the last summary */

    /* Asking the same link again at once, while its answers fill gaps and may be getting lost */
    struct addr remote;
    unsigned iface;
    unsigned retries;
    time_ms retry_at;
};

struct flow_state {
    ARRAY(struct own_flow) own;
    ARRAY(struct reservation) reservations;
    pin_list pins;
    uint32_t last_id;
    uint16_t serial;
    bool nearby; /* a path touches us or a neighbour */
    time_ms review_at;
};

enum warning_kind {
    WARNING_DIALECT,
    WARNING_SIGNED,
    WARNING_POLICY,
    WARNING_DUPLICATE,
    WARNING_NAME,
    WARNING_MALFORMED,
    WARNING_LIMIT,
    WARNING_KINDS,
};

struct warning {
    char text[240];
    time_ms until, log_from;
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

typedef ARRAY(struct olsr_route) route_list;

typedef ARRAY(struct prefix) prefix_list;

struct olsr {
    struct olsr_settings settings;
    prefix_list announce; /* of our family; `settings` points here */
    prefix_list accept, deny;
    struct qos_policy policies[CLASS_COUNT];
    struct olsr_host host;
    struct addr address;
    uint64_t random, hash_key;
    time_ms now, started_at, changed_at;

    struct iface *ifaces[OLSR_MAX_IFACES];
    unsigned iface_end; /* none is at this index or above */

    ARRAY(struct link *) links;         /* by remote address, then interface */
    ARRAY(struct neighbor *) neighbors; /* by address */
    time_ms links_at;                   /* the earliest timer of any link */
    time_ms relays_at;
    struct rate relay_rate;

    struct originator_slot *originator_slots; /* a hash table */
    size_t slot_count;
    ARRAY(struct originator *) originators;
    size_t tuple_count;
    time_ms expiry_at, tidy_from;

    /* From reach_update() */
    bool surveyed; /* false when more may be in reach */
    bool doubtful; /* less may be */
    time_ms surveyed_at;
    uint32_t whole_count;
    uint32_t digest_sum;  /* of the originators in reach */
    struct addr claimant; /* a node that lists us as its neighbour, and is not */
    time_ms claimed_since;

    struct local_tc local_tc;
    time_ms flooded_at; /* when a flood last brought a new version of a TC */
    struct sync sync;
    struct gateway_state gateway;
    struct flow_state flows;

    time_ms own_name_news_until;
    bool own_name_wanted;
    time_ms names_ask_at, names_tell_at;
    uint32_t names_backoff_ms;
    struct rate name_rate;
    bool names_dirty;     /* the host has yet to hear of a change */
    bool names_unchecked; /* for conflicts */

    route_list routes; /* as the host has them: by class, then destination */
    time_ms routes_at, routes_from;
    struct blame blame;

    uint16_t sequence; /* of our next message */
    struct wire_message in, out;
    tuple_list merged;
    struct warning warnings[WARNING_KINDS];
    struct addr dissenter; /* whom WARNING_POLICY is about */
    unsigned shortages;    /* of room or memory, so far */
    struct olsr_counters counters;
};

#endif
