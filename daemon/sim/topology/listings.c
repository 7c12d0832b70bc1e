/* From the links that a file lists to one link for each pair of nodes. */
#include "reader.h"

/* olsrd marks a broken link with the cost 4194304, which some exports divide by 1024. */
#define BROKEN_COST 4096

bool map_list_link(struct map_reader *reader, const struct listing *link)
{
    struct listing numbered = *link;

    numbered.order = reader->listings.count;
    reader->loops += link->ends[0] == link->ends[1];
    return link->ends[0] == link->ends[1] || ARRAY_PUSH(reader->listings, numbered) ||
           error_set(&reader->error, "out of memory");
}

static uint64_t pair_of(const struct listing *link)
{
    return (uint64_t)MIN(link->ends[0], link->ends[1]) << 32 | MAX(link->ends[0], link->ends[1]);
}

static int compare_listings(const void *left, const void *right)
{
    const struct listing *a = left, *b = right;

    return pair_of(a) != pair_of(b) ? COMPARE(pair_of(a), pair_of(b)) : COMPARE(a->order, b->order);
}

/* Of several figures for one direction the best counts, as it would for the daemon. */
static void merge_listing(struct listing *link, const struct listing *again)
{
    int turned = link->ends[0] != again->ends[0];

    if (fmax(again->bandwidth_kbps[0], again->bandwidth_kbps[1]) >
        fmax(0, fmax(link->bandwidth_kbps[0], link->bandwidth_kbps[1])))
        link->type = again->type;
    for (int i = 0; i < 2; i++) {
        link->bandwidth_kbps[i] = fmax(link->bandwidth_kbps[i], again->bandwidth_kbps[i ^ turned]);
        link->delivery[i] = fmax(link->delivery[i], again->delivery[i ^ turned]);
    }
    link->cost = fmin(link->cost, again->cost);
    if (!link->frequency_mhz && link->type == LINK_TYPE_WIFI)
        link->frequency_mhz = again->frequency_mhz;
}

static bool has_only_cost(const struct listing *link)
{
    return link->cost > 1 && isnan(link->delivery[0]) && isnan(link->delivery[1]);
}

static double delivery_at(double etx)
{
    return etx < BROKEN_COST ? 1 / sqrt(etx) : 0;
}

static struct topology_link with_defaults(const struct listing *listing, bool cost_is_etx)
{
    struct topology_link link = {.type = listing->type, .frequency_mhz = listing->frequency_mhz};
    double delivery = cost_is_etx && has_only_cost(listing) ? delivery_at(listing->cost) : 1;

    for (int i = 0; i < 2; i++) {
        link.ends[i] = listing->ends[i];
        link.bandwidth_kbps[i] =
            whole_kbps(listing->bandwidth_kbps[listing->bandwidth_kbps[i] > 0 ? i : !i]);
        link.delivery[i] = isnan(listing->delivery[i]) ? delivery : listing->delivery[i];
    }
    return link;
}

static double worth(const struct listing *listing)
{
    struct topology_link link = with_defaults(listing, false);

    return link.delivery[0] * link.delivery[1] > 0 ? typical_kbps(&link) : 0;
}

static void note_tidying(const struct map_reader *reader)
{
    struct topology *topology = reader->topology;
    size_t added = topology->nodes.count - reader->declared_nodes;

    if (reader->repeated_nodes)
        topology_note(topology, "Nodes listed again, and merged: %zu.", reader->repeated_nodes);
    if (added)
        topology_note(topology, "Nodes that only links mention, and added: %zu (first: \"%s\").",
                      added, topology->nodes.items[reader->declared_nodes].id);
    if (reader->loops)
        topology_note(topology, "Links from a node to itself, and left out: %zu.", reader->loops);
    if (reader->odd_types)
        topology_note(
            topology,
            "Links of a type that counts as \"other\", and shares no channel: %zu (first: \"%s\").",
            reader->odd_types, reader->first_odd_type);
}

bool map_add_links(struct map_reader *reader)
{
    struct topology *topology = reader->topology;
    struct listing *listings = reader->listings.items;
    size_t count = reader->listings.count, costed = 0;

    note_tidying(reader);
    ARRAY_SORT(reader->listings, compare_listings);
    for (size_t i = 0; i < count;) {
        struct listing *first = &listings[i++];

        for (; i < count && pair_of(&listings[i]) == pair_of(first); i++) {
            if (!reader->parallel_links)
                merge_listing(first, &listings[i]);
            else if (worth(&listings[i]) > worth(first))
                first = &listings[i];
        }
        costed += has_only_cost(first);

        struct topology_link link = with_defaults(first, reader->cost_is_etx);

        if (!topology_add_link(topology, &link, &reader->error))
            return false;
    }
    if (count > topology->links.count)
        topology_note(topology, "%s: %zu.",
                      reader->parallel_links
                          ? "Links beside a better one between the same nodes, and left out"
                          : "Links listed again, and merged",
                      count - topology->links.count);
    if (costed)
        topology_note(topology, "Links with a cost above 1 and no delivery ratios: %zu. %s", costed,
                      reader->cost_is_etx
                          ? "The cost is read as ETX, with equal loss both ways."
                          : "They count as lossless; --cost-is-etx reads the cost as ETX.");
    return true;
}
