/*
 * Every HELLO carries the metrics. The other settings go in a SETTINGS message, which a node sends
 * only while they are not the defaults, or a neighbour's differ. So agreeing on those costs
 * nothing.
 */
#include "daemon/olsr/node.h"

/* Three may be lost within the time for which a warning stands. */
#define INTERVAL_MS 7000
#define TELL_MS     30000
#define GAP_MS      500

static void report(struct olsr *node, const struct link *link, enum warning_kind kind,
                   struct addr *rival, const char *setting)
{
    const struct addr *neighbor = &link->neighbor->originator->addr;

    if (setting[0]) {
        *rival = *neighbor;
        warn_user(node, kind, "metric mismatch with %s: %s; packets can loop until they agree",
                  addr_text(neighbor).text, setting);
    } else if (addr_equal(rival, neighbor)) {
        warning_clear(node, kind);
    }
}

static struct wire_policy own_policy(const struct olsr *node)
{
    struct wire_policy policy = {.present = true,
                                 .realtime = (uint8_t)node->policies[CLASS_REALTIME].metric};

    if (node->profile->native) {
        policy.best_effort = (uint8_t)node->policies[CLASS_BEST_EFFORT].metric;
        policy.min_bandwidth_kbps = wire_round_bandwidth(node->settings.min_bandwidth_kbps);
        policy.max_etx_tenths = (uint16_t)MIN(node->settings.max_etx_milli / 100, UINT16_MAX);
    }
    return policy;
}

static void compare_policy(struct olsr *node, const struct link *link,
                           const struct wire_policy *theirs)
{
    struct wire_policy ours = own_policy(node);
    char setting[100] = "";

    if (!theirs->present)
        return;
    if (theirs->realtime != ours.realtime)
        snprintf(setting, sizeof(setting), "routing.realtime is \"%s\" there and \"%s\" here",
                 metric_name(theirs->realtime), metric_name(ours.realtime));
    else if (theirs->best_effort != ours.best_effort)
        snprintf(setting, sizeof(setting), "routing.best_effort is \"%s\" there and \"%s\" here",
                 metric_name(theirs->best_effort), metric_name(ours.best_effort));
    else if (theirs->min_bandwidth_kbps != ours.min_bandwidth_kbps)
        snprintf(setting, sizeof(setting), "thresholds.min_bandwidth_kbps is %u there and %u here",
                 theirs->min_bandwidth_kbps, ours.min_bandwidth_kbps);
    else if (theirs->max_etx_tenths != ours.max_etx_tenths)
        snprintf(setting, sizeof(setting), "thresholds.max_etx is %g there and %g here",
                 theirs->max_etx_tenths / 10.0, ours.max_etx_tenths / 10.0);

    report(node, link, WARNING_POLICY, &node->agreement.policy_rival, setting);
}

/* Those that have no effect in the dialect count as the defaults. */
static struct wire_settings shared_settings(const struct olsr *node,
                                            const struct olsr_settings *settings)
{
    struct olsr_settings defaults = olsr_default_settings();
    const struct olsr_settings *classes = node->profile->bandwidth ? settings : &defaults;

    /* Beside olsrd, it stands for the uplink of a gateway that makes no offer. */
    const struct olsr_settings *uplinks = node->profile->native ? &defaults : classes;

    return (struct wire_settings){classes->realtime_dscp, classes->min_bandwidth_kbps,
                                  classes->max_etx_milli, uplinks->default_bandwidth_kbps};
}

/* Names the first setting that differs, or leaves the text empty. */
static void describe(const struct wire_settings *theirs, const struct wire_settings *ours,
                     char *text, size_t size)
{
    uint64_t points = theirs->realtime_dscp ^ ours->realtime_dscp;

    text[0] = '\0';
    if (points) {
        int point = 63 - __builtin_clzll(points);

        snprintf(text, size, "routing.realtime_dscp has code point %d %s", point,
                 ours->realtime_dscp >> point & 1 ? "here but not there" : "there but not here");
    } else if (theirs->min_bandwidth_kbps != ours->min_bandwidth_kbps) {
        snprintf(text, size, "thresholds.min_bandwidth_kbps is %u there and %u here",
                 theirs->min_bandwidth_kbps, ours->min_bandwidth_kbps);
    } else if (theirs->max_etx_milli != ours->max_etx_milli) {
        snprintf(text, size, "thresholds.max_etx is %g there and %g here",
                 theirs->max_etx_milli / 1000.0, ours->max_etx_milli / 1000.0);
    } else if (theirs->default_bandwidth_kbps != ours->default_bandwidth_kbps) {
        snprintf(text, size, "thresholds.default_bandwidth_kbps is %u there and %u here",
                 theirs->default_bandwidth_kbps, ours->default_bandwidth_kbps);
    }
}

static bool differs_from(const struct olsr *node, const struct olsr_settings *other)
{
    struct wire_settings ours = shared_settings(node, &node->settings),
                         theirs = shared_settings(node, other);
    char text[100];

    describe(&theirs, &ours, text, sizeof(text));
    return text[0];
}

static bool has_something_to_tell(const struct olsr *node)
{
    struct olsr_settings defaults = olsr_default_settings();

    return node->agreement.tell_until > node->now || differs_from(node, &defaults);
}

static void tell_soon(struct olsr *node)
{
    timer_arm(node, TIMER_POLICY, MAX(node->now, node->agreement.rate.paid_at));
}

void agreement_run(struct olsr *node)
{
    if (!has_something_to_tell(node))
        return;
    output_begin(node, MESSAGE_SETTINGS, 1, TELL_MS)->settings =
        shared_settings(node, &node->settings);
    output_send(node, NULL);
    rate_spend(&node->agreement.rate, GAP_MS, node->now);
    timer_set(node, TIMER_POLICY, after_interval(node, INTERVAL_MS));
}

static void compare_settings(struct olsr *node, const struct link *link,
                             const struct wire_settings *theirs)
{
    struct wire_settings ours = shared_settings(node, &node->settings);
    char setting[100];

    describe(theirs, &ours, setting, sizeof(setting));
    if (setting[0] && node->agreement.tell_until <= node->now)
        tell_soon(node);
    if (setting[0])
        node->agreement.tell_until = node->now + TELL_MS;

    /* One warning is enough where the HELLO has shown it. */
    if (node->warnings.latest[WARNING_POLICY].until > node->now &&
        theirs->realtime_dscp == ours.realtime_dscp)
        setting[0] = '\0';
    report(node, link, WARNING_SETTINGS, &node->agreement.settings_rival, setting);
}

static bool receive(struct olsr *node, const struct arrival *arrival)
{
    if (arrival->message->kind == MESSAGE_HELLO)
        compare_policy(node, arrival->link, &arrival->message->policy);
    else
        compare_settings(node, arrival->link, &arrival->message->settings);
    return false;
}

static void amend(struct olsr *node, struct wire_message *message, bool in_full)
{
    (void)in_full;
    if (message->kind == MESSAGE_HELLO)
        message->policy = own_policy(node);
}

static void note_link(struct olsr *node, const struct link *link)
{
    if (link->status == LINK_SYMMETRIC && has_something_to_tell(node))
        tell_soon(node);
}

static void configure(struct olsr *node, const struct olsr_settings *old)
{
    if (!differs_from(node, old))
        return;
    warning_clear(node, WARNING_POLICY);
    warning_clear(node, WARNING_SETTINGS);
    node->agreement.tell_until = node->now + TELL_MS;
    tell_soon(node);
}

const struct extension agreement_extension = {
    .configure = configure,
    .kinds = KIND(MESSAGE_HELLO) | KIND(MESSAGE_SETTINGS),
    .receive = receive,
    .amend = amend,
    .link_changed = note_link,
};
