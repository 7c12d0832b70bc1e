/* The host's counts of real-time packets. */
#include "qolsr/olsr_flow.h"

void olsr_count_flows(struct olsr *node, const struct olsr_flow_count *counts, size_t count,
                      time_ms now)
{
    (void)node, (void)counts, (void)count, (void)now;
}

time_ms olsr_count_deadline(const struct olsr *node)
{
    (void)node;
    return TIME_NEVER;
}

void olsr_each_queue(const struct olsr *node,
                     void (*visit)(void *context, const struct olsr_queue *), void *context)
{
    (void)node, (void)visit, (void)context;
}
