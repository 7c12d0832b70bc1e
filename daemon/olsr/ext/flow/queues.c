/*
 * The 802.11 queue of real-time packets. The video queue's contention window is so short that all
 * retries fall within one frame of a hidden sender, so a radio gives them best effort's window.
 * That holds beside bulk traffic too, where changing to the video queue made more packets late in
 * ns-3.
 */
#include "parts.h"

static enum wifi_queue queue_of(const struct olsr *node, unsigned iface)
{
    FOR_EACH (queue, node->flows.queues)
        if (queue->iface == iface)
            return queue->queue;
    return QUEUE_BY_DSCP;
}

enum wifi_queue queue_towards(const struct olsr *node, const struct link *link)
{
    return link ? queue_of(node, link->iface->id) : QUEUE_BY_DSCP;
}

static enum wifi_queue best_queue(const struct olsr *node, const struct iface *iface)
{
    const struct probe_sample *sample = &iface->medium.sample;

    if (!node->settings.choose_queue ||
        !(sample->frequency_mhz || sample->source == PROBE_NL80211 ||
          sample->source == PROBE_RADIOTAP))
        return QUEUE_BY_DSCP;
    return QUEUE_BEST_EFFORT;
}

void queues_choose(struct olsr *node)
{
    __typeof__(node->flows.queues) queues = {0};
    bool changed = false;

    FOR_EACH_IFACE (iface, node) {
        struct olsr_queue queue = {.iface = iface->id, .queue = best_queue(node, iface)};

        changed |= queue.queue != queue_of(node, iface->id);
        if (queue.queue != QUEUE_BY_DSCP && !ARRAY_PUSH(queues, queue))
            break;
    }
    changed |= queues.count != node->flows.queues.count;
    free(node->flows.queues.items);
    node->flows.queues = queues;
    if (changed && node->host.pins_changed)
        node->host.pins_changed(node->host.context);
}

void olsr_each_queue(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_queue *), void *context)
{
    FOR_EACH (queue, node->flows.queues)
        visit(context, queue);
}
