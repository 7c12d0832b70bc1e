/* Bandwidths for links whose source gives none. Each assumption leaves a note for the user. */
#include <math.h>

#include "sources.h"

#define WIFI_KBPS  20000
#define VPN_KBPS   10000
#define OTHER_KBPS 100000

/*
 * The rates of 802.11a, fastest first. Reach is a share of the radio range, from the standard's
 * receiver sensitivities and a path-loss exponent of 3. Goodput is that of 1500-byte packets,
 * with DIFS, mean backoff, SIFS and ACK.
 */
static const struct {
    double reach;
    uint32_t goodput_kbps;
} radio_rates[] = {
    {0.271, 30500}, {0.293, 28200}, {0.398, 23600}, {0.541, 17600},
    {0.681, 14100}, {0.794, 10000}, {0.926, 7750},  {1.000, 5370},
};

/* Depends on the seed and the direction alone, so a link that comes back has its old figure. */
static uint32_t drawn_kbps(const struct topology_options *options, uint32_t from, uint32_t to)
{
    uint64_t state = options->seed;

    state = random_next(&state) ^ ((uint64_t)from << 32 | to);
    return options->low_kbps + random_below(&state, options->high_kbps - options->low_kbps + 1);
}

uint32_t topology_radio_kbps(const struct topology *topology, uint32_t from, uint32_t to,
                             struct point a, struct point b)
{
    const struct topology_options *options = &topology->options;
    double share = sqrt((a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y)) / options->range_m;
    size_t rate = 0;

    if (share > 1)
        return 0;
    if (options->low_kbps)
        return drawn_kbps(options, from, to);
    while (share > radio_rates[rate].reach)
        rate++;
    return radio_rates[rate].goodput_kbps;
}

static void note_range(struct topology *topology, const char *subject)
{
    const struct topology_options *options = &topology->options;

    if (options->low_kbps == options->high_kbps)
        topology_note(topology, "%s: assumed %g Mbit/s.", subject, options->low_kbps / 1e3);
    else
        topology_note(topology, "%s: assumed %g to %g Mbit/s, drawn by seed for each direction.",
                      subject, options->low_kbps / 1e3, options->high_kbps / 1e3);
}

bool assume_radio_links(struct topology *topology, struct error *error)
{
    const struct topology_node *nodes = topology->nodes.items;

    for (uint32_t a = 0; a < topology->nodes.count; a++) {
        for (uint32_t b = a + 1; b < topology->nodes.count; b++) {
            struct topology_link link = {.ends = {a, b}, .delivery = {1, 1}};

            link.bandwidth_kbps[0] =
                topology_radio_kbps(topology, a, b, nodes[a].place, nodes[b].place);
            if (!link.bandwidth_kbps[0])
                continue;
            link.bandwidth_kbps[1] =
                topology_radio_kbps(topology, b, a, nodes[b].place, nodes[a].place);
            if (!topology_add_link(topology, &link, error))
                return false;
        }
    }
    topology_note(topology, "Nodes within %g m hear each other without loss.",
                  topology->options.range_m);
    if (topology->options.low_kbps)
        note_range(topology, "No link has a bandwidth");
    else
        topology_note(topology, "No link has a bandwidth: assumed 802.11a goodput, from 30.5 "
                                "Mbit/s nearby to 5.4 Mbit/s at the edge of the range.");
    return true;
}

uint32_t typical_kbps(const struct topology_link *link)
{
    static const uint32_t lossless_kbps[] = {
        [LINK_TYPE_WIFI] = WIFI_KBPS, [LINK_TYPE_VPN] = VPN_KBPS, [LINK_TYPE_OTHER] = OTHER_KBPS};
    long kbps = lround(lossless_kbps[link->type] * link->delivery[0] * link->delivery[1]);

    return (uint32_t)MAX(kbps, 1);
}

void assume_bandwidths(struct topology *topology)
{
    const struct topology_options *options = &topology->options;
    size_t assumed = 0;
    char subject[80];

    FOR_EACH (link, topology->links) {
        assumed += !link->bandwidth_kbps[0] || !link->bandwidth_kbps[1];
        for (int i = 0; i < 2; i++)
            if (!link->bandwidth_kbps[i])
                link->bandwidth_kbps[i] = options->low_kbps
                                              ? drawn_kbps(options, link->ends[i], link->ends[!i])
                                              : typical_kbps(link);
    }
    if (!assumed)
        return;
    snprintf(subject, sizeof(subject), "No bandwidth is given for %zu of %zu links", assumed,
             topology->links.count);
    if (options->low_kbps)
        note_range(topology, subject);
    else
        topology_note(topology,
                      "%s: assumed %d Mbit/s for wifi, %d for vpn and %d for other types, each "
                      "divided by the link's ETX.",
                      subject, WIFI_KBPS / 1000, VPN_KBPS / 1000, OTHER_KBPS / 1000);
}
