/* Metrics, damping, path search and relay selection: pure functions of a graph. */
#ifndef QOLSR_QOS_H
#define QOLSR_QOS_H

#include "qolsr/base.h"

/* The values are on the wire. */
enum metric {
    METRIC_WIDEST,   /* greatest bottleneck, then least ETX */
    METRIC_CAPACITY, /* least sum of 1 / available bandwidth */
    METRIC_ETX,
    METRIC_HOPS,
    METRIC_COUNT,
};

extern const char *const metric_names[METRIC_COUNT + 1]; /* ends with NULL */
const char *metric_name(enum metric metric);

#define LQ_PERFECT 255  /* link quality: the share of packets that arrive */
#define ETX_ONE    1024 /* ETX is fixed-point */
#define LQ_STEP_PERCENT                                                                            \
    10 /* a count of 16 to 64 packets moves by this much when a few are lost                       \
        */
#define WIDTH_UNLIMITED UINT32_MAX /* of a path without links */

/* 1 / (LQ x NLQ); UINT32_MAX if either is 0. */
uint32_t qos_etx(uint8_t lq, uint8_t nlq);

/* What a metric sees of a link. */
struct qos_weight {
    uint32_t width_kbps; /* 0: the link has no figure and cannot serve a bandwidth metric */
    uint32_t etx;
};

/* What a traffic class asks of its paths. */
struct qos_policy {
    enum metric metric;
    uint32_t min_width_kbps;
    uint32_t max_etx;
};

bool qos_allows(const struct qos_policy *policy, struct qos_weight weight);

/* The additive part of the metric for one link; never 0. */
uint64_t qos_cost(enum metric metric, struct qos_weight weight);

/* Hysteresis */

/*
 * A figure follows a restless measurement rarely. It moves once the measurement has stayed more
 * than a step to one side of it for long enough. That patience is stated for a change of four
 * steps or more, and a smaller change takes up to 16 times as long. It grows each time the figure
 * turns back, and wanes while the measurement rests.
 */
struct qos_figure {
    bool known;             /* all zeroes: the first measurement is taken at once */
    int8_t side, last_side; /* -1, 0 or 1: of the measurement now, and of the last move */
    uint8_t weight;         /* of the measurement now: its steps, squared */
    uint32_t value;
    uint32_t latest, mean; /* of the measurements on that side */
    uint32_t patience_ms;
    uint32_t evidence; /* time on that side, times weight */
    time_ms noted_at;
};

struct qos_hysteresis {
    uint32_t step_percent; /* of the figure; 0: it follows every change at once */
    uint32_t least_step;   /* in the figure's own unit */
    uint32_t rested_ms;    /* the patience of a figure that has been at rest */
    uint32_t moved_ms;     /* the least patience after a move */
    uint32_t ideal;        /* unless 0, a value that is reached even from within a step */
};

/* Takes a measurement, which stands until the next. Returns whether the figure's value changed. */
bool qos_figure_note(struct qos_figure *figure, const struct qos_hysteresis *rule,
                     uint32_t measured, time_ms now);

/* The same threshold without any patience. */

struct qos_damper {
    uint32_t anchor_kbps; /* the measurement that set the class; 0 before the first */
    uint32_t class_kbps;
};

/* The nearest rung of a ladder with that step through 10 Mbit/s; at least 1. Step 0: no ladder. */
uint32_t qos_bandwidth_class(uint32_t kbps, uint32_t step_percent);

/* Whether a measurement differs from the anchor by more than one step. */
bool qos_bandwidth_moved(const struct qos_damper *damper, uint32_t kbps, uint32_t step_percent);

/* Takes a measurement; the class follows only if it moved. */
void qos_damp_bandwidth(struct qos_damper *damper, uint32_t kbps, uint32_t step_percent);

/* The link quality to advertise next, given the last one and a measurement. */
uint8_t qos_damp_quality(uint8_t advertised, uint8_t measured);

/* Path search */

#define QOS_NONE      UINT32_MAX
#define QOS_MAX_STEPS 40000000

struct qos_edge {
    uint32_t from, to;
    struct qos_weight weight;
};

/* Directed; parallel edges are allowed. Of equal paths, the one whose first edge is first wins. */
struct qos_graph {
    uint32_t vertex_count;
    ARRAY(struct qos_edge) edges;
};

/* A path, as its last edge and the path before that. The source's own has QOS_NONE for all. */
struct qos_path {
    uint64_t cost;
    uint32_t edge, first_edge;
    uint32_t before; /* index into the tree's paths */
    uint32_t hops;
};

struct qos_tree {
    uint32_t *best; /* per vertex, an index into `paths`, or QOS_NONE if out of reach */
    ARRAY(struct qos_path) paths;
    size_t steps; /* links tried: the work that it took */
    bool cost_is_etx;
};

/*
 * Finds the best path from `source` to every vertex. For METRIC_WIDEST that is exact: the least
 * ETX over links at least as wide as that vertex's widest path. False when memory is short.
 *
 * Thousands of distinct widths can make that work grow with the square of the graph. Beyond 32
 * stored hops a vertex, paths keep their exact width, cost and first edge, but their hops are
 * those of a path that is only as wide. Beyond QOS_MAX_STEPS, only the width is exact.
 */
bool qos_search(const struct qos_graph *graph, uint32_t source, const struct qos_policy *policy,
                struct qos_tree *tree);
void qos_tree_free(struct qos_tree *tree);

/* NULL if the vertex is out of reach. */
const struct qos_path *qos_path_to(const struct qos_tree *tree, uint32_t vertex);

/* A path's bottleneck and summed ETX. */
struct qos_weight qos_path_weight(const struct qos_graph *graph, const struct qos_tree *tree,
                                  const struct qos_path *path);

/* Relay selection */

#define WILL_NEVER   0
#define WILL_DEFAULT 3
#define WILL_ALWAYS  7

/* A neighbour that could relay. */
struct qos_relay {
    uint8_t willingness;
    bool preferred; /* wins a tie: it keeps the set steady, or is paid for already */
    bool selected;  /* selection sets this and never clears it */
};

/* One way between us and a node within two hops. */
struct qos_way {
    uint32_t target;
    uint32_t relay;         /* index of the relay, or QOS_NONE for a direct link */
    struct qos_weight near; /* the link at our end */
    struct qos_weight far;  /* the link beyond the relay */
};

struct qos_neighborhood {
    ARRAY(struct qos_relay) relays;
    ARRAY(struct qos_way) ways; /* those of one target stand together */
};

/*
 * Selects few relays such that each target's best way to us, under the policy, is direct or runs
 * through one of them. Weights are those of the direction towards us. False when memory is short.
 */
bool qos_select_qmprs(struct qos_neighborhood *hood, const struct qos_policy *policy);

/*
 * Selects few relays such that a broadcast reaches each target `coverage` times where it can
 * (RFC 3626, 8.3.1 and 16). Ways far lossier than a target's best do not count.
 */
bool qos_select_mprs(struct qos_neighborhood *hood, unsigned coverage);

#endif
