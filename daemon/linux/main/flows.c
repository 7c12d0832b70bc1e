#include "router.h"

#include "daemon/linux/tc/qdisc.h"

/* mac80211 takes a queueing priority from here on as an 802.11 user priority. */
#define USER_PRIORITY_BASE 256

/* Counts and pins */

static bool has_flow(const flow_counts *flows, const struct olsr_flow_count *wanted)
{
    FOR_EACH (flow, *flows)
        if (addr_equal(&flow->source, &wanted->source) &&
            addr_equal(&flow->destination, &wanted->destination))
            return true;
    return false;
}

/* A flow that is seen before NAT and not after it has been given another source. */
static void note_translated(struct policy *policy, flow_counts *translated, flow_counts *before_nat,
                            const flow_counts *entering)
{
    size_t count = 0;
    bool news = false;

    FOR_EACH (flow, *before_nat) {
        if (!has_flow(entering, flow)) {
            news = news || !has_flow(translated, flow);
            before_nat->items[count++] = *flow;
        }
    }
    before_nat->count = count;
    if (news || count != translated->count)
        policy_invalidate(policy, POLICY_ROUTES);
    ARRAY_FREE(*translated);
    *translated = *before_nat;
}

void flows_count(struct router *router, time_ms now)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        struct olsr *engine = router->instances[i].engine;
        flow_counts before_nat = {0}, counts = {0};

        if (!engine)
            continue;
        marking_read_flows(router->marking, RECENT_BEFORE_NAT, family_at(i), &before_nat);
        marking_read_flows(router->marking, RECENT_ENTERING, family_at(i), &counts);
        note_translated(&router->policy, &router->flows.translated[i], &before_nat, &counts);
        marking_read_flows(router->marking, RECENT_RECEIVED, family_at(i), &counts);
        olsr_count_flows(engine, counts.items, counts.count, now);
        ARRAY_FREE(counts);
    }
}

static bool is_own_address(const struct router *router, const struct prefix *prefix)
{
    FOR_EACH (address, router->netdevs.addresses)
        if (addr_equal(&address->addr, &prefix->addr))
            return prefix->length == prefix_of_host(&address->addr).length;
    return false;
}

/* The policy rules see a packet before NAT, so a pin for our address needs one for each host too.
 */
static void take_pin(void *context, const struct olsr_pin *pin)
{
    struct router *router = context;
    struct policy *policy = &router->policy;

    pins_add_flow(&policy->pins, &policy->pin_tables, router->fib, pin);
    FOR_EACH (flow, router->flows.translated[family_index(pin->destination.family)]) {
        struct olsr_pin alias = *pin;

        alias.source = prefix_of_host(&flow->source);
        if (addr_equal(&flow->destination, &pin->destination) &&
            is_own_address(router, &pin->source))
            pins_add_flow(&policy->pins, &policy->pin_tables, router->fib, &alias);
    }
}

void flows_gather_pins(struct router *router)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (router->instances[i].engine)
            olsr_each_pin(router->instances[i].engine, take_pin, router);
}

/* Queues */

/* HTB takes a packet's class from its priority, unless its filters can take it from the DSCP. */
uint32_t flows_priority(const struct iface *iface)
{
    const struct shaping *shaping = &iface->shaping;

    if (shaping->active && !shaping->sorted_dscp)
        return QDISC_REALTIME;
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        const struct olsr *engine = iface->router->instances[i].engine;

        if (engine && olsr_queue(engine, iface->number) == QUEUE_BEST_EFFORT)
            return USER_PRIORITY_BASE + QUEUE_BEST_EFFORT_PRIORITY;
    }
    return shaping->active ? QDISC_REALTIME : 0;
}

void flows_free(struct flows *flows)
{
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        ARRAY_FREE(flows->translated[i]);
}
