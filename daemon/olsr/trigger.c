/* Arms the timers of work that has been asked for, within its rate limit. */
#include "daemon/olsr/node.h"

#define TRIGGER_JITTER_MS 40
#define TRIGGER_BURST     8

/* Long enough for new relays to be selected and advertised; the delay is a few frames long. */
#define HURRY_MS         200
#define HURRIED_DELAY_MS 5

#define SELECT_GAP_MS 100
#define SELECT_BURST  8

/* The first TC waits this long for the neighbourhood to settle, which saves flooding several. */
#define FIRST_TC_DELAY_MS 700
#define NEWS_DELAY_MS     150

/* Bandwidth may spend only part of the burst, so that a lost link need not wait behind it. */
#define BANDWIDTH_BURST 2
#define NEWS_BURST      3
#define LOSS_BURST      5

/* Searches are spaced by the size of the mesh and their work, to take a small share of the time. */
#define SEARCH_GAP_MS     20
#define TUPLES_PER_GAP_MS 50
#define MAX_SIZE_GAP_MS   2000
#define STEPS_PER_GAP_MS  10000

void triggers_init(struct olsr *node)
{
    node->triggers.changed_at = node->now;
    node->triggers.quiet_until =
        node->now + MIN(FIRST_TC_DELAY_MS, node->settings.hello_interval_ms);
}

void trigger_hurry(struct olsr *node)
{
    node->triggers.hurry_until = node->now + HURRY_MS;
    FOR_EACH_IFACE (iface, node)
        if (iface->flush_at != TIME_NEVER)
            schedule(&iface->flush_at, soon(node, HURRIED_DELAY_MS));
}

bool trigger_is_hurried(const struct olsr *node)
{
    return node->triggers.hurry_until > node->now;
}

uint32_t trigger_delay_ms(const struct olsr *node, uint32_t usual_ms)
{
    return trigger_is_hurried(node) ? MIN(usual_ms, HURRIED_DELAY_MS) : usual_ms;
}

static uint32_t trigger_gap_ms(const struct olsr *node)
{
    return MIN(node->settings.trigger_interval_ms, node->settings.hello_interval_ms) / 2;
}

void trigger_hello(struct olsr *node, struct iface *only)
{
    FOR_EACH_IFACE (iface, node) {
        if ((only && iface != only) || iface->trigger.pending)
            continue;

        time_ms allowed_at = rate_next(&iface->trigger.rate, trigger_gap_ms(node), TRIGGER_BURST);

        iface->trigger.pending = true;
        schedule(&iface->hello_at, soon(node, trigger_delay_ms(node, TRIGGER_JITTER_MS)) +
                                       MAX(allowed_at - node->now, 0));
    }
}

/* On a radio, figures move when the air is busy, and more HELLOs would add to the collisions. */
void trigger_hello_update(struct olsr *node, struct iface *only)
{
    FOR_EACH_IFACE (iface, node) {
        if (only && iface != only)
            continue;
        if (!iface_listens(iface) || !is_adaptive(node) || trigger_is_hurried(node))
            trigger_hello(node, iface);
        else
            schedule(&iface->hello_at,
                     soon(node, TRIGGER_JITTER_MS) +
                         MAX(iface->hello.sent_at + hello_interval_ms(node, iface) - node->now, 0));
    }
}

void trigger_hello_once(struct olsr *node, struct iface *iface)
{
    if (iface->hello_at > node->now + TRIGGER_JITTER_MS &&
        rate_take(&iface->trigger.rate, trigger_gap_ms(node), TRIGGER_BURST / 2, node->now))
        iface->hello_at = soon(node, TRIGGER_JITTER_MS);
}

void trigger_hello_done(struct olsr *node, struct iface *iface)
{
    iface->trigger.pending = false;
    rate_charge(&iface->trigger.rate, trigger_gap_ms(node), TRIGGER_BURST, node->now);
}

void trigger_relays(struct olsr *node)
{
    timer_arm(node, TIMER_RELAYS,
              MAX(node->now, rate_next(&node->triggers.relay_rate, SELECT_GAP_MS, SELECT_BURST)));
}

void trigger_relays_done(struct olsr *node)
{
    rate_spend(&node->triggers.relay_rate, SELECT_GAP_MS, node->now);
}

void trigger_tc(struct olsr *node, enum urgency urgency)
{
    static const unsigned bursts[] = {[URGENCY_BANDWIDTH] = BANDWIDTH_BURST,
                                      [URGENCY_NEWS] = NEWS_BURST,
                                      [URGENCY_LOSS] = LOSS_BURST};
    struct triggers *triggers = &node->triggers;
    time_ms earliest =
        node->now + (urgency == URGENCY_NEWS ? trigger_delay_ms(node, NEWS_DELAY_MS) : 0);
    time_ms allowed_at =
        urgency == URGENCY_QUALITY
            ? triggers->tc_committed_at + node->settings.tc_interval_ms
            : rate_next(&triggers->tc_rate, node->settings.trigger_interval_ms, bursts[urgency]);

    triggers->tc_urgencies |= 1U << urgency;
    timer_arm(node, TIMER_TC_COMMIT, MAX(MAX(allowed_at, earliest), triggers->quiet_until));
}

void trigger_tc_done(struct olsr *node, bool changed)
{
    struct triggers *triggers = &node->triggers;

    if (changed)
        triggers->tc_committed_at = node->now;
    if (changed && triggers->tc_urgencies > 1U << URGENCY_QUALITY)
        rate_charge(&triggers->tc_rate, node->settings.trigger_interval_ms, LOSS_BURST, node->now);
    triggers->tc_urgencies = 0;
}

bool trigger_tc_extra(struct olsr *node)
{
    return rate_take(&node->triggers.tc_rate, node->settings.trigger_interval_ms, LOSS_BURST,
                     node->now);
}

void trigger_routes(struct olsr *node, enum cause cause, const struct addr *subject)
{
    struct blame *blame = &node->triggers.blame;

    blame->more |= cause != CAUSE_NONE && blame->cause != CAUSE_NONE &&
                   !(subject && addr_equal(subject, &blame->subject));
    if (cause > blame->cause)
        *blame = (struct blame){cause, subject ? *subject : (struct addr){0}, blame->more};
    node->triggers.changed_at = node->now;
    if (node->host.route || node->gateway.offering || gateway_mode(node) != GATEWAY_PROACTIVE)
        timer_arm(node, TIMER_ROUTES, MAX(node->now, node->triggers.routes_from));
}

void trigger_routes_done(struct olsr *node, bool reported, size_t steps)
{
    node->triggers.routes_from =
        node->now + SEARCH_GAP_MS +
        (time_ms)MIN(node->tuples.count / TUPLES_PER_GAP_MS, MAX_SIZE_GAP_MS) +
        (time_ms)(steps / STEPS_PER_GAP_MS);
    if (reported)
        node->triggers.blame = (struct blame){0};
}

void topology_changed(struct olsr *node, enum cause cause, const struct addr *subject)
{
    if (cause == CAUSE_LINK_UP || cause == CAUSE_LINK_DOWN)
        node->triggers.link_changed_at = node->now;
    trigger_routes(node, cause, subject);
    EXTENSIONS_CALL(node, topology_changed, node);
}
