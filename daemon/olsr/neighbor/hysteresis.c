/*
 * Which of a link's measurements are worth advertising. On a radio, real-time traffic disturbs all
 * of them in ways that adding its airtime back cannot undo: it causes retries on the links that it
 * uses, collides with HELLOs, and hides others' frames from a listener. A flow would flee those
 * effects and bring them along. So while it is near, only a gross change counts.
 */
#include "daemon/olsr/node.h"

/* Longer than the measurements remember it. */
#define DISTURBED_HOLD_MS 10000

/* Smaller changes are not advertised: when calm, and when disturbed. */
static const struct steps {
    int delay_tenths_ms, delay_percent, taken_percent;
} calm = {10, 33, 10}, disturbed = {50, 50, 25};

#define DISTURBED_QUALITY_STEP     80 /* of LQ_PERFECT */
#define DISTURBED_BANDWIDTH_FACTOR 3

/* What the idle share of a steadily loaded channel varies by, from one window to the next. */
#define IDLE_NOISE_PERMILLE 80

bool iface_listens(const struct iface *iface)
{
    return iface->medium.sample.source == PROBE_NL80211 ||
           iface->medium.sample.source == PROBE_RADIOTAP;
}

bool airtime_has_realtime(const struct wire_airtime *airtime)
{
    return airtime->realtime_permille || airtime->routing_idle_permille > airtime->idle_permille;
}

void hysteresis_note_traffic(struct olsr *node, struct iface *iface)
{
    bool near = airtime_has_realtime(&iface->medium.airtime);

    FOR_EACH_LINK (link, node)
        near |= link->iface == iface && link->status != LINK_LOST &&
                airtime_has_realtime(&link->airtime);
    if (near && iface_listens(iface))
        iface->medium.disturbed_until = node->now + DISTURBED_HOLD_MS;
}

bool hysteresis_is_disturbed(const struct olsr *node, const struct iface *iface)
{
    return iface->medium.disturbed_until > node->now && node->settings.bandwidth_change_percent;
}

uint8_t hysteresis_quality(const struct olsr *node, const struct link *link)
{
    uint8_t measured = loss_quality(link);

    if (link->damped_lq && hysteresis_is_disturbed(node, link->iface) &&
        abs(measured - link->damped_lq) <= DISTURBED_QUALITY_STEP)
        return link->damped_lq;
    return qos_damp_quality(link->damped_lq, measured);
}

static bool is_noise(const struct link *link, uint32_t a_kbps, uint32_t b_kbps)
{
    uint64_t gap_kbps = MAX(a_kbps, b_kbps) - MIN(a_kbps, b_kbps);

    return gap_kbps <= MIN(a_kbps, b_kbps) &&
           gap_kbps * PERMILLE <=
               (uint64_t)link_goodput_kbps(link, FRAME_LARGE) * IDLE_NOISE_PERMILLE;
}

uint32_t hysteresis_bandwidth_kbps(const struct olsr *node, const struct link *link)
{
    uint32_t held_kbps = link->damper.anchor_kbps;
    uint32_t kbps = link_available_kbps(node, link, FRAME_LARGE, true);

    if (!held_kbps || !iface_listens(link->iface) || !node->settings.bandwidth_change_percent)
        return kbps;
    if (!hysteresis_is_disturbed(node, link->iface))
        return is_noise(link, kbps, held_kbps) ? held_kbps : kbps;
    if (kbps < held_kbps / DISTURBED_BANDWIDTH_FACTOR)
        return kbps;

    /* Neighbours report airtime that we may not have heard, so a rise must hold without it. */
    uint32_t free_kbps = link_available_kbps(node, link, FRAME_LARGE, false);

    return free_kbps / DISTURBED_BANDWIDTH_FACTOR > held_kbps ? free_kbps : held_kbps;
}

struct wire_service hysteresis_service(const struct olsr *node, const struct link *link,
                                       struct wire_service measured)
{
    const struct steps *steps = hysteresis_is_disturbed(node, link->iface) ? &disturbed : &calm;
    struct wire_service held = link->service;
    int taken = measured.taken_percent;

    /* Whether a link is full matters however little the share moved, and so does its rest. */
    bool turned =
        (steps == &calm || link->iface->medium.overloaded) && (taken == 100 || taken == 0);

    if (abs(measured.delay_tenths_ms - held.delay_tenths_ms) <=
        MAX(steps->delay_tenths_ms, held.delay_tenths_ms * steps->delay_percent / 100))
        measured.delay_tenths_ms = held.delay_tenths_ms;
    if (abs(taken - held.taken_percent) <= steps->taken_percent && !turned &&
        !(held.taken_percent == 100 && taken < 95))
        measured.taken_percent = held.taken_percent;
    return measured;
}
