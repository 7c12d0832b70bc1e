/* What a node knows of real-time flows: its own, others', and the air that they use. */
#ifndef QOLSR_OLSR_FLOW_STATE_H
#define QOLSR_OLSR_FLOW_STATE_H

#include "daemon/olsr/extension.h"
#include "evidence.h"

/* One step of a path. */
struct flow_hop {
    struct addr node; /* its main address */
    uint16_t channel_mhz;
};

/* The nodes after the ingress. */
struct flow_path {
    size_t count;
    struct flow_hop hops[FLOW_MAX_HOPS];
};

/* counts.c: the real-time packets between two addresses. */
struct flow_meter {
    struct olsr_flow_count total;
    uint32_t packets, bytes; /* since the count before */

    time_ms grown_at;

    /* The traffic of the present burst, from its first count on */
    time_ms since;
    uint64_t burst_packets, burst_bytes;
};

struct flow_counts {
    ARRAY(struct flow_meter) meters; /* sorted */
    time_ms counted_at, deadline;
    uint32_t gap_ms; /* before the last count */
};

enum hop_state {
    HOP_WHOLE,
    HOP_BYPASSED, /* our link has broken, and we reach the path by another */
    HOP_CUT,      /* the path is broken here or further on, so the table decides */
};

/* reservations.c: the path and rate of the flows between two addresses. */
struct reservation {
    struct addr owner;     /* the ingress; FAMILY_NONE for our own */
    struct wire_flow flow; /* with a rate of 0 while it is withdrawn */
    struct flow_path path;
    time_ms expires_at;

    struct flow_hop former; /* where we sent it before the last change */
    time_ms former_until;   /* and go on to, for the packets that are under way */
    enum hop_state state;

    uint32_t packets;    /* that we have counted of it, in all */
    uint32_t lately;     /* and at the last count */
    float usual_per_ms;  /* the pace at which they come; negative until it is first judged */
    float missing;       /* packets that it has lately fallen behind that pace */
    time_ms report_from; /* we say nothing unasked before this */
};

typedef ARRAY(struct olsr_pin) pin_list;

struct reservations {
    ARRAY(struct reservation) all;
    pin_list pins;
    time_ms moved_at; /* when another node's flow last took a new path */
};

/* channels.c: one link in a node's fresh figures. */
struct channel_link {
    struct addr neighbor;
    uint8_t lq, nlq;
    uint32_t kbps; /* the PHY rate where the interface listens, otherwise the width */
    struct wire_service service;
    struct wire_hop radio;
};

/* The fresh figures of one interface. */
struct channel_report {
    struct addr owner;
    struct wire_channels about;
    uint16_t sequence;
    time_ms expires_at; /* 0: there is no report */
    ARRAY(struct channel_link) links;
};

/* Those of one of ours, and when the mesh is to hear of them. */
struct own_channel {
    struct channel_report now, told;
    uint8_t busy_before;   /* at the sample before */
    double other_permille; /* the airtime of all else, at the last sample */
    double flows_permille; /* the airtime that known flows take around it, or lately took */
    time_ms repeat_at;
    struct rate near_flows, elsewhere;
};

struct channels {
    ARRAY(struct channel_report) reports; /* of other nodes; by owner, then interface */
    ARRAY(struct own_channel) own;
    bool links_changed; /* since the last sample */
};

enum trial_result {
    TRIAL_CLEAN,    /* all packets got through */
    TRIAL_DOUBTFUL, /* some did not */
    TRIAL_SILENT,   /* it is on a path that does not answer */
    TRIAL_FAILED,   /* the flow suffered there */
    TRIAL_BROKEN,
};

/* conflict_graph.c: what one of our flows found on a link. */
struct trial {
    struct addr from;
    struct flow_hop to;
    enum trial_result result;
    uint32_t loss_permille; /* of attempts to send */
    time_ms at;

    /* The link's last failure, and for how long that is held against it; 0 if there was none. */
    time_ms failed_at;
    uint32_t blame_ms;
};

/* A verdict of qolsr/admission.h, with addresses for its vertices. */
struct admission_result {
    struct qos_answer answer;
    struct flow_path path;
    struct addr bottleneck_from, bottleneck_to;
};

enum ingress_state {
    INGRESS_UNPINNED, /* it follows the table until it has a path */
    INGRESS_PINNED,
    INGRESS_ENDED, /* its withdrawal is being repeated */
};

/* What is wrong with a pinned flow's path, from the mildest to the worst. */
enum complaint {
    COMPLAINT_NONE,
    COMPLAINT_OUTDONE,  /* another path has clearly more room */
    COMPLAINT_STRAINED, /* an admitted flow no longer fits */
    COMPLAINT_SUFFERS,  /* its packets are lost or late */
    COMPLAINT_BROKEN,
};

/* ingress.c: the flows between two addresses that enter the mesh here. */
struct ingress {
    struct wire_flow demand;
    uint32_t max_delay_us;
    bool automatic;
    enum ingress_state state;
    time_ms review_at, flood_at, probe_at;
    uint32_t flood_gap_ms;

    time_ms seen_at, rate_from; /* a new rate is announced no sooner */

    struct evidence evidence;
    struct wire_path report; /* waits for a count of our own that is no older */
    time_ms report_at;       /* 0: none does */
    bool answered;           /* the far end has, on this path */
    unsigned unanswered;

    bool suffered; /* it has had to move for that */
    enum complaint complaint;
    time_ms act_at; /* if the complaint still stands then */
    size_t blamed_hop;

    struct admission_result result; /* the latest */
    time_ms pinned_at;
    uint32_t hold_ms; /* from then until it may move again, or ask again */
    uint32_t moves;
    char moved_because[160];
};

/* The one new path that is being put in place. */
struct move {
    unsigned tries; /* 0: there is none */
    time_ms retry_at;
    struct wire_flow flow;
    struct admission_result result;
};

struct own_flow {
    uint32_t id;
    struct olsr_flow_request request;
};

struct flow_state {
    struct flow_counts counts;
    struct reservations reservations;
    struct channels channels;
    ARRAY(struct trial) trials;

    ARRAY(struct ingress) ingresses;
    struct move move;
    uint16_t serial;
    time_ms search_from;

    ARRAY(struct own_flow) requests; /* admitted */
    uint32_t last_id;

    uint8_t queues[OLSR_MAX_IFACES]; /* enum wifi_queue */
};

/* extension.c */
extern const struct extension flow_extension;
void flows_run(struct olsr *node); /* for TIMER_FLOWS */

#endif
