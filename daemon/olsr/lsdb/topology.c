/* What other nodes have flooded (RFC 3626, 5, 9 and 12): taking it in, and letting it go. */
#include "daemon/olsr/node.h"

/* Sequence numbers further apart than this come from different runs of a node. */
#define RESTART_DISTANCE 256

/* Relays change within two hops of either end of a broken link. */
#define NEAR_BREAK_HOPS 3

/* The TCs with which a mesh forms are not counted as churn, and a storm is soon forgotten. */
#define FORMING_MS 10000
#define MOST_CHURN (2 * CHURN_BURST)

#define EXPIRY_STEP_MS 100
#define TIDY_GAP_MS    5000

/* An older ANSN marks a TC that was overtaken (RFC 3626, 9.5), unless its sender has restarted. */
static bool is_overtaken(const struct olsr *node, const struct version *held,
                         const struct wire_message *tc)
{
    uint16_t ahead = (uint16_t)(tc->header.sequence - held->sequence);

    if (!held->expires_at || (uint16_t)(held->ansn - tc->ansn - 1) >= RESTART_DISTANCE)
        return false;
    return !held->flooded || (uint16_t)-ahead <= RESTART_DISTANCE ||
           (ahead <= RESTART_DISTANCE && !node->profile->native);
}

#define MAX_PARTS 64

struct parts {
    size_t count;
    struct range {
        struct addr low, high;
    } ranges[MAX_PARTS];
};

static bool cover_all(const struct range *ranges, size_t count)
{
    struct addr missing = {.family = ranges[0].low.family};

    for (size_t i = 0; i < count;) {
        const struct range *range = &ranges[i++];

        if (addr_compare(&missing, &range->low) < 0 || addr_compare(&missing, &range->high) > 0)
            continue;
        missing = range->high;
        if (!addr_increment(&missing))
            return true;
        i = 0;
    }
    return false;
}

static void drop_parts(struct version *version)
{
    free(version->parts);
    version->parts = NULL;
}

/* Parts come in any order, and a copy may be cut at other places than the original. */
static void note_part(struct version *version, const struct wire_message *tc)
{
    struct range range = {tc->range_low, tc->range_high};

    if (version->whole || !tc->complete)
        return;
    version->whole = cover_all(&range, 1);
    if (!version->whole && !version->parts)
        version->parts = calloc(1, sizeof(*version->parts));

    struct parts *parts = version->parts;

    if (!version->whole && parts) {
        size_t i = 0;

        while (i < parts->count && memcmp(&parts->ranges[i], &range, sizeof(range)) != 0)
            i++;
        parts->ranges[i % MAX_PARTS] = range;
        parts->count = i == MAX_PARTS ? 1 : MAX(parts->count, i + 1);
        version->whole = cover_all(parts->ranges, parts->count);
    }
    if (version->whole)
        drop_parts(version);
}

static void note_version(struct olsr *node, struct version *version, const struct wire_message *tc,
                         time_ms expires_at)
{
    bool was_whole = version->whole;

    if (!version->expires_at || version->ansn != tc->ansn) {
        drop_parts(version);
        *version = (struct version){.ansn = tc->ansn};
        was_whole = false;
    }
    note_part(version, tc);
    version->abridged |= tc->abridged;
    version->expires_at = expires_at;
    timer_arm(node, TIMER_EXPIRY, expires_at);
    if (tc->kind == MESSAGE_TC) {
        version->sequence = tc->header.sequence;
        version->flooded = true;
        if (!was_whole)
            node->topology.flooded_at = node->now;
    }
}

static void read_about_us(struct olsr *node, const struct originator *originator,
                          const struct wire_message *message)
{
    FOR_EACH (entry, message->entries) {
        if (entry->kind == ENTRY_BROKEN && message->header.hops < NEAR_BREAK_HOPS)
            trigger_hurry(node);
        if (entry->kind == ENTRY_BROKEN && originator->neighbor)
            neighbor_note_break(node, originator->neighbor, &entry->addr);
        if (entry->kind == ENTRY_ALIAS && is_own_address(node, &entry->addr))
            warn_user(node, WARNING_DUPLICATE, "duplicate address: node %s also uses %s",
                      addr_text(&message->header.originator).text, addr_text(&entry->addr).text);
    }
}

static bool has_aliases(const tuple_list *tuples)
{
    FOR_EACH (tuple, *tuples)
        if (tuple->kind == ENTRY_ALIAS)
            return true;
    return false;
}

/* Beside olsrd, a node of ours (its links have bandwidths) sends HNA and MID with each TC. */
static bool is_ours_restarted(const struct olsr *node, const struct version *held,
                              const struct wire_message *tc)
{
    return !node->profile->native && held->expires_at && tc->entries.count &&
           tc->entries.items[0].bandwidth_kbps &&
           ((uint16_t)(tc->ansn - held->ansn) > RESTART_DISTANCE ||
            (uint16_t)(tc->header.sequence - held->sequence) > RESTART_DISTANCE);
}

bool topology_receive(struct olsr *node, struct originator *originator,
                      const struct wire_message *message)
{
    time_ms expires_at = node->now + message->header.validity_ms;
    bool known = originator->version.expires_at != 0;
    bool had_aliases = has_aliases(&originator->tuples);
    unsigned shortages = node->warnings.shortages;

    if (message->kind == MESSAGE_TC && is_overtaken(node, &originator->version, message))
        return false;
    if (message->kind == MESSAGE_TC && !originator->version.expires_at)
        EXTENSIONS_CALL(node, first_tc, node);
    if (message->kind == MESSAGE_TC && is_ours_restarted(node, &originator->version, message))
        tuples_doubt(node, &originator->tuples,
                     node->now + 3 * (time_ms)node->settings.tc_interval_ms);
    if (message->kind == MESSAGE_TC || message->kind == MESSAGE_COPY)
        note_version(node, &originator->version, message, expires_at);
    originator_keep(originator, node->now + ORIGINATOR_HOLD_MS);

    if (tuples_update(node, &originator->tuples, originator, message, expires_at)) {
        topology_changed(node, CAUSE_TC, &originator->addr);
        if (known && message->kind == MESSAGE_TC && node->now - node->started_at > FORMING_MS)
            rate_charge(&node->topology.churn, CHURN_GAP_MS, MOST_CHURN + node->reach.count / 4,
                        node->now);
        if (had_aliases || has_aliases(&originator->tuples))
            trigger_relays(node);
    }

    /* What we had no room for is to be asked for again, and must not be missing from our copies. */
    if (node->warnings.shortages != shortages) {
        drop_parts(&originator->version);
        originator->version.whole = false;
    }
    reach_note_version(node, originator);
    read_about_us(node, originator, message);
    return true;
}

void topology_set_offer(struct olsr *node, struct originator *gateway, struct offer offer)
{
    uint32_t before_kbps = gateway_uplink_kbps(node, gateway, NULL);

    gateway->offer = offer;
    timer_arm(node, TIMER_EXPIRY, offer.expires_at);
    if (gateway_uplink_kbps(node, gateway, NULL) == before_kbps)
        return;
    trigger_routes(node, CAUSE_GATEWAY, &gateway->addr);
    if (gateway->neighbor)
        trigger_relays(node);
}

static bool expire_timer(struct olsr *node, time_ms *expires_at)
{
    if (*expires_at > node->now)
        timer_arm(node, TIMER_EXPIRY, *expires_at);
    if (!*expires_at || *expires_at > node->now)
        return false;
    *expires_at = 0;
    return true;
}

void topology_expire(struct olsr *node)
{
    bool changed = false;

    FOR_EACH_LINK (link, node)
        changed |= tuples_expire(node, &link->two_hop, NULL, node->now);
    FOR_EACH_ORIGINATOR (originator, node) {
        changed |= tuples_expire(node, &originator->tuples, originator, node->now);
        changed |= expire_timer(node, &originator->offer.expires_at);
        expire_timer(node, &originator->version.expires_at);
        reach_note_version(node, originator);
    }

    /* One pass serves everything that expires at about the same time. */
    timer_set(node, TIMER_EXPIRY, MAX(node->timers[TIMER_EXPIRY], node->now + EXPIRY_STEP_MS));
    if (changed) {
        trigger_relays(node);
        topology_changed(node, CAUSE_EXPIRY, NULL);
    }
}

void topology_forget(struct olsr *node, struct originator *originator)
{
    tuples_expire(node, &originator->tuples, originator, TIME_NEVER);
    drop_parts(&originator->version);
    originator->version = (struct version){0};
    originator->offer = (struct offer){0};
    reach_note_version(node, originator);
    EXTENSIONS_CALL(node, forget, node, originator);
}

/* Has no timer of its own: it is done when the node is awake anyway. */
void topology_tidy(struct olsr *node)
{
    if (node->now < node->topology.tidy_from)
        return;
    node->topology.tidy_from = node->now + TIDY_GAP_MS;
    if (!reach_update(node, true))
        return;

    for (size_t i = node->originators.all.count; i--;) {
        struct originator *originator = node->originators.all.items[i];

        if (originator->reachable || originator->neighbor || originator->keep_until > node->now)
            continue;
        topology_forget(node, originator);
        if (!originator->users)
            originator_remove(node, originator);
    }

    if (node->reach.false_neighbor.family &&
        node->now - node->reach.false_since > 2 * (time_ms)hello_validity_ms(node, NULL))
        warn_user(
            node, WARNING_DUPLICATE,
            "duplicate address: %s, which we cannot hear, has a neighbour with our address %s",
            addr_text(&node->reach.false_neighbor).text, addr_text(&node->address).text);
    EXTENSIONS_CALL(node, tidy, node);
}
