#include "pins.h"

#include "qolsr/olsr_flow.h"

/* Its index is its number in the FIB, and stays the same for as long as it is in use. */
struct pin_hop {
    struct addr next_hop; /* of no family if the place is free */
    uint8_t iface;
    bool used;
};

struct gathering {
    struct pins *pins;
    struct fib *fib;
    const struct config_kernel *settings;
    struct rules rules;
};

/* NULL beyond the limit. */
static struct pin_hop *obtain_hop(struct pins *pins, const struct olsr_pin *pin)
{
    struct pin_hop *spare = NULL;

    FOR_EACH (hop, pins->hops) {
        if (addr_equal(&hop->next_hop, &pin->next_hop) && hop->iface == pin->iface)
            return hop;
        if (!spare && hop->next_hop.family == FAMILY_NONE)
            spare = hop;
    }
    if (!spare && pins->hops.count < FIB_PIN_TABLES && ARRAY_PUSH(pins->hops, (struct pin_hop){0}))
        spare = &pins->hops.items[pins->hops.count - 1];
    if (spare)
        *spare = (struct pin_hop){.next_hop = pin->next_hop, .iface = pin->iface};
    return spare;
}

static void take_pin(void *context, const struct olsr_pin *pin)
{
    struct gathering *gathering = context;
    const struct config_kernel *settings = gathering->settings;
    struct pins *pins = gathering->pins;

    /* Any node can ask for a pin, and must not get by it what a route would not give. */
    pins->offered++;
    if (!fib_leads_through_mesh(gathering->fib, &pin->destination))
        return;

    struct pin_hop *hop = gathering->rules.list.count < PINS_MAX ? obtain_hop(pins, pin) : NULL;

    if (!hop) {
        pins->refused++;
        return;
    }

    struct rule rule = {
        .family = pin->destination.family,
        .priority = settings->rule_priority - 1,
        .table = FIB_FIRST_PIN_TABLE + (uint32_t)(hop - pins->hops.items),
        .mark = settings->mark,
        .mask = settings->mark,
        .from = pin->source.length ? pin->source : (struct prefix){.length = 0},
        .to = prefix_of_host(&pin->destination),
    };

    hop->used = true;
    rules_add(&gathering->rules, &rule);
}

/* Where sources overlap, all nodes must pick the same flow, or packets could loop. */
static int compare_rules(const void *a, const void *b)
{
    const struct rule *first = a, *second = b;
    int by_width = COMPARE(second->from.length, first->from.length);

    return by_width ? by_width : memcmp(first, second, sizeof(*first));
}

static void update_hops(struct pins *pins, struct fib *fib)
{
    FOR_EACH (hop, pins->hops) {
        if (hop->next_hop.family != FAMILY_NONE)
            fib_set_pin(fib, (unsigned)(hop - pins->hops.items), hop->iface, &hop->next_hop,
                        hop->used);
        if (!hop->used)
            hop->next_hop = (struct addr){0};
        hop->used = false;
    }
}

bool pins_update(struct pins *pins, const struct olsr *const engines[FAMILY_COUNT], struct fib *fib,
                 const struct config_kernel *settings)
{
    struct gathering gathering = {pins, fib, .settings = settings};
    struct rules *rules = &gathering.rules;

    if (!pins->stale)
        return false;
    pins->offered = pins->refused = 0;
    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (engines[i])
            olsr_each_pin(engines[i], take_pin, &gathering);
    ARRAY_SORT(rules->list, compare_rules);
    update_hops(pins, fib);

    size_t count = rules->list.count;
    bool changed = count != pins->rules.list.count ||
                   (count && memcmp(rules->list.items, pins->rules.list.items,
                                    count * sizeof(struct rule)) != 0);

    ARRAY_FREE(pins->rules.list);
    pins->rules = *rules;
    pins->stale = rules->short_of_memory;
    return changed;
}

void pins_free(struct pins *pins)
{
    ARRAY_FREE(pins->rules.list);
    ARRAY_FREE(pins->hops);
}
