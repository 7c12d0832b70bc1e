/*
 * The settled figures that we advertise, on which everyone's tables rest. Each follows its
 * measurement through a qos_figure; this file says how patiently, and has the changes sent.
 */
#include "daemon/olsr/node.h"

/*
 * A change costs every node a TC, so the patience after one grows with the mesh. That keeps the
 * traffic of each node level. The values are the least that meet tests/bench/control_sim.py.
 */
#define MOVED_MS          250
#define MOVED_PER_NODE_MS 25

/* Patience for each millisecond of debt. Much more would release the waiting figures in bursts. */
#define CHURN_GAIN 8

/* LQ is counted over 32 s, so chance keeps it to one side for about that long. */
#define NEW_QUALITY_MS      1000
#define QUALITY_MS          2000
#define QUALITY_PER_NODE_MS 250
#define QUALITY_NOISE       20 /* of LQ_PERFECT: one packet in a count of 13 */

/*
 * A radio's figures move with every call and every foreign burst, just when floods get lost. Where
 * calls find their own paths, the tables follow only what outlasts that. Otherwise they wait for
 * the neighbours' HELLOs to say which airtime is real-time. A new link's figures are still guesses.
 */
#define RADIO_WITH_FLOWS_MS 30000
#define RADIO_MS            4000
#define NEW_LINK_MS         15000

/* What the idle share of a steadily loaded channel varies by, from one window to the next. */
#define RADIO_NOISE_PERMILLE 80

/* A capacity that changes after standing still for this long was set by someone, and is no noise.
 */
#define STATED_MS 2500

/* Parallel links are listed for people to see, unless so many are as good in every way. */
#define MAX_EQUAL_LINKS 4

/* Further patience, while the mesh is beyond its budget of TCs. */
static uint32_t churn_ms(const struct olsr *node)
{
    time_ms debt_ms = rate_next(&node->topology.churn, CHURN_GAP_MS, CHURN_BURST) - node->now;

    return (uint32_t)MAX(debt_ms, 0) * CHURN_GAIN;
}

struct qos_hysteresis settled_rule(const struct olsr *node, uint32_t least_step, uint32_t rested_ms)
{
    return (struct qos_hysteresis){
        .step_percent = node->settings.bandwidth_change_percent,
        .least_step = least_step,
        .rested_ms = rested_ms + churn_ms(node),
        .moved_ms = rested_ms + MOVED_MS + MOVED_PER_NODE_MS * node->reach.count,
    };
}

static bool is_new(const struct olsr *node, const struct link *link)
{
    return node->now - link->figures.since < NEW_LINK_MS;
}

/* The patience of a figure at rest, for a link or (NULL) for the interface as a whole. */
static uint32_t rested_ms(const struct olsr *node, const struct iface *iface,
                          const struct link *link)
{
    if (!iface_listens(iface))
        return 0;
    if (!link || !node->settings.automatic_flows || !node->profile->native || is_new(node, link))
        return RADIO_MS;
    return RADIO_WITH_FLOWS_MS;
}

static struct qos_hysteresis load_rule(const struct olsr *node, const struct link *link,
                                       uint32_t least_step)
{
    return settled_rule(node, least_step, rested_ms(node, link->iface, link));
}

static bool note_quality(const struct olsr *node, struct link *link)
{
    uint32_t least_ms = MAX(rested_ms(node, link->iface, link) / 2, QUALITY_MS);
    uint32_t size_ms = QUALITY_PER_NODE_MS * node->reach.count;
    struct qos_hysteresis rule = {
        .step_percent = LQ_STEP_PERCENT,
        .least_step = QUALITY_NOISE,
        .rested_ms = is_new(node, link) ? NEW_QUALITY_MS : least_ms + size_ms / 4 + churn_ms(node),
        .moved_ms = least_ms + size_ms,
        .ideal = LQ_PERFECT,
    };

    return qos_figure_note(&link->figures.quality, &rule, loss_quality(link), node->now);
}

static bool note_bandwidth(const struct olsr *node, struct link *link)
{
    struct link_figures *figures = &link->figures;
    uint32_t goodput_kbps = link_goodput_kbps(link, FRAME_LARGE);
    uint32_t kbps = MAX(link_available_kbps(node, link, FRAME_LARGE, true), 1);
    bool radio = iface_listens(link->iface);

    /* On a full channel, noise must not hide a halving or doubling. */
    uint64_t noise_kbps = MIN((uint64_t)goodput_kbps * RADIO_NOISE_PERMILLE / PERMILLE,
                              MIN(kbps, figures->bandwidth.value));
    struct qos_hysteresis rule = load_rule(node, link, radio ? (uint32_t)noise_kbps : 0);

    if (goodput_kbps != figures->goodput_kbps) {
        bool stated = !radio || link->iface->medium.sample.capacity_origin == CAPACITY_STATED;

        if (!figures->goodput_kbps || (stated && node->now - figures->goodput_at >= STATED_MS)) {
            figures->bandwidth.patience_ms = 0;
            rule.rested_ms = !figures->goodput_kbps ||
                                     link->iface->medium.sample.capacity_origin == CAPACITY_STATED
                                 ? 0
                                 : churn_ms(node);
        }
        figures->goodput_kbps = goodput_kbps;
        figures->goodput_at = node->now;
    }
    return qos_figure_note(&figures->bandwidth, &rule, kbps, node->now);
}

static uint8_t quality_on_wire(const struct olsr *node, const struct link *link, uint8_t lq)
{
    const struct olsr_iface_info *info = &link->iface->info;
    bool ethernet = info->ethernet || info->settings.mode == IFACE_ETHER;

    lq = (uint8_t)(lq * MIN(olsr_lq_multiplier(&info->settings, &link->remote), PERMILLE) /
                   PERMILLE);
    lq = MIN(lq, link_quality_limit(node, link));
    return node->profile->quality ? node->profile->quality(lq, ethernet) : lq;
}

static enum sharing link_sharing(const struct link *link)
{
    const struct probe_sample *sample = &link->iface->medium.sample;

    if (link->radio.dedicated || sample->duplex)
        return SHARING_DUPLEX;
    return sample->scope != SCOPE_LINE || link->radio.goodput_kbps[FRAME_LARGE] ? SHARING_RADIO
                                                                                : SHARING_PORT;
}

static uint8_t taken_percent(const struct olsr *node, const struct link *link)
{
    uint64_t width_kbps = link_available_kbps(node, link, FRAME_LARGE, true);
    uint64_t free_kbps = link_available_kbps(node, link, FRAME_LARGE, false);

    if (link->iface->medium.overloaded)
        return 100;
    return (uint8_t)(width_kbps > free_kbps ? 100 - 100 * free_kbps / width_kbps : 0);
}

/* Delay and real-time load serve only admission, so their steps are coarse. */
static struct wire_service settled_service(const struct olsr *node, struct link *link)
{
    struct link_figures *figures = &link->figures;
    bool radio = iface_listens(link->iface);
    struct qos_hysteresis delay = load_rule(node, link, radio ? 50 : 10);
    struct qos_hysteresis free = load_rule(node, link, 10);

    if (!node->profile->airtime)
        return (struct wire_service){0};
    delay.step_percent = 33;
    free.ideal = 100;
    qos_figure_note(&figures->delay, &delay, MIN(delay_us(link) / 100, UINT16_MAX), node->now);
    qos_figure_note(&figures->free, &free, 100U - taken_percent(node, link), node->now);

    /* Near calls on a radio, flows learn the load from CHANNELS; the TC leaves it out. */
    return (struct wire_service){
        .delay_tenths_ms = (uint16_t)figures->delay.value,
        .sharing = (uint8_t)link_sharing(link),
        .taken_percent = link->iface->medium.overloaded ? 100
                         : radio                        ? 0
                                                        : (uint8_t)(100 - figures->free.value),
    };
}

static uint32_t settled_kbps(const struct olsr *node, const struct link *link)
{
    uint32_t class_kbps =
        qos_bandwidth_class(link->figures.bandwidth.value, node->settings.bandwidth_change_percent);

    return !node->profile->bandwidth ? 0
           : node->cannot_steer      ? 1
                                     : wire_round_bandwidth(class_kbps);
}

bool link_commit(struct olsr *node, struct link *link)
{
    uint8_t lq = link->lq, nlq = link->nlq;
    uint32_t kbps = link->bandwidth_kbps;
    struct wire_service service = link->service;

    /* Nothing rests on the figures of a link that is down, so they start afresh. */
    if (link->status != LINK_SYMMETRIC)
        link->figures = (struct link_figures){.since = node->now};
    note_quality(node, link);
    link->lq = quality_on_wire(node, link, (uint8_t)link->figures.quality.value);
    link->nlq = link->reported_lq;
    note_bandwidth(node, link);
    link->bandwidth_kbps = settled_kbps(node, link);
    link->service = settled_service(node, link);
    return link->lq != lq || link->nlq != nlq || link->bandwidth_kbps != kbps ||
           memcmp(&link->service, &service, sizeof(service)) != 0;
}

bool link_is_worth_listing(const struct olsr *node, const struct link *link, bool sparing)
{
    const struct link *other;
    uint32_t etx = link_weight(node, link).etx;
    unsigned better = 0;
    bool earlier = true;

    LL_FOREACH (link->neighbor->links, other) {
        uint32_t other_etx = link_weight(node, other).etx;

        earlier &= other != link;
        if (other->status == LINK_SYMMETRIC && other_etx <= etx &&
            other->bandwidth_kbps >= link->bandwidth_kbps &&
            other->reported_kbps >= link->reported_kbps &&
            (earlier || other_etx < etx || other->bandwidth_kbps > link->bandwidth_kbps) &&
            ++better == (sparing ? 1 : MAX_EQUAL_LINKS))
            return false;
    }
    return link->status == LINK_SYMMETRIC;
}

void link_watch(struct olsr *node, struct link *link)
{
    if (link->status != LINK_SYMMETRIC)
        return;

    bool quality_moved = note_quality(node, link), bandwidth_moved = note_bandwidth(node, link);
    uint8_t lq = quality_on_wire(node, link, (uint8_t)link->figures.quality.value);
    bool mended = link_weight(node, link).etx == UINT32_MAX &&
                  node->profile->etx(lq, link->reported_lq) != UINT32_MAX;
    bool faintness_turned =
        (MIN(lq, link->reported_lq) <= FAINT_LQ) != (MIN(link->lq, link->nlq) <= FAINT_LQ);
    struct wire_service service = settled_service(node, link);

    if (mended || faintness_turned || bandwidth_moved ||
        service.taken_percent != link->service.taken_percent)
        trigger_tc(node, URGENCY_BANDWIDTH);
    else if (quality_moved || lq != link->lq || link->reported_lq != link->nlq ||
             memcmp(&service, &link->service, sizeof(service)) != 0)
        trigger_tc(node, URGENCY_QUALITY);
}

/* Every HELLO carries the airtime as measured. Returns whether it is worth one of its own. */
static bool note_airtime(const struct olsr *node, struct iface *iface)
{
    const struct wire_airtime *airtime = &iface->medium.airtime;
    bool radio = iface_listens(iface), moved = false;
    const struct {
        uint32_t measured, least_step;
    } parts[AIRTIME_FIGURES] = {
        {radio ? 0 : airtime->capacity_kbps, 0},
        {airtime->routing_idle_permille, radio ? RADIO_NOISE_PERMILLE : 5},
        {radio ? 0 : airtime->idle_permille, 20},
        {airtime->realtime_permille, 30},
        {airtime->estimating ? airtime->use_kbps : 0, airtime->capacity_kbps / 200},
    };

    for (size_t i = 0; i < AIRTIME_FIGURES; i++) {
        struct qos_hysteresis rule =
            settled_rule(node, parts[i].least_step, rested_ms(node, iface, NULL));

        /* A capacity is seldom restless, and the far end must hear of a new one at once. */
        if (i == 0)
            rule.moved_ms = 0;
        rule.rested_ms -= churn_ms(node); /* a HELLO is not flooded */
        moved |= qos_figure_note(&iface->medium.figures[i], &rule, parts[i].measured, node->now);
    }
    return moved;
}

void iface_measure(struct olsr *node, struct iface *iface)
{
    iface->medium.airtime = iface_airtime(node, iface);
    if (note_airtime(node, iface) && node->profile->bandwidth)
        trigger_hello_update(node, iface);
    FOR_EACH_LINK (link, node)
        if (link->iface == iface)
            link_watch(node, link);
}

void links_unsettle(struct olsr *node)
{
    FOR_EACH_LINK (link, node)
        link->figures.bandwidth = (struct qos_figure){0};
}

void olsr_set_overloaded(struct olsr *node, unsigned id, bool overloaded, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);

    node->now = now;
    if (iface && iface->medium.overloaded != overloaded) {
        iface->medium.overloaded = overloaded;
        iface_measure(node, iface);
    }
}
