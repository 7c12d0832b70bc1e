/*
 * The 802.11 queue of real-time packets. The video queue's contention window is so short that all
 * retries fall within one frame of a hidden sender, so a radio gives them best effort's window.
 * That holds beside bulk traffic too, where changing to the video queue made more packets late in
 * ns-3.
 */
#include "parts.h"

enum wifi_queue olsr_queue(const struct olsr *node, unsigned iface)
{
    return iface < OLSR_MAX_IFACES ? node->flows.queues[iface] : QUEUE_BY_DSCP;
}

static enum wifi_queue best_queue(const struct olsr *node, const struct iface *iface)
{
    const struct probe_sample *sample = &iface->medium.sample;
    bool is_radio = sample->frequency_mhz || sample->source == PROBE_NL80211 ||
                    sample->source == PROBE_RADIOTAP;

    return is_radio && node->settings.choose_queue ? QUEUE_BEST_EFFORT : QUEUE_BY_DSCP;
}

void queues_choose(struct olsr *node)
{
    uint8_t queues[OLSR_MAX_IFACES] = {0};

    FOR_EACH_IFACE (iface, node)
        queues[iface->id] = (uint8_t)best_queue(node, iface);
    if (memcmp(queues, node->flows.queues, sizeof(queues)) == 0)
        return;
    memcpy(node->flows.queues, queues, sizeof(queues));
    if (node->host.pins_changed)
        node->host.pins_changed(node->host.context);
}
