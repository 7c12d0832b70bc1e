/* Which links leave each vertex, which radios hear each other, and which merely interfere. */
#ifndef QOLSR_QOS_EARSHOT_H
#define QOLSR_QOS_EARSHOT_H

#include "qolsr/admission.h"

struct vertex {
    uint32_t first_link;  /* in `by_sender` */
    uint32_t first_heard; /* in `heard` */
    uint32_t port_kbps;   /* what its ports carry in all: no link at it is wider */
};

struct pair {
    uint32_t first, second;
    float distance; /* of two radios, where 1 is as far as they can hear; 0 if unknown */
};

struct earshot {
    const struct qos_airspace *space;
    struct vertex *vertices;      /* and one more, to end the last one's lists */
    ARRAY(struct pair) by_sender; /* sender and link */
    ARRAY(struct pair) heard;     /* radios that hear each other, in both orders */
};

/* False without memory. Free it either way. */
bool earshot_build(struct earshot *map, const struct qos_airspace *space);
void earshot_free(struct earshot *map);

/* Runs through the positions of the links that leave a vertex. */
#define FOR_EACH_LEAVING(position, map, vertex)                                                    \
    for (uint32_t position = (map)->vertices[vertex].first_link;                                   \
         (position) < (map)->vertices[(vertex) + 1].first_link; (position)++)

static inline const struct qos_link *link_at(const struct earshot *map, uint32_t position)
{
    return &map->space->links.items[map->by_sender.items[position].second];
}

static inline double fourth(double value)
{
    return value * value * value * value;
}

/* Whether two radios take turns. A radio does so with itself. */
bool earshot_hears(const struct earshot *map, uint32_t a, uint32_t b);

/* The chance that a sender which a link's own sender does not hear spoils the frames that it meets.
 */
double earshot_threat(const struct earshot *map, const struct qos_link *link, uint32_t sender);

/* Another network that a link's sender cannot hear. */
struct exposure {
    double chance; /* that it spoils frames at the receiver */
    double airtime;
};

struct exposure earshot_exposure(const struct earshot *map, const struct qos_link *link);

#endif
