/* Finding a gateway on demand, and telling the next hop which one we mean. */
#include "daemon/olsr/route/spf.h"

#define WANTED_HOLD_MS 10000

/* A gateway in use is sought again when its offer has this long left. */
#define RENEW_MS 20000

#define MIN_BACKOFF_MS 3000
#define MAX_BACKOFF_MS 30000

static const struct ring {
    uint8_t ttl;
    uint32_t wait_ms;
} rings[] = {{2, 300}, {4, 450}, {8, 750}, {FLOOD_TTL, 1200}};

static const struct offer *chosen_offer(const struct olsr *node, enum traffic_class traffic)
{
    const struct originator *originator =
        originator_find(node, &node->discovery.choices[traffic].gateway);

    return originator && originator->offer.expires_at > node->now && originator->offer.uplink_kbps
               ? &originator->offer
               : NULL;
}

static bool is_routed(const struct olsr *node)
{
    return node->gateway.offering || node->discovery.choices[CLASS_BEST_EFFORT].gateway.family;
}

static bool needs_search(const struct olsr *node)
{
    if (gateway_mode(node) == GATEWAY_PROACTIVE || node->discovery.wanted_until <= node->now)
        return false;
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        const struct offer *offer = chosen_offer(node, traffic);

        if (offer && !offer->mesh_wide && offer->expires_at - node->now < RENEW_MS)
            return true;
    }
    return !is_routed(node);
}

static void search_if_needed(struct olsr *node)
{
    struct discovery *discovery = &node->discovery;

    if (discovery->state != SEARCH_IDLE || !needs_search(node))
        return;
    discovery->state = SEARCH_RINGS;
    discovery->answered = false;
    discovery->ring = 0;
    timer_set(node, TIMER_DISCOVERY, node->now);
}

void olsr_want_internet(struct olsr *node, time_ms now)
{
    node->now = now;
    node->discovery.wanted_until = now + WANTED_HOLD_MS;
    search_if_needed(node);
}

enum internet_state olsr_internet_state(const struct olsr *node)
{
    if (is_routed(node))
        return INTERNET_ROUTED;
    if (node->discovery.state == SEARCH_RINGS || node->discovery.state == SEARCH_LAST_RING)
        return INTERNET_SEARCHING;
    return gateway_mode(node) == GATEWAY_PROACTIVE || node->discovery.state == SEARCH_BACKOFF
               ? INTERNET_NONE
               : INTERNET_UNKNOWN;
}

struct addr olsr_gateway_in_use(const struct olsr *node, enum traffic_class traffic)
{
    return node->discovery.choices[traffic].gateway;
}

bool olsr_is_gateway(const struct olsr *node, const struct addr *address)
{
    const struct originator *originator = originator_find(node, address);

    return originator && gateway_uplink_kbps(node, originator, NULL);
}

static void end_search(struct olsr *node)
{
    struct discovery *discovery = &node->discovery;

    discovery->state = SEARCH_IDLE;
    if (discovery->answered && is_routed(node)) {
        discovery->backoff_ms = 0;
        return;
    }
    discovery->backoff_ms = MIN(MAX(2 * discovery->backoff_ms, MIN_BACKOFF_MS), MAX_BACKOFF_MS);
    discovery->state = SEARCH_BACKOFF;
    timer_set(node, TIMER_DISCOVERY, after_interval(node, discovery->backoff_ms));
}

void discovery_run(struct olsr *node)
{
    struct discovery *discovery = &node->discovery;

    if (discovery->state == SEARCH_BACKOFF) {
        discovery->state = SEARCH_IDLE;
        search_if_needed(node);
        return;
    }
    if (discovery->state == SEARCH_LAST_RING || discovery->ring == ARRAY_SIZE(rings) ||
        gateway_mode(node) == GATEWAY_PROACTIVE) {
        end_search(node);
        return;
    }

    /* The nearest gateway need not be the best, so the search goes one ring beyond it. */
    if (discovery->answered && is_routed(node))
        discovery->state = SEARCH_LAST_RING;
    output_begin(node, MESSAGE_GATEWAY_REQUEST, rings[discovery->ring].ttl, 0);
    output_send(node, NULL);
    timer_set(node, TIMER_DISCOVERY, node->now + rings[discovery->ring++].wait_ms);
}

static bool same_choice(const struct gateway_choice *a, const struct gateway_choice *b)
{
    return addr_equal(&a->gateway, &b->gateway) && addr_equal(&a->next_hop, &b->next_hop) &&
           a->uplink_kbps == b->uplink_kbps;
}

static void note_choices(struct olsr *node, const struct gateway_choice choices[CLASS_COUNT])
{
    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct gateway_choice *choice = &node->discovery.choices[traffic];

        if (same_choice(choice, &choices[traffic]))
            continue;
        if (!addr_equal(&choice->gateway, &choices[traffic].gateway))
            log_printf(&node->host.log, LEVEL_INFO, "the %s gateway is now %s",
                       traffic == CLASS_REALTIME ? "real-time" : "best-effort",
                       choices[traffic].gateway.family ? addr_text(&choices[traffic].gateway).text
                                                       : "none");
        *choice = choices[traffic];

        const struct offer *offer = chosen_offer(node, traffic);

        if (offer && !offer->mesh_wide)
            trigger_hello(node, NULL);
    }
    search_if_needed(node);
}

void discovery_routed(struct olsr *node, const struct spf *spf)
{
    struct gateway_choice choices[CLASS_COUNT] = {0};

    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct spf_path path = spf_path_out(spf, traffic);
        const struct originator *gateway = path_gateway(spf, &path);

        if (gateway)
            choices[traffic] = (struct gateway_choice){
                gateway->addr, path_link(spf, &path)->neighbor->originator->addr,
                gateway_uplink_kbps(node, gateway, NULL)};
    }
    note_choices(node, choices);
}

void discovery_note_answer(struct olsr *node)
{
    node->discovery.answered = true;
}

void discovery_correct(struct olsr *node, const struct addr *neighbor, const struct addr *gateway)
{
    node->discovery.correct_until = node->now + node->settings.hello_interval_ms;
    node->discovery.correct_to = *neighbor;
    node->discovery.correct_about = *gateway;
    trigger_hello(node, NULL);
}

static void hand_over(const struct olsr *node, struct wire_message *hello,
                      const struct addr *gateway, const struct addr *neighbor)
{
    const struct originator *originator = originator_find(node, gateway);

    if (originator && originator->offer.expires_at > node->now)
        hello->gateways[hello->gateway_count++] = (struct wire_gateway){
            .gateway = *gateway,
            .next_hop = *neighbor,
            .serial = originator->offer.serial,
            .uplink_kbps = originator->offer.uplink_kbps,
            .validity_ms = (uint32_t)(originator->offer.expires_at - node->now),
        };
}

/*
 * Where offers reach only part of the mesh, a next hop that knew other gateways than ours could
 * send the packet back. Once it knows ours too, its choice is at least as good, and cannot loop.
 */
void discovery_amend(struct olsr *node, struct wire_message *hello, bool in_full)
{
    const struct discovery *discovery = &node->discovery;

    (void)in_full;
    if (hello->kind != MESSAGE_HELLO)
        return;

    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++) {
        const struct gateway_choice *choice = &discovery->choices[traffic];
        const struct offer *offer = chosen_offer(node, traffic);

        if (offer && !offer->mesh_wide && !addr_equal(&choice->gateway, &choice->next_hop) &&
            !(traffic && same_choice(choice, &discovery->choices[0])))
            hand_over(node, hello, &choice->gateway, &choice->next_hop);
    }
    if (discovery->correct_until > node->now)
        hand_over(node, hello, &discovery->correct_about, &discovery->correct_to);
}
