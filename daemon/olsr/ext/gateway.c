/* Offering our uplink to the mesh, and holding other gateways' offers. */
#include "daemon/olsr/node.h"

/* How long an answer to a request lasts, and the gateway keeps those who asked up to date. */
#define LEASE_MS 60000

#define OFFER_GAP_MS 500
#define OFFER_BURST  4

#define WITHDRAWALS       3
#define WITHDRAWAL_GAP_MS 700

/* An uplink that fails again soon must work for twice as long before it is offered. */
#define MIN_HOLD_MS 2000
#define MAX_HOLD_MS 60000

/* An offer this few serials old was overtaken; an older one comes from a restart. */
#define SERIAL_WINDOW 16

/* More messages than a node sends between two HELLOs. */
#define RESTART_DISTANCE 1024

static void offer_soon(struct olsr *node)
{
    struct gateway_state *gateway = &node->gateway;
    time_ms allowed_at = rate_next(&gateway->rate, OFFER_GAP_MS, OFFER_BURST);

    timer_arm(node, TIMER_OFFER, MAX(MAX(allowed_at, node->now), node->triggers.quiet_until));
}

/* Returns whether the uplink's settled figure has moved. */
static bool note_uplink(struct olsr *node)
{
    struct gateway_state *gateway = &node->gateway;
    struct qos_hysteresis rule = settled_rule(node, 0, 0);
    bool moved = qos_figure_note(&gateway->figure, &rule,
                                 gateway->uplink_kbps ? gateway->uplink_kbps
                                                      : node->settings.default_bandwidth_kbps,
                                 node->now);

    gateway->news_for_lease |= moved;
    return moved;
}

static void gateway_review(struct olsr *node)
{
    struct gateway_state *gateway = &node->gateway;
    bool able = false;

    FOR_EACH (prefix, node->announce)
        able |= prefix->length == 0 && gateway->uplink_up;

    bool offering = able && gateway->trusted_at <= node->now;

    if (able && !offering)
        timer_arm(node, TIMER_OFFER, gateway->trusted_at);
    if (offering != gateway->offering) {
        if (offering || gateway->ever_offered)
            log_printf(&node->host.log, LEVEL_INFO, "%s the uplink",
                       offering ? "offering" : "withdrawing");
        gateway->offering = offering;
        gateway->withdrawals = offering ? 0 : WITHDRAWALS; /* of an earlier run's offer, too */
        offer_soon(node);
        trigger_tc(node, URGENCY_LOSS);
        trigger_routes(node, CAUSE_GATEWAY, &node->address);
    } else if (offering && note_uplink(node)) {
        offer_soon(node);
    }
}

void olsr_set_uplink(struct olsr *node, bool up, uint32_t available_kbps, time_ms now)
{
    struct gateway_state *gateway = &node->gateway;

    node->now = now;
    if (!up && gateway->uplink_up && gateway->ever_offered) {
        bool again = gateway->hold_ms && now - gateway->failed_at < 2 * (time_ms)MAX_HOLD_MS;

        gateway->hold_ms = again ? MIN(2 * gateway->hold_ms, MAX_HOLD_MS) : MIN_HOLD_MS;
        gateway->failed_at = now;
    }
    if (up && !gateway->uplink_up)
        gateway->trusted_at = now + gateway->hold_ms;
    if (up != gateway->uplink_up || !available_kbps != !gateway->uplink_kbps)
        gateway->figure = (struct qos_figure){0};
    gateway->uplink_up = up;
    gateway->uplink_kbps = available_kbps;
    gateway_review(node);
}

/* How far an offer is to go now; 0 if nobody is listening. */
static uint8_t offer_reach(const struct olsr *node)
{
    const struct gateway_state *gateway = &node->gateway;
    uint32_t hops = gateway->lease_until > node->now ? gateway->lease_hops : 0;

    if (gateway_mode(node) == GATEWAY_PROACTIVE || !gateway->offering)
        return FLOOD_TTL;
    if (gateway_mode(node) == GATEWAY_HYBRID && !gateway->news_for_lease)
        hops = 0;
    if (gateway_mode(node) == GATEWAY_HYBRID)
        hops = MAX(hops, node->settings.gateway_zone_hops);
    return (uint8_t)MIN(hops, FLOOD_TTL);
}

static void send_offer(struct olsr *node)
{
    struct gateway_state *gateway = &node->gateway;

    bool mesh_wide = gateway_mode(node) == GATEWAY_PROACTIVE;
    uint32_t validity_ms = 3 * node->settings.gateway_interval_ms;

    note_uplink(node);

    uint32_t kbps = wire_round_bandwidth(
        qos_bandwidth_class(gateway->figure.value, node->settings.bandwidth_change_percent));

    if (kbps != gateway->offered_kbps)
        trigger_routes(node, CAUSE_GATEWAY, &node->address);
    gateway->offered_kbps = kbps;

    uint8_t ttl = offer_reach(node);
    struct wire_message *message = output_begin(
        node, MESSAGE_GATEWAY, ttl, mesh_wide ? validity_ms : MAX(validity_ms, LEASE_MS));

    gateway->news_for_lease = false;
    gateway->ever_offered |= gateway->offering;
    if (!ttl || !node->profile->bandwidth)
        return;
    message->gateways[message->gateway_count++] = (struct wire_gateway){
        .serial = ++gateway->serial,
        .uplink_kbps = gateway->offering ? kbps : 0,
        .mesh_wide = mesh_wide,
        .onward = gateway->onward,
    };
    output_send(node, NULL);
    rate_spend(&gateway->rate, OFFER_GAP_MS, node->now);
}

void gateway_run(struct olsr *node)
{
    struct gateway_state *gateway = &node->gateway;

    gateway_review(node);
    timer_set(node, TIMER_OFFER, TIME_NEVER);

    if (gateway->offering) {
        gateway->news_for_lease |=
            gateway->failed_at && node->now - gateway->trusted_at < OFFER_GAP_MS;
        send_offer(node);
        if (gateway_mode(node) != GATEWAY_REACTIVE)
            timer_set(node, TIMER_OFFER, after_interval(node, node->settings.gateway_interval_ms));
    } else if (gateway->withdrawals) {
        send_offer(node);
        if (--gateway->withdrawals)
            timer_set(node, TIMER_OFFER, node->now + WITHDRAWAL_GAP_MS);
    }
    if (!gateway->offering)
        gateway_review(node); /* for the timer of an uplink on probation */
}

static void receive_request(struct olsr *node, const struct wire_message *message)
{
    struct gateway_state *gateway = &node->gateway;

    /* One hop to spare: the answer is flooded by other relays than the question. */
    uint8_t hops = (uint8_t)MIN(message->header.hops + 2, FLOOD_TTL);

    if (!gateway->offering)
        return;
    if (gateway->lease_until <= node->now || hops >= gateway->lease_hops) {
        gateway->lease_hops = hops;
        gateway->lease_until = node->now + LEASE_MS;
    }
    gateway->news_for_lease = true;
    offer_soon(node);
}

/* A flooded offer is first-hand and fresh. One handed on by a neighbour may be old. */
static bool is_news(const struct offer *held, const struct wire_gateway *offer, bool flooded)
{
    if (!held->expires_at || sequence_after(offer->serial, held->serial))
        return true;
    return flooded && (uint16_t)(held->serial - offer->serial) > SERIAL_WINDOW;
}

static void take_offer(struct olsr *node, const struct wire_gateway *offer, bool flooded)
{
    struct originator *originator = originator_get_vouched(node, &offer->gateway, VOUCH_NOBODY);

    if (!originator || originator->own || !offer->validity_ms ||
        !is_news(&originator->offer, offer, flooded))
        return;

    topology_set_offer(node, originator,
                       (struct offer){node->now + offer->validity_ms, offer->uplink_kbps,
                                      offer->serial, offer->mesh_wide, offer->onward});
    if (offer->uplink_kbps)
        discovery_note_answer(node);
}

/* A neighbour that missed a change would go on sending to us what we send back. */
static void correct_if_outdated(struct olsr *node, const struct wire_gateway *offer,
                                const struct addr *neighbor)
{
    const struct originator *originator = originator_find(node, &offer->gateway);

    if (!originator || !originator->offer.expires_at ||
        !sequence_after(originator->offer.serial, offer->serial) ||
        originator->offer.uplink_kbps == offer->uplink_kbps)
        return;
    discovery_correct(node, neighbor, &offer->gateway);
}

/* The mesh holds an offer from before our restart. */
static void disown(struct olsr *node, const struct wire_gateway *offer)
{
    struct gateway_state *gateway = &node->gateway;

    if (gateway->offering || gateway->withdrawals || !offer->uplink_kbps)
        return;
    gateway->serial = offer->serial;
    gateway->withdrawals = WITHDRAWALS;
    offer_soon(node);
}

/* A gateway that has restarted may be one no longer, and cannot know that it was. */
static void watch_restart(struct olsr *node, struct originator *sender,
                          const struct wire_message *message)
{
    if (message->kind == MESSAGE_GATEWAY ||
        (uint16_t)(message->header.sequence - sender->gateway_sequence) < RESTART_DISTANCE)
        sender->gateway_sequence = message->header.sequence;
    else if (sender->offer.expires_at && sender->offer.uplink_kbps &&
             node->discovery.correct_until <= node->now)
        discovery_correct(node, &sender->addr, &sender->addr);
}

static void receive_offers(struct olsr *node, const struct wire_message *message)
{
    bool flooded = message->kind == MESSAGE_GATEWAY;

    for (size_t i = 0; i < message->gateway_count; i++) {
        const struct wire_gateway *offer = &message->gateways[i];

        if (!flooded && !addr_equal(&offer->next_hop, &node->address))
            continue;
        if (addr_equal(&offer->gateway, &node->address))
            disown(node, offer);
        take_offer(node, offer, flooded);
        if (!flooded)
            correct_if_outdated(node, offer, &message->header.originator);
    }
}

static bool receive(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_message *message = arrival->message;

    if (message->kind == MESSAGE_GATEWAY_REQUEST) {
        receive_request(node, message);
    } else if (message->kind == MESSAGE_GATEWAY || arrival->link->status == LINK_SYMMETRIC) {
        receive_offers(node, message);
        if (node->profile->native)
            watch_restart(node, arrival->originator, message);
    }
    return false;
}

static void note_routes(struct olsr *node, const struct spf *spf, bool destinations_changed)
{
    struct gateway_state *gateway = &node->gateway;

    (void)destinations_changed;
    discovery_routed(node, spf);

    struct addr onward =
        gateway->offering ? node->discovery.choices[CLASS_REALTIME].gateway : (struct addr){0};

    if (gateway->offering && !addr_equal(&onward, &gateway->onward)) {
        gateway->news_for_lease = true;
        offer_soon(node);
    }
    gateway->onward = onward;
}

static void init(struct olsr *node)
{
    node->gateway.serial = (uint16_t)random_next(&node->random);
    node->gateway.uplink_up = true;
    gateway_review(node);
}

static void configure(struct olsr *node, const struct olsr_settings *old)
{
    if (node->settings.bandwidth_change_percent != old->bandwidth_change_percent)
        node->gateway.figure = (struct qos_figure){0};
    if (node->gateway.offering)
        timer_arm(node, TIMER_OFFER, node->now);
    gateway_review(node);
}

const struct extension gateway_extension = {
    .init = init,
    .configure = configure,
    .kinds = KIND(MESSAGE_GATEWAY) | KIND(MESSAGE_GATEWAY_REQUEST) | KIND(MESSAGE_HELLO),
    .receive = receive,
    .amend = discovery_amend,
    .routed = note_routes,

};
