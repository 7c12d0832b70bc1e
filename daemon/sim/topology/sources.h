/* What the readers and generators of topologies share. */
#ifndef QOLSR_SIM_SOURCES_H
#define QOLSR_SIM_SOURCES_H

#include "qolsr/topology.h"

/* Each fills an empty topology that has its options. Errors leave the source's name out. */
bool setdest_read(struct topology *topology, char *text, struct error *error);
bool generate_layout(struct topology *topology, const char *recipe, struct error *error);

bool is_layout_recipe(const char *source);

/* Links the nodes that are in radio range of each other. */
bool assume_radio_links(struct topology *topology, struct error *error);

/* What is assumed of a link of that type and loss. */
uint32_t typical_kbps(const struct topology_link *link);

/* Of a union-find forest, in which each node starts as its own root. */
static inline uint32_t root_of(uint32_t *parts, uint32_t node)
{
    while (parts[node] != node) {
        parts[node] = parts[parts[node]];
        node = parts[node];
    }
    return node;
}

/* Gives a bandwidth to each direction that has none. */
void assume_bandwidths(struct topology *topology);

#endif
