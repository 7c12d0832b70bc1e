/* Measuring a link's capacity with PROBE messages. */
#include "daemon/olsr/node.h"

void probe_receive(struct olsr *node, struct link *link, const struct wire_message *message)
{
    (void)node, (void)link, (void)message;
}

void probe_note_sample(struct olsr *node, struct iface *iface)
{
    (void)node, (void)iface;
}

void probe_run(struct olsr *node)
{
    (void)node;
}
