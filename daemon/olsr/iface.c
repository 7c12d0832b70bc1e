/* The node's interfaces, in the order of their numbers. */
#include "daemon/olsr/node.h"

struct iface *iface_numbered(const struct olsr *node, unsigned id)
{
    /* Where no number is skipped, the first try finds it. */
    for (size_t i = id < node->ifaces.count ? id + 1 : node->ifaces.count; i--;)
        if (node->ifaces.items[i]->id == id)
            return node->ifaces.items[i];
    return NULL;
}

struct iface *iface_create(struct olsr *node, unsigned id)
{
    size_t i = node->ifaces.count;
    struct iface *iface = ARRAY_RESERVE(node->ifaces, i + 1) ? calloc(1, sizeof(*iface)) : NULL;

    if (!iface)
        return NULL;
    iface->id = id;
    iface->medium.sample.source = PROBE_NONE;
    iface->output.sequence = (uint16_t)random_next(&node->random);
    iface->hello_at = iface->flush_at = TIME_NEVER;
    for (; i && node->ifaces.items[i - 1]->id > id; i--)
        node->ifaces.items[i] = node->ifaces.items[i - 1];
    node->ifaces.items[i] = iface;
    node->ifaces.count++;
    return iface;
}

void iface_free(struct olsr *node, struct iface *iface)
{
    size_t kept = 0;

    FOR_EACH_IFACE (other, node)
        if (other != iface)
            node->ifaces.items[kept++] = other;
    node->ifaces.count = kept;
    signing_reset(iface);
    free(iface->output.packet);
    free(iface);
}

bool is_own_address(const struct olsr *node, const struct addr *addr)
{
    FOR_EACH_IFACE (iface, node)
        if (addr_equal(&iface->info.addr, addr))
            return true;
    return addr_equal(&node->address, addr);
}
