/* A flow's best path, and whether it fits there; and how fast bulk traffic may go beside it. */
#ifndef QOLSR_ADMISSION_H
#define QOLSR_ADMISSION_H

#include "qolsr/qos.h"

#define FLOW_MAX_HOPS 32

/* What a link's traffic competes with. The values are on the wire. */
enum sharing {
    SHARING_PORT,   /* all else in or out of the nodes at its ends, on links of this kind */
    SHARING_RADIO,  /* all else that its ends can hear */
    SHARING_DUPLEX, /* only what goes the same way */
};

struct qos_link {
    uint32_t from, to;
    struct qos_weight weight; /* the width counts real-time traffic as free */
    uint32_t delay_us;
    uint32_t taken_permille; /* of the width, by real-time traffic as measured */
    enum sharing sharing;

    /* Of a radio that listens. With a rate, the width is not used. */
    uint32_t rate_kbps;     /* of the PHY */
    uint32_t channel_mhz;   /* 0: unknown, and taken to be the same as every other */
    uint32_t busy_permille; /* at the sender, with all but real-time traffic */

    int32_t signal_dbm;      /* 0: unknown */
    uint32_t retry_permille; /* of attempts that failed lately, with whatever little it carried */

    uint32_t loss_permille; /* of attempts to send */
    bool tried;             /* that loss is of real traffic, and shows what is hidden */
};

struct qos_flow {
    uint32_t rate_kbps;
    uint32_t radio_kbps; /* the rate of full-size packets that takes as much airtime */
    size_t hops;         /* 0: it has no path */
    uint32_t vertices[FLOW_MAX_HOPS + 1];
    uint32_t packet_bytes;                /* 0: 1,500 */
    uint16_t channels_mhz[FLOW_MAX_HOPS]; /* of each hop; 0: the widest link */
};

struct qos_airspace {
    uint32_t vertex_count;
    ARRAY(struct qos_link) links; /* of parallel links, one for each channel */
    ARRAY(struct qos_flow) flows; /* all but the one in question */
    struct qos_flow replaced;     /* what that one adds to the measurements now */
};

enum verdict {
    VERDICT_FITS,
    VERDICT_NO_PATH,
    VERDICT_TOO_SLOW,
    VERDICT_TOO_NARROW,
    VERDICT_NO_MEMORY,
};

struct qos_answer {
    enum verdict verdict;
    struct qos_flow flow; /* on the path found, or the one that came closest */
    uint32_t delay_us;
    uint32_t fits_kbps;  /* the most that is admitted on this path */
    uint32_t bears_kbps; /* the same, with no time kept back */
    uint32_t bottleneck_from, bottleneck_to;

    /*
     * Summed over the flow's hops, with what it adds to those of other flows. A hop costs the
     * fourth power of how full it is, so the fullest counts most. On a radio that listens, it costs
     * about three times the share of the packets that it would lose.
     */
    double cost;
};

/* The path of least cost from `flow->vertices[0]` to `destination`, whether the flow fits or not.
 */
struct qos_answer qos_choose(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t destination);

/* The same for every vertex in reach. False when memory is short. */
bool qos_choose_all(const struct qos_airspace *space, const struct qos_flow *flow,
                    void (*visit)(void *context, const struct qos_flow *path), void *context);

/* The loss of each attempt at which a radio link loses this share of its packets for good. */
uint32_t qos_attempt_loss_permille(double packet_loss);

/* The share of the airtime that a flow's first attempts take at a PHY rate. */
double qos_airtime(uint32_t flow_kbps, uint32_t packet_bytes, uint32_t rate_kbps);

/*
 * Looks for a path from `flow->vertices[0]` to `destination` with room for the flow's rate and a
 * delay of at most `max_delay_us`. If the flow has a path that will do, it keeps that. A flow at
 * the rate that a refusal names is sure to fit.
 */
struct qos_answer qos_admit(const struct qos_airspace *space, const struct qos_flow *flow,
                            uint32_t destination, uint32_t max_delay_us);

/* The same verdict on a flow's present path. */
struct qos_answer qos_assess(const struct qos_airspace *space, const struct qos_flow *flow,
                             uint32_t max_delay_us);

/* Rate control for best-effort traffic, after SWAN. Start from all zeroes. */
struct qos_shaper {
    uint32_t rate_kbps;
    uint32_t strain;      /* steps for which delay has stayed high with nothing left to hold back */
    uint32_t recent_kbps; /* the peak of what was sent, fading */
    uint32_t calm_steps, congested_steps; /* in a row */
};

#define SHAPER_STEP_MS 200

struct qos_shaper_input {
    uint32_t capacity_kbps;
    uint32_t sent_kbps; /* best effort, over the last step */
    uint32_t queue_us;  /* the worst queueing delay on the interface's links */
    uint32_t target_us;
    bool realtime_nearby; /* without it there is nothing to protect */
};

/* Call every SHAPER_STEP_MS. The rate rises additively, and falls multiplicatively. */
void qos_shaper_step(struct qos_shaper *shaper, const struct qos_shaper_input *input);

/* Whether real-time traffic alone is too much. */
bool qos_shaper_overloaded(const struct qos_shaper *shaper);

#endif
