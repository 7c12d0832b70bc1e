/* A mesh to simulate: from a file, a generator or a program. docs/simulation.md has the formats. */
#ifndef QOLSR_TOPOLOGY_H
#define QOLSR_TOPOLOGY_H

#include <jansson.h>

#include "qolsr/base.h"

#define TOPOLOGY_MAX_NODES        5000
#define TOPOLOGY_MAX_MOBILE_NODES 1000
#define TOPOLOGY_MAX_LINKS        200000
#define TOPOLOGY_MAX_CHANNELS     8 /* at one node */
#define TOPOLOGY_MAX_ID_BYTES     255
#define TOPOLOGY_MAX_FILE_BYTES   ((size_t)64 << 20)
#define TOPOLOGY_MAX_KBPS         1000000000
#define TOPOLOGY_MAX_METRES       1e8
#define TOPOLOGY_MAX_SECONDS      1000000

#define NO_NODE UINT32_MAX

struct point {
    double x, y; /* metres; x is NAN where the place is not known */
};

struct topology_node {
    char *id;
    char *name; /* or NULL */
    struct point place;
    double busy; /* the share of airtime that other traffic takes */
    bool gateway;
    uint32_t uplink_kbps; /* 0: unknown */
};

enum link_type {
    LINK_TYPE_WIFI, /* the only one that shares the channel */
    LINK_TYPE_VPN,
    LINK_TYPE_OTHER,
};

/* Element i of each pair is the direction that leaves ends[i]. */
struct topology_link {
    uint32_t ends[2];
    uint32_t bandwidth_kbps[2]; /* goodput on an idle medium */
    double delivery[2];
    enum link_type type;
    uint32_t frequency_mhz; /* of a wifi link; 0: the channel of all links that name none */
};

/* From `at` on, the node heads for `target`. */
struct topology_move {
    time_ms at;
    uint32_t node;
    struct point target; /* with INFINITY for a speed it jumps, and a NAN coordinate stays */
    double speed_m_s;
    size_t line;
};

/* How to fill in what a source leaves open. All zeroes gives the defaults. */
struct topology_options {
    uint64_t seed;
    double range_m;
    uint32_t low_kbps, high_kbps; /* links without a bandwidth draw one from this range */
    bool cost_is_etx;             /* NetJSON's `cost` is an ETX, whatever its `metric` */
    bool lossless;                /* every link delivers everything */
};

/* All zeroes is the empty one. Nodes and links are known by their index. */
struct topology {
    ARRAY(struct topology_node) nodes;
    ARRAY(struct topology_link) links; /* one per pair; of a moving mesh, those at time 0 */
    ARRAY(struct topology_move) moves; /* by time */
    struct topology_options options;
    json_t *index_by_id;
    json_t *notes; /* sentences on what was assumed or tidied; NULL if there are none */
};

/*
 * Fills an empty topology from a file ("-": standard input) or from "line:N", "grid:WxH" or
 * "random:N[:WxH]". The error names the place and the cause. Free the topology either way.
 */
bool topology_load(struct topology *topology, const char *source,
                   const struct topology_options *options, struct error *error);

/* The same from a JSON map in any of the formats. */
bool topology_from_json(struct topology *topology, const json_t *document,
                        const struct topology_options *options, struct error *error);

/* A new NetworkGraph that loads as the same mesh, without its movement; NULL if memory is short. */
json_t *topology_to_json(const struct topology *topology);

void topology_free(struct topology *topology);

/* Adds a sentence to the notes. */
PRINTF_LIKE(2) void topology_note(struct topology *topology, const char *format, ...);

/* Turns a moving mesh into one that stands still, where its nodes are at that time. */
bool topology_freeze(struct topology *topology, time_ms at, struct error *error);

/* The node with this id, added if it is new. NO_NODE, with an error, beyond a limit. */
uint32_t topology_add_node(struct topology *topology, const char *id, struct error *error);

/* Adds a link between two different nodes that have none yet. */
bool topology_add_link(struct topology *topology, const struct topology_link *link,
                       struct error *error);

/* The node with this id or else the first with this name, or NO_NODE. */
uint32_t topology_find(const struct topology *topology, const char *word);

/* A node's name, or its id if it has none. */
const char *topology_label(const struct topology *topology, uint32_t node);

/* The goodput of a radio link between nodes at these places; 0 if they are out of range. */
uint32_t topology_radio_kbps(const struct topology *topology, uint32_t from, uint32_t to,
                             struct point a, struct point b);

/* Reads a decimal number, with nothing but blanks around it. */
bool topology_parse_number(const char *text, double *value);

/* Reads kbit/s: "2500", "2.5M", "2.5Mbit/s"; from 1 to TOPOLOGY_MAX_KBPS. */
bool topology_parse_kbps(const char *text, uint32_t *kbps);

#endif
