/* Real-time flows as an extension of the engine. */
#include "parts.h"

/* Changes come in bursts. */
#define TOPOLOGY_DELAY_MS 20

static void flows_init(struct olsr *node)
{
    node->flows.serial = (uint16_t)random_next(&node->random);
    node->flows.counts.deadline = TIME_NEVER;
}

static void flows_free(struct olsr *node)
{
    struct flow_state *flows = &node->flows;

    channels_free(&flows->channels);
    ARRAY_FREE(flows->counts.meters);
    ARRAY_FREE(flows->reservations.all);
    ARRAY_FREE(flows->reservations.pins);
    ARRAY_FREE(flows->trials);
    ARRAY_FREE(flows->ingresses);
    ARRAY_FREE(flows->requests);
}

static void flows_leave(struct olsr *node)
{
    FOR_EACH (ingress, node->flows.ingresses)
        if (ingress->state == INGRESS_PINNED)
            ingress_withdraw(node, ingress, ingress->automatic ? INGRESS_ENDED : INGRESS_UNPINNED);
}

static void flows_configure(struct olsr *node, const struct olsr_settings *old)
{
    (void)old;
    timer_arm(node, TIMER_FLOWS, node->now);
}

static void review_soon(struct olsr *node)
{
    FOR_EACH (ingress, node->flows.ingresses) {
        if (ingress->state == INGRESS_PINNED) {
            schedule(&ingress->review_at, node->now + TOPOLOGY_DELAY_MS);
            timer_arm(node, TIMER_FLOWS, ingress->review_at);
        }
    }
}

static bool flows_receive(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_message *message = arrival->message;

    if (message->kind == MESSAGE_FLOW)
        return reservations_receive(node, message);
    if (message->kind == MESSAGE_CHANNELS) {
        channels_receive(node, message);
        review_soon(node);
    } else if (signalling_receive(node, arrival)) {
        ingress_receive(node, message);
    }
    return false;
}

static void flows_sampled(struct olsr *node, struct iface *iface)
{
    channels_sample(node, iface);
    timer_arm(node, TIMER_FLOWS, node->now);
}

static void flows_link_changed(struct olsr *node, const struct link *link)
{
    (void)link;
    node->flows.channels.links_changed = true;
    timer_arm(node, TIMER_FLOWS, node->now);
}

/* A relay of an earlier release tells of a broken link only in its TC. */
static void flows_topology_changed(struct olsr *node)
{
    if (node->flows.reservations.all.count) {
        node->flows.channels.links_changed = true;
        timer_arm(node, TIMER_FLOWS, node->now + TOPOLOGY_DELAY_MS);
    }
    review_soon(node);
}

void flows_run(struct olsr *node)
{
    queues_choose(node);
    reservations_run(node);
    signalling_alarm(node, false);
    channels_run(node);
    counts_end_silent_flows(node);
    ingress_run(node);
    review_run(node);
}

const struct extension flow_extension = {
    .init = flows_init,
    .free = flows_free,
    .leave = flows_leave,
    .configure = flows_configure,
    .kinds = KIND(MESSAGE_FLOW) | KIND(MESSAGE_CHANNELS) | KIND(MESSAGE_PATH),
    .receive = flows_receive,
    .sampled = flows_sampled,
    .link_changed = flows_link_changed,
    .topology_changed = flows_topology_changed,
};
