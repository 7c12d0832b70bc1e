/* Moves the nodes, and lets their links follow. */
#include <math.h>

#include "topology/sources.h"
#include "world.h"

static struct point place_at(const struct leg *leg, time_ms at)
{
    double dx = leg->to.x - leg->from.x, dy = leg->to.y - leg->from.y;
    double length_m = sqrt(dx * dx + dy * dy);
    double covered_m = leg->speed_m_s * (double)(at - leg->started_at) / 1000;

    if (isinf(leg->speed_m_s) || covered_m >= length_m)
        return leg->to;
    return (struct point){leg->from.x + dx * covered_m / length_m,
                          leg->from.y + dy * covered_m / length_m};
}

static void start_leg(struct leg *leg, const struct topology_move *move)
{
    struct point from = place_at(leg, move->at);

    *leg = (struct leg){
        .started_at = move->at,
        .from = from,
        .to = {isnan(move->target.x) ? from.x : move->target.x,
               isnan(move->target.y) ? from.y : move->target.y},
        .speed_m_s = move->speed_m_s,
    };
}

/* Returns whether the bandwidth of a link changed. One out of range keeps its last figure. */
static bool update_links(struct sim *sim, uint32_t index)
{
    struct sim_node *node = &sim->nodes[index];
    bool changed = false;

    FOR_EACH (link, node->links) {
        uint32_t kbps = topology_radio_kbps(sim->topology, index, link->peer, node->place,
                                            sim->nodes[link->peer].place);

        link->in_range = kbps > 0;
        if (link->in_range && !link->pinned && kbps != link->bandwidth_kbps) {
            link->bandwidth_kbps = kbps;
            changed = true;
        }
    }
    return changed;
}

void mobility_tick(struct sim *sim)
{
    const struct topology_move *moves = sim->topology->moves.items;
    size_t count = sim->topology->moves.count;

    if (!count)
        return;
    for (; sim->next_move < count && moves[sim->next_move].at <= sim->now; sim->next_move++)
        start_leg(&sim->nodes[moves[sim->next_move].node].leg, &moves[sim->next_move]);
    for (uint32_t i = 0; i < sim->node_count; i++)
        sim->nodes[i].place = place_at(&sim->nodes[i].leg, sim->now);
    for (uint32_t i = 0; i < sim->node_count; i++)
        if (update_links(sim, i))
            node_sample(sim, i);
}

bool topology_freeze(struct topology *topology, time_ms at, struct error *error)
{
    for (uint32_t i = 0; i < topology->nodes.count; i++) {
        struct point *place = &topology->nodes.items[i].place;
        struct leg leg = {.from = *place, .to = *place};

        FOR_EACH (move, topology->moves)
            if (move->node == i && move->at <= at)
                start_leg(&leg, move);
        *place = place_at(&leg, at);
    }
    ARRAY_FREE(topology->moves);
    topology->links.count = 0;
    json_array_clear(topology->notes);
    topology_note(topology, "The nodes stand still, where their movement has them at %.10g s.",
                  (double)at / 1000);
    return assume_radio_links(topology, error);
}
