#include "affinity.h"

/* The group of that gateway, or else a free place, or else the oldest group. */
static struct group *place_for(struct group groups[GROUPS_PER_CLASS], const struct addr *gateway)
{
    struct group *oldest = groups;

    for (struct group *group = groups; group < groups + GROUPS_PER_CLASS; group++) {
        if (addr_equal(&group->gateway, gateway))
            return group;
        if (group->serial < oldest->serial)
            oldest = group;
    }
    return oldest;
}

static void open_group(struct group groups[GROUPS_PER_CLASS], const struct addr *gateway,
                       uint32_t *serial, time_ms now)
{
    for (struct group *group = groups; group < groups + GROUPS_PER_CLASS; group++)
        if (group_is_open(group))
            group->check_at = now;
    if (gateway->family == FAMILY_NONE)
        return;

    struct group *group = place_for(groups, gateway);

    if (!addr_equal(&group->gateway, gateway))
        *group = (struct group){.serial = ++*serial, .gateway = *gateway};
    group->check_at = TIME_NEVER;
}

bool affinity_update(struct affinity *affinity, const struct olsr *engine, const struct addr *self,
                     uint32_t *serial, time_ms now)
{
    bool changed = false;

    affinity->self = engine ? *self : (struct addr){0};
    for (unsigned traffic = 0; traffic < CLASS_COUNT; traffic++) {
        struct group *groups = affinity->groups[traffic];
        struct addr gateway = engine ? olsr_gateway_in_use(engine, traffic) : (struct addr){0};

        if (gateway.family == FAMILY_NONE)
            gateway = affinity->self;
        if (!addr_equal(&gateway, &affinity->in_use[traffic])) {
            affinity->in_use[traffic] = gateway;
            open_group(groups, &gateway, serial, now);
            changed = true;
        }
        for (struct group *group = groups; group < groups + GROUPS_PER_CLASS; group++) {
            if (!group->serial || group_is_open(group) ||
                addr_equal(&group->gateway, &affinity->self) ||
                (engine && olsr_is_gateway(engine, &group->gateway)))
                continue;
            *group = (struct group){0};
            changed = true;
        }
    }
    return changed;
}

bool affinity_route(const struct affinity *affinity, const struct fib *fib,
                    enum traffic_class traffic, const struct group *group, struct olsr_route *route)
{
    const struct addr *gateway = &group->gateway;

    if (addr_equal(gateway, &affinity->in_use[CLASS_REALTIME]) &&
        addr_equal(gateway, &affinity->in_use[CLASS_BEST_EFFORT]))
        return false;
    *route = (struct olsr_route){
        .destination =
            group_is_open(group) ? default_prefix(gateway->family) : prefix_of_host(gateway),
        .traffic = (uint8_t)traffic,
    };
    return addr_equal(gateway, &affinity->self) || fib_find_route(fib, route);
}
