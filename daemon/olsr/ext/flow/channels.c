/*
 * Fresh figures. The tables need settled numbers that all nodes share; a flow's ingress needs the
 * present state of the links around its path. So each node floods, a few hops far, the channel and
 * load of an interface and all its links: promptly while a flow is near, and seldom otherwise.
 */
#include "parts.h"

#define MAX_LINKS   40   /* of one interface; so many fit a flooded message with any addresses */
#define MAX_REPORTS 1024 /* of other nodes' interfaces */

/* A report reaches the ingress of any flow that passes near, and of one that may start. */
#define LEAST_TTL 12

#define NEAR_GAP_MS      3000
#define NEAR_BURST       2
#define BUSY_BURST       2 /* more, for a channel that is filling */
#define ELSEWHERE_GAP_MS 30000
#define ELSEWHERE_BURST  4
#define REPEAT_MS        1500

/* What a radio tells is worth keeping, since the TC lacks it. It is refreshed at a third. */
#define RADIO_VALIDITY_MS 1800000
#define VALIDITY_MS       60000

/* After a start, links and their rates need this long to appear. */
#define FIRST_REPORT_MS 7000

/* Smaller changes are noise: of a busy share over 2 s, of rate control, and of a few packets. */
#define BUSY_STEP_PERCENT  12
#define CALM_STEP_PERCENT  6
#define RETRY_STEP_PERCENT 15
#define RATE_STEP_PERCENT  60
#define DELIVERY_STEP      0.35
#define TAKEN_STEP_PERCENT 15
#define DELAY_STEP         10 /* tenths of a millisecond, and at least a third */

/* A link that delivers less than this comes and goes without being news. */
#define FAINT_DELIVERY 0.4

/* Retries make flows take up to this much more airtime than their first attempts do. */
#define MOST_ATTEMPTS 1.4

/* Of a change, the prober's average still lacks about this much a sample later. */
#define LAG 0.65

#define SLOWEST_KBPS 6000

static struct channel_report *report_position(const struct channels *channels,
                                              const struct addr *owner, uint8_t iface)
{
    size_t low = 0, high = channels->reports.count;

    while (low < high) {
        const struct channel_report *report = &channels->reports.items[(low + high) / 2];
        int order = addr_compare(&report->owner, owner);

        if (order < 0 || (order == 0 && report->about.iface < iface))
            low = (low + high) / 2 + 1;
        else
            high = (low + high) / 2;
    }
    return low < channels->reports.count ? &channels->reports.items[low] : NULL;
}

bool channels_known_of(const struct olsr *node, const struct addr *owner)
{
    const struct channel_report *report = report_position(&node->flows.channels, owner, 0);

    return report && addr_equal(&report->owner, owner);
}

static const struct channel_link *link_in(const struct channel_report *report,
                                          const struct addr *neighbor)
{
    FOR_EACH (link, report->links)
        if (addr_equal(&link->neighbor, neighbor))
            return link;
    return NULL;
}

/* Others' reports */

static struct channel_report *report_get(struct channels *channels, const struct addr *owner,
                                         uint8_t iface)
{
    struct channel_report *report = report_position(channels, owner, iface);
    size_t count = channels->reports.count;
    size_t place = report ? (size_t)(report - channels->reports.items) : count;

    if (report && report->about.iface == iface && addr_equal(&report->owner, owner))
        return report;
    if (count >= MAX_REPORTS || !ARRAY_RESERVE(channels->reports, count + 1))
        return NULL;
    report = &channels->reports.items[place];
    memmove(report + 1, report, (channels->reports.count++ - place) * sizeof(*report));
    *report = (struct channel_report){.owner = *owner, .about.iface = iface};
    return report;
}

void channels_receive(struct olsr *node, const struct wire_message *message)
{
    const struct wire_header *header = &message->header;
    struct channel_report *report =
        report_get(&node->flows.channels, &header->originator, message->channels.iface);
    size_t count = MIN(message->entries.count, MAX_LINKS);

    /* Without it, paths rest on that node's TC. */
    if (!report || !ARRAY_RESERVE(report->links, count)) {
        node->counters.refused++;
        return;
    }
    if (report->expires_at && (uint16_t)(report->sequence - header->sequence) < 256)
        return;
    report->about = message->channels;
    report->sequence = header->sequence;
    report->expires_at = node->now + MIN(header->validity_ms, RADIO_VALIDITY_MS);
    report->links.count = count;
    for (size_t i = 0; i < count; i++) {
        const struct wire_entry *entry = &message->entries.items[i];

        report->links.items[i] = (struct channel_link){
            entry->addr, entry->lq, entry->nlq, entry->bandwidth_kbps, entry->service, entry->hop};
    }
    timer_arm(node, TIMER_FLOWS, report->expires_at);
}

static void expire_reports(struct olsr *node)
{
    struct channels *channels = &node->flows.channels;
    size_t kept = 0;

    FOR_EACH (report, channels->reports) {
        if (report->expires_at > node->now) {
            timer_arm(node, TIMER_FLOWS, report->expires_at);
            channels->reports.items[kept++] = *report;
        } else {
            ARRAY_FREE(report->links);
        }
    }
    channels->reports.count = kept;
}

/* Our own figures */

/* The PHY rate of a hop from us or from a node that this interface hears; 0 for any other. */
static uint32_t audible_kbps(const struct olsr *node, const struct channel_report *own,
                             const struct addr *sender, const struct flow_hop *hop)
{
    const struct channels *channels = &node->flows.channels;
    const struct channel_link *link = NULL;

    if (hop->channel_mhz && hop->channel_mhz != own->about.frequency_mhz)
        return 0;
    if (addr_equal(sender, &node->address))
        link = link_in(own, &hop->node);
    else if (!link_in(own, sender))
        return 0;
    for (const struct channel_report *report = report_position(channels, sender, 0);
         !link && report && report < channels->reports.items + channels->reports.count &&
         addr_equal(&report->owner, sender);
         report++)
        if (report->about.listens && report->about.frequency_mhz == own->about.frequency_mhz)
            link = link_in(report, &hop->node);
    return link ? link->kbps : 0;
}

static double flows_permille(const struct olsr *node, const struct channel_report *own)
{
    double share = 0;

    FOR_EACH (reservation, node->flows.reservations.all) {
        const struct wire_flow *flow = &reservation->flow;

        for (size_t i = 0; i < reservation->path.count && flow->rate_kbps; i++) {
            uint32_t kbps = audible_kbps(node, own, reservation_node(node, reservation, i),
                                         &reservation->path.hops[i]);

            if (kbps)
                share += qos_airtime(flow->rate_kbps, flow->packet_bytes, kbps);
        }
    }
    return share * PERMILLE;
}

/*
 * A radio hears all traffic as one, and how much of it is real-time is known only roughly. So the
 * figure for the rest stays as it was told while any estimate between the extremes agrees with it.
 */
static uint8_t other_busy_percent(const struct olsr *node, const struct iface *iface,
                                  struct own_channel *own)
{
    const struct probe_sample *sample = &iface->medium.sample;
    double busy = MIN((double)sample->busy_permille - sample->contention_permille, PERMILLE);
    double reported = sample->realtime_permille;

    FOR_EACH_LINK (link, node)
        if (link->iface == iface && link->status != LINK_LOST)
            reported += link->airtime.realtime_permille;

    double realtime = MAX(reported, own->flows_permille);
    double told = own->told.about.busy_percent * 10.0, rise = busy - realtime - own->other_permille;

    own->other_permille = MAX(busy - realtime, 0);

    /* The prober averages over seconds, so a figure that rises fast is still short of the truth. */
    if (rise > BUSY_STEP_PERCENT * 10)
        busy += LAG * rise;
    if (told > busy - MOST_ATTEMPTS * realtime - BUSY_STEP_PERCENT * 10 &&
        told < busy - reported / MOST_ATTEMPTS + BUSY_STEP_PERCENT * 10)
        return own->told.about.busy_percent;
    return (uint8_t)(MIN(MAX(busy - realtime, 0), PERMILLE) / 10);
}

static struct channel_link describe_link(const struct olsr *node, const struct link *link,
                                         const struct channel_report *before, bool listens,
                                         bool near_flows)
{
    struct channel_link fresh = {link->neighbor->originator->addr,
                                 loss_quality(link),
                                 link->reported_lq,
                                 link_available_kbps(node, link, FRAME_LARGE, true),
                                 link->service,
                                 {0}};
    uint64_t free_kbps = link_available_kbps(node, link, FRAME_LARGE, false);
    const struct channel_link *old = link_in(before, &fresh.neighbor);

    fresh.service.delay_tenths_ms = (uint16_t)MIN(delay_us(link) / 100, UINT16_MAX);
    fresh.service.taken_percent =
        (uint8_t)(link->iface->medium.overloaded       ? 100
                  : !listens && fresh.kbps > free_kbps ? 100 - 100 * free_kbps / fresh.kbps
                                                       : 0);
    if (listens) {
        fresh.radio.signal_dbm = (int8_t)MIN(MAX(link->radio.signal_dbm, -INT8_MAX), 0);
        /* Retries tell of other networks only while no flow causes its own. */
        fresh.radio.retry_percent =
            old && near_flows ? old->radio.retry_percent : link_attempt_loss(link);
        fresh.kbps = link->radio.rate_kbps ? link->radio.rate_kbps : SLOWEST_KBPS;
        /* Rate control samples, so one frame's rate says little. But it starts from the lowest. */
        if (old && before->about.listens && old->kbps >= 2 * SLOWEST_KBPS)
            fresh.kbps = (uint32_t)((fresh.kbps + 3ULL * old->kbps) / 4);
    }
    fresh.kbps = MAX(fresh.kbps, 1);
    return fresh;
}

static void describe(const struct olsr *node, const struct iface *iface, struct own_channel *own)
{
    struct channel_report before = own->now, *now = &own->now;
    bool relays = node->settings.willingness != WILL_NEVER && !node->cannot_steer;
    bool near_flows = reservations_nearby(node) > 0;

    *now = (struct channel_report){.owner = node->address, .about = before.about};
    now->about.listens = false;
    if (!iface) {
        ARRAY_FREE(before.links);
        return;
    }
    now->about.frequency_mhz = iface_channel_mhz(iface);
    FOR_EACH_LINK (link, node)
        now->about.listens |= link->iface == iface && link->radio.rate_kbps &&
                              !link->radio.dedicated && iface->medium.sample.scope == SCOPE_CHANNEL;
    FOR_EACH_LINK (link, node)
        if (relays && link->iface == iface && link->status == LINK_SYMMETRIC &&
            now->links.count < MAX_LINKS)
            (void)ARRAY_PUSH(now->links,
                             describe_link(node, link, &before, now->about.listens, near_flows));
    ARRAY_FREE(before.links);
}

static struct own_channel *own_get(struct channels *channels, unsigned iface)
{
    struct own_channel blank = {.now.about.iface = (uint8_t)iface, .repeat_at = TIME_NEVER};

    FOR_EACH (own, channels->own)
        if (own->now.about.iface == iface)
            return own;
    return iface <= UINT8_MAX && ARRAY_PUSH(channels->own, blank)
               ? &channels->own.items[channels->own.count - 1]
               : NULL;
}

void channels_sample(struct olsr *node, const struct iface *iface)
{
    struct own_channel *own =
        node->profile->native ? own_get(&node->flows.channels, iface->id) : NULL;

    if (!own)
        return;
    describe(node, iface, own);
    own->busy_before = own->now.about.busy_percent;
    own->now.about.busy_percent = 0;
    if (own->now.about.listens) {
        double permille = flows_permille(node, &own->now);

        own->flows_permille = permille + LAG * MAX(own->flows_permille - permille, 0);
        own->now.about.busy_percent = other_busy_percent(node, iface, own);
    }
    timer_arm(node, TIMER_FLOWS, node->now);
}

/* Telling them */

static double delivery(const struct channel_link *link)
{
    return (double)link->lq * link->nlq / (LQ_PERFECT * LQ_PERFECT);
}

static bool is_apart(uint32_t a, uint32_t b, uint32_t percent)
{
    return 100ULL * MAX(a, b) > (100ULL + percent) * MIN(a, b);
}

static bool link_has_changed(const struct olsr *node, const struct channel_link *now,
                             const struct channel_link *told, bool listens)
{
    const struct wire_service *a = &now->service, *b = &told->service;

    if ((a->taken_percent == 100) != (b->taken_percent == 100) ||
        delivery(now) > delivery(told) + DELIVERY_STEP ||
        delivery(now) < delivery(told) - DELIVERY_STEP)
        return true;
    if (listens)
        return is_apart(now->kbps, told->kbps, RATE_STEP_PERCENT) ||
               abs(now->radio.retry_percent - told->radio.retry_percent) > RETRY_STEP_PERCENT;
    return is_apart(now->kbps, told->kbps, node->settings.bandwidth_change_percent) ||
           abs(a->taken_percent - b->taken_percent) > TAKEN_STEP_PERCENT ||
           (abs(a->delay_tenths_ms - b->delay_tenths_ms) > DELAY_STEP &&
            is_apart(a->delay_tenths_ms, b->delay_tenths_ms, 50));
}

static bool is_news(const struct olsr *node, const struct own_channel *own, bool near)
{
    const struct channel_report *now = &own->now, *told = &own->told;
    bool radio = now->about.listens || now->about.frequency_mhz;

    if (told->expires_at <= node->now)
        return now->links.count && (near || radio);
    if (!near && !radio)
        return false;
    if (now->about.listens != told->about.listens ||
        now->about.frequency_mhz != told->about.frequency_mhz ||
        now->about.busy_percent != told->about.busy_percent ||
        (now->links.count &&
         told->expires_at - node->now < (radio ? 2 * RADIO_VALIDITY_MS : VALIDITY_MS) / 3))
        return true;
    FOR_EACH (link, now->links) {
        const struct channel_link *old = link_in(told, &link->neighbor);

        /* The TC carries a width well enough until a flow comes near. */
        if (old ? (near || now->about.listens) &&
                      link_has_changed(node, link, old, now->about.listens)
                : delivery(link) > FAINT_DELIVERY)
            return true;
    }
    FOR_EACH (link, told->links)
        if (!link_in(now, &link->neighbor) && delivery(link) > FAINT_DELIVERY)
            return true;
    return false;
}

static void tell(struct olsr *node, struct own_channel *own, size_t nearby_hops)
{
    const struct channel_report *now = &own->now;
    struct channel_report *told = &own->told;
    uint32_t validity_ms =
        now->about.listens || now->about.frequency_mhz ? RADIO_VALIDITY_MS : VALIDITY_MS;
    struct wire_message *message =
        output_begin(node, MESSAGE_CHANNELS, (uint8_t)MAX(LEAST_TTL, nearby_hops + 2), validity_ms);

    if (!ARRAY_RESERVE(message->entries, now->links.count) ||
        !ARRAY_RESERVE(told->links, now->links.count))
        return;
    message->channels = told->about = now->about;
    told->expires_at = node->now + validity_ms;
    told->links.count = 0;
    FOR_EACH (link, now->links) {
        told->links.items[told->links.count++] = *link;
        message->entries.items[message->entries.count++] =
            (struct wire_entry){.addr = link->neighbor,
                                .lq = link->lq,
                                .nlq = link->nlq,
                                .bandwidth_kbps = link->kbps,
                                .service = link->service,
                                .hop = link->radio};
    }
    output_send(node, NULL);
}

static bool may_tell(struct olsr *node, struct own_channel *own, bool near)
{
    if (near)
        return rate_take(&own->near_flows, NEAR_GAP_MS,
                         NEAR_BURST + (own->now.about.busy_percent > own->told.about.busy_percent
                                           ? BUSY_BURST
                                           : 0),
                         node->now);

    /* With nobody waiting for it, a figure may first come to rest. */
    return node->now >= node->started_at + FIRST_REPORT_MS &&
           abs(own->now.about.busy_percent - own->busy_before) <= CALM_STEP_PERCENT &&
           rate_take(&own->elsewhere, ELSEWHERE_GAP_MS, ELSEWHERE_BURST, node->now);
}

void channels_run(struct olsr *node)
{
    struct channels *channels = &node->flows.channels;
    size_t nearby_hops = reservations_nearby(node);

    expire_reports(node);
    if (channels->links_changed)
        FOR_EACH (own, channels->own)
            describe(node, iface_numbered(node, own->now.about.iface), own);
    channels->links_changed = false;

    FOR_EACH (own, channels->own) {
        bool near = nearby_hops > 0;
        bool busier = own->now.about.busy_percent != own->told.about.busy_percent;

        if (!node->profile->native)
            break;
        if (is_news(node, own, near) && may_tell(node, own, near)) {
            /* Nothing repairs a lost flood, and a busy channel is just what loses them. */
            own->repeat_at = own->now.about.listens && (busier || !near)
                                 ? after_interval(node, REPEAT_MS)
                                 : TIME_NEVER;
            tell(node, own, nearby_hops);
        } else if (take_timer(node, &own->repeat_at)) {
            tell(node, own, nearby_hops);
        }
        timer_arm(node, TIMER_FLOWS, own->repeat_at);
    }
}

void channels_free(struct channels *channels)
{
    FOR_EACH (report, channels->reports)
        ARRAY_FREE(report->links);
    FOR_EACH (own, channels->own) {
        ARRAY_FREE(own->now.links);
        ARRAY_FREE(own->told.links);
    }
    ARRAY_FREE(channels->reports);
    ARRAY_FREE(channels->own);
}
