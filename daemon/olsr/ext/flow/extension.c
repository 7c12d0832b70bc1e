/* The flows' row of the extension table. */
#include "daemon/olsr/node.h"

static void init(struct olsr *node)
{
    node->flows.serial = (uint16_t)random_next(&node->random);
}

static void release(struct olsr *node)
{
    ARRAY_FREE(node->flows.own);
    ARRAY_FREE(node->flows.reservations);
    ARRAY_FREE(node->flows.pins);
}

static bool receive(struct olsr *node, const struct arrival *arrival)
{
    return arrival->message->kind == MESSAGE_FLOW && reservations_receive(node, arrival->message);
}

void flows_run(struct olsr *node)
{
    flows_review(node);
    reservations_run(node);
}

const struct extension flow_extension = {
    .init = init,
    .free = release,
    .leave = flows_withdraw_all,
    .kinds = KIND(MESSAGE_FLOW) | KIND(MESSAGE_CHANNELS) | KIND(MESSAGE_PATH),
    .receive = receive,
    .topology_changed = reservations_invalidate,
};
