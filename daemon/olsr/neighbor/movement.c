/*
 * A break that is only found costs the packets sent meanwhile. Where nodes move, the signal gives a
 * warning, so that routes can leave a link while it still works. Radios differ in sensitivity, so
 * the edge of the range is learnt from the links that come and go.
 */
#include "daemon/olsr/node.h"

/* The links of a mesh that is still forming say nothing. */
#define SETTLING_MS    5000
#define MOVING_HOLD_MS 60000

/* Any radio receives a stronger signal at its lowest rate, so that neighbour was switched off. */
#define STRONGEST_EDGE_DBM (-75)

#define RECOVERY_DB 2

void movement_note_change(const struct olsr *node, struct link *link)
{
    struct iface_movement *movement = &link->iface->liveness.movement;

    link->signal = SIGNAL_AT_EDGE;
    if (loss_quality(link) < CLEAN_LQ || node->now < node->started_at + SETTLING_MS)
        return;
    if (movement->until <= node->now)
        movement->edge_dbm = 0;
    movement->until = node->now + MOVING_HOLD_MS;
    movement->edge_dbm = MIN(movement->edge_dbm, link->radio.signal_dbm);
}

void movement_note_signal(const struct olsr *node, struct link *link)
{
    const struct iface_movement *movement = &link->iface->liveness.movement;
    int32_t margin_db = link->radio.signal_dbm - movement->edge_dbm;

    if (movement->until <= node->now || movement->edge_dbm > STRONGEST_EDGE_DBM ||
        link->status != LINK_SYMMETRIC)
        link->signal = link->status == LINK_SYMMETRIC ? SIGNAL_WITHIN : SIGNAL_AT_EDGE;
    else if (margin_db >= (link->signal == SIGNAL_FADING ? RECOVERY_DB : 1))
        link->signal = SIGNAL_WITHIN;
    else if (link->signal == SIGNAL_WITHIN)
        link->signal = SIGNAL_FADING;
}
