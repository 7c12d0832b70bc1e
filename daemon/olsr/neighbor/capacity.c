/* What to make of a link whose capacity nobody states: a guess or a measurement; full or not. */
#include "daemon/olsr/node.h"

/* A guess is the default, halved up to this often. A call still fits into the lowest. */
#define MAX_HALVINGS 6

/* A flow's own hops share a channel, so a known path may leave it a third of a link's figure. */
#define SHARING_HOPS 3

/* A standing queue this long is a third of what a call can bear; it is over at half of that. */
#define FULL_QUEUE_MS 50

/* A wire that loses a quarter of our packets drops them from a queue; it is over at a tenth. */
#define FULL_LQ      192
#define RECOVERED_LQ 230

bool capacity_is_unknown(const struct link *link)
{
    const struct probe_sample *sample = &link->iface->medium.sample;

    return sample->source == PROBE_PROCFS && sample->scope == SCOPE_LINE &&
           (sample->capacity_origin == CAPACITY_PORT ||
            sample->capacity_origin == CAPACITY_ASSUMED) &&
           !link->radio.goodput_kbps[FRAME_LARGE];
}

bool capacity_is_measured(const struct link *link)
{
    return capacity_is_unknown(link) && link->probe.result.rating > RATING_GUESS;
}

static bool is_guessed(const struct link *link)
{
    return capacity_is_unknown(link) && !capacity_is_measured(link);
}

static uint32_t within_port(const struct link *link, uint32_t kbps)
{
    const struct probe_sample *sample = &link->iface->medium.sample;

    return sample->capacity_origin == CAPACITY_PORT ? MIN(kbps, sample->capacity_kbps) : kbps;
}

/* Of our links that real-time packets may take, and whose figure is no guess. */
static uint32_t narrowest_known_kbps(const struct olsr *node)
{
    uint32_t kbps = UINT32_MAX;

    FOR_EACH_LINK (link, node)
        if (link->status == LINK_SYMMETRIC && !is_guessed(link) &&
            link_source(link) != PROBE_NONE &&
            link_weight(node, link).etx <= node->policies[CLASS_REALTIME].max_etx)
            kbps = MIN(kbps, link_available_kbps(node, link, FRAME_LARGE, true));
    return kbps;
}

/*
 * All nodes must rank links by the advertised number alone, so a guess yields to a measurement by
 * being the smaller number. Its steps are coarse, and it rises late, so that it seldom moves.
 */
static uint32_t guess_kbps(const struct olsr *node, const struct link *link, uint64_t known_kbps)
{
    uint64_t kbps = within_port(link, node->settings.default_bandwidth_kbps);

    for (unsigned i = 0; i < MAX_HALVINGS; i++, kbps /= 2) {
        bool rise = link->probe.kbps && kbps > link->probe.kbps;

        if (kbps * (rise ? SHARING_HOPS + 1 : SHARING_HOPS) <= known_kbps)
            break;
    }
    return (uint32_t)MAX(kbps, 1);
}

static bool is_full(const struct link *link)
{
    const struct link_probe *probe = &link->probe;

    return delay_standing_ms(link) > (probe->full ? FULL_QUEUE_MS / 2 : FULL_QUEUE_MS) ||
           (probe->result.rating == RATING_LIMITED &&
            link->reported_lq < (probe->full ? RECOVERED_LQ : FULL_LQ));
}

void capacity_refresh(struct olsr *node)
{
    bool any_guessed = false;

    FOR_EACH_LINK (link, node) {
        link->probe.full = capacity_is_unknown(link) && is_full(link);
        if (!is_guessed(link))
            link->probe.kbps =
                capacity_is_measured(link) ? within_port(link, link->probe.result.kbps) : 0;
        any_guessed |= is_guessed(link);
    }
    if (!any_guessed)
        return;

    uint32_t known_kbps = narrowest_known_kbps(node);

    FOR_EACH_LINK (link, node)
        if (is_guessed(link))
            link->probe.kbps = guess_kbps(node, link, known_kbps);
}
