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

struct sim_link *sim_find_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    const struct sim_node *node = &sim->nodes[from];
    size_t low = 0, high = node->links.count;

    /* Not bsearch(): `compare` spends much of its time here. */
    while (low < high) {
        size_t middle = (low + high) / 2;

        if (node->links.items[middle].peer < to)
            low = middle + 1;
        else
            high = middle;
    }
    return low < node->links.count && node->links.items[low].peer == to ? &node->links.items[low]
                                                                        : NULL;
}

const struct sim_link *sim_link(const struct sim *sim, uint32_t from, uint32_t to)
{
    return sim_find_link(sim, from, to);
}
