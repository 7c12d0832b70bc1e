/* Finding nodes, engines and links. */
#include "world.h"

int sim_compare_entries(const void *left, const void *right)
{
    const struct directory_entry *a = left, *b = right;

    return addr_compare(&a->address, &b->address);
}

uint32_t node_at(const struct sim *sim, const struct addr *address)
{
    const struct directory_entry key = {.address = *address};
    const struct directory_entry *entry =
        bsearch(&key, sim->directory, (size_t)sim->node_count * sim->family_count, sizeof(key),
                sim_compare_entries);

    return entry ? entry->node : NO_NODE;
}

struct olsr *sim_engine(const struct sim *sim, uint32_t node, unsigned slot)
{
    return sim->nodes[node].stations[slot].engine;
}

struct addr sim_address(const struct sim *sim, uint32_t node, unsigned slot)
{
    return sim->nodes[node].stations[slot].address;
}

int sim_compare_links(const void *left, const void *right)
{
    const struct sim_link *a = left, *b = right;

    return COMPARE(a->peer, b->peer);
}

struct sim_link *sim_find_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    const struct sim_node *node = &sim->nodes[from];
    const struct sim_link key = {.peer = to};

    if (!node->links.count)
        return NULL;
    return bsearch(&key, node->links.items, node->links.count, sizeof(key), sim_compare_links);
}

const struct sim_link *sim_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    return sim_find_link(sim, from, to);
}
