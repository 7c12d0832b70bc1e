#include "steering.h"

struct planner {
    struct steering *steering;
    const struct steering_input *input;
    const struct steering_family *state;
    struct fib_tables tables;
    enum family family;
    struct rules *wanted;
    uint32_t priority, rank; /* of the next rule */
    uint32_t owner_priority; /* of the owner's rule that it stands before */
};

uint32_t steering_group_mark(uint32_t gateway_mark, enum traffic_class traffic, unsigned number)
{
    unsigned value = number | (traffic == CLASS_BEST_EFFORT ? 4 : 0);
    uint32_t mark = 0;

    for (uint32_t rest = gateway_mark; rest; rest &= rest - 1, value >>= 1)
        mark |= value & 1 ? rest & -rest : 0;
    return mark;
}

/* Marks */

static void note_conflict(struct steering *steering, enum conflict kind, const struct rule *rule)
{
    if (!steering->conflicts[kind].found)
        steering->conflicts[kind].priority = rule->priority;
    steering->conflicts[kind].found = true;
}

/* Whether the rule gives these bits a meaning, or would miss a packet that had no mark at all. */
static bool claims_bits(const struct mark_match *match, uint32_t bits)
{
    return match->mask & bits &&
           (match->value & match->mask & bits || !(match->value & match->mask));
}

static bool add_exempt(struct steering *steering, const struct mark_match *match)
{
    struct mark_match exact = {match->value & match->mask, match->mask};

    for (size_t i = 0; i < steering->exempt.count; i++)
        if (memcmp(&steering->exempt.items[i], &exact, sizeof(exact)) == 0)
            return true;
    return steering->exempt.count < STEERING_MAX_EXEMPT && ARRAY_PUSH(steering->exempt, exact);
}

static void plan_marks(struct steering *steering, const struct steering_input *input,
                       const struct rules *others)
{
    const struct config_kernel *kernel = &input->config->kernel;
    uint32_t mark = kernel->mark;
    uint32_t gateway_mark = kernel->gateway_mark & mark ? 0 : kernel->gateway_mark;

    FOR_EACH (rule, others->list) {
        const struct mark_match *match = &rule->selector.mark;

        if (!input->families[family_index(rule->family)].enabled)
            continue;
        if (claims_bits(match, gateway_mark))
            note_conflict(steering, CONFLICT_GATEWAY_MARK, rule);
        if (claims_bits(match, mark) ||
            (match->mask & (claims_bits(match, gateway_mark) ? mark : mark | gateway_mark) &&
             !add_exempt(steering, match)))
            note_conflict(steering, CONFLICT_MARK, rule);
    }
    FOR_EACH (match, *input->ipsec_marks)
        if (match->mask & (mark | gateway_mark) && !add_exempt(steering, match))
            note_conflict(steering, CONFLICT_MARK, &(struct rule){0});
    steering->mark = steering->conflicts[CONFLICT_MARK].found ? 0 : mark;
    steering->gateway_mark =
        !steering->mark || steering->conflicts[CONFLICT_GATEWAY_MARK].found ? 0 : gateway_mark;
}

/* Single rules */

static void add(struct planner *planner, struct rule rule)
{
    rule.family = (uint8_t)planner->family;
    rule.priority = planner->priority;
    rule.rank = rule.rank ? rule.rank : ++planner->rank;
    rules_add(planner->wanted, &rule);
}

static void add_lookup(struct planner *planner, uint32_t table, uint32_t min_length)
{
    add(planner, (struct rule){.action = FR_ACT_TO_TBL, .target = table, .min_length = min_length});
}

static void add_realtime(struct planner *planner, uint32_t table, uint32_t min_length)
{
    uint32_t mark = planner->steering->mark;

    if (mark)
        add(planner, (struct rule){.selector.mark = {mark, mark},
                                   .action = FR_ACT_TO_TBL,
                                   .target = table,
                                   .min_length = min_length});
}

static void add_goto(struct planner *planner, const struct selector *selector, uint32_t priority)
{
    add(planner, (struct rule){*selector, .action = FR_ACT_GOTO, .target = priority});
}

/* Pins and groups */

/* The pins whose destination has a route of at least this length. */
static void add_flows(struct planner *planner, uint32_t min_length, bool transit)
{
    const struct steering *steering = planner->steering;
    uint32_t began_best_effort = steering_group_mark(steering->gateway_mark, CLASS_BEST_EFFORT, 0);
    uint32_t first_rank = planner->rank + 1;

    FOR_EACH (pin, planner->input->pins->flows) {
        bool internet = pin->route.length == 0 || pin->route.uplink;
        bool usable =
            !pin->route.uplink || transit || (planner->state->bypass && pin->route.length == 0);
        struct rule rule = {
            .selector = {.to = prefix_of_host(&pin->destination),
                         .from = pin->source.length ? pin->source : (struct prefix){.length = 0},
                         .mark = {steering->mark,
                                  steering->mark | (internet ? began_best_effort : 0)}},
            .action = FR_ACT_TO_TBL,
            .target = pin->table,
            .rank = first_rank + 128 - pin->source.length, /* narrower sources first */
        };

        if (pin->destination.family == planner->family && steering->mark && usable &&
            pin->route.length >= min_length)
            add(planner, rule);
    }
    planner->rank = first_rank + 128;
}

static bool has_groups(const struct planner *planner)
{
    FOR_EACH (group, planner->input->pins->groups)
        if (group->family == planner->family && planner->steering->gateway_mark)
            return true;
    return false;
}

static void add_groups(struct planner *planner)
{
    uint32_t mask = planner->steering->gateway_mark;

    FOR_EACH (group, planner->input->pins->groups) {
        struct selector members = {
            .mark = {steering_group_mark(mask, group->traffic, group->number), mask}};

        if (group->family != planner->family || !mask)
            continue;
        if (group->table)
            add(planner, (struct rule){members, .action = FR_ACT_TO_TBL, .target = group->table});
        else if (planner->priority < planner->owner_priority)
            add_goto(planner, &members, planner->owner_priority);
    }
}

/* One such rule for what comes in by each mesh interface. */
static void add_for_relayed(struct planner *planner, struct rule rule)
{
    rule.rank = ++planner->rank;
    FOR_EACH (name, planner->input->ifaces) {
        snprintf(rule.selector.iface, sizeof(rule.selector.iface), "%s", *name);
        add(planner, rule);
    }
}

/* The node's own packets would not have entered the mesh, so this is for relayed ones alone. */
static void add_onward(struct planner *planner)
{
    uint32_t mark = planner->steering->mark;

    planner->steering->detour[family_index(planner->family)] = true;
    add_for_relayed(planner, (struct rule){.selector.mark = {mark, mark},
                                           .action = FR_ACT_TO_TBL,
                                           .target = fib_detour_table(planner->tables.realtime,
                                                                      CLASS_REALTIME)});
}

/* The mesh's default routes, from the tables that have them even if the main table does not. */
static void add_detour(struct planner *planner)
{
    planner->steering->detour[family_index(planner->family)] = true;
    add_realtime(planner, fib_detour_table(planner->tables.realtime, CLASS_REALTIME), 0);
    add_lookup(planner, fib_detour_table(planner->tables.realtime, CLASS_BEST_EFFORT), 0);
}

/* Blocks of rules */

/* Chooses a path for the packets that are about to be looked up in a table of the mesh's routes. */
static void add_mesh_paths(struct planner *planner, uint32_t table, uint32_t min_length,
                           uint32_t last_priority)
{
    bool bypass = planner->state->bypass && table == TABLE_MAIN;
    bool onward = planner->state->onward && planner->steering->mark;

    add_flows(planner, min_length, false);
    planner->priority = last_priority;
    if (min_length == 0 && (bypass || onward || has_groups(planner))) {
        add_realtime(planner, planner->tables.realtime, 1);
        add_lookup(planner, table, 1);
        add_groups(planner);
    }
    if (min_length == 0 && onward)
        add_onward(planner);
    if (min_length == 0 && bypass)
        add_detour(planner);
    else
        add_realtime(planner, planner->tables.realtime, min_length);
}

/* Sends what the node relays past an uplink that it does not offer. Its own networks may use it. */
static void add_transit_jumps(struct planner *planner, const struct rule *rule, uint32_t min_length)
{
    const struct config *config = planner->input->config;

    if (rule->target != TABLE_MAIN)
        add_lookup(planner, rule->target, min_length);
    for (const struct prefix *own = config->announce;
         own < config->announce + config->announce_count; own++) {
        if (own->addr.family != planner->family || !own->length)
            continue;
        add_goto(planner, &(struct selector){.from = *own}, rule->priority);
        add_goto(planner, &(struct selector){.to = *own}, rule->priority);
    }
    add_for_relayed(planner, (struct rule){.action = FR_ACT_GOTO, .target = PRIORITY_TRANSIT});
}

static void add_transit(struct planner *planner)
{
    uint32_t min_length =
        fib_table_use(planner->input->fib, planner->family, TABLE_MAIN).past_uplink;

    /* With the mesh's routes in tables of their own, only the owner's rules lead to those. */
    planner->priority = PRIORITY_END;
    add(planner, (struct rule){.action = FR_ACT_UNREACHABLE});
    planner->priority = PRIORITY_TRANSIT;
    if (planner->tables.best_effort == TABLE_MAIN) {
        add_flows(planner, planner->tables.defaults != TABLE_MAIN, true);
        add_realtime(planner, planner->tables.realtime, 1);
    }
    add_lookup(planner, TABLE_MAIN, min_length);
    if (planner->tables.defaults == TABLE_MAIN) {
        add_groups(planner);
        add_detour(planner);
    }
}

/* The owner's rules */

static bool is_for_all(const struct rule *rule)
{
    static const struct selector all;

    return memcmp(&rule->selector, &all, sizeof(all)) == 0;
}

/* The shortest prefix of the mesh that the rule can find; UINT32_MAX if it can find none. */
static uint32_t mesh_min_length(const struct planner *planner, const struct rule *rule)
{
    const struct fib_tables *tables = &planner->tables;
    struct addr anywhere = {.family = (uint8_t)planner->family};

    if (rule->target == tables->best_effort)
        return MAX(rule->min_length, tables->defaults != tables->best_effort);
    if (rule->target == tables->defaults && rule->min_length == 0 &&
        (fib_match(planner->input->fib, &anywhere, NULL).ours || rule->target == TABLE_MAIN))
        return 0;
    return UINT32_MAX;
}

/*
 * As `past_uplink`, if the rule would send relayed packets out of an uplink that is not on offer. A
 * rule that names the packets it is for is the owner's wish; `not fwmark` of a VPN names none.
 */
static uint32_t private_uplink(const struct planner *planner, const struct rule *rule)
{
    if (planner->state->offering || rule->min_length ||
        !(is_for_all(rule) || rule->selector.inverted))
        return 0;
    return fib_table_use(planner->input->fib, planner->family, rule->target).past_uplink;
}

/*
 * The rule after that of the main table, if routes of the owner's lie behind it. They served what
 * the main table did not, and the mesh's default route must not take that from them.
 */
static const struct rule *later_routes(const struct planner *planner, const struct rule *main,
                                       const struct rules *others)
{
    const struct fib *fib = planner->input->fib;
    const struct rule *end = others->list.items + others->list.count;

    if (planner->tables.defaults != TABLE_MAIN || main->target != TABLE_MAIN || main->min_length ||
        !is_for_all(main) || fib_table_use(fib, planner->family, TABLE_MAIN).has_default)
        return NULL;
    for (const struct rule *rule = main + 1; rule < end && rule->family == main->family; rule++)
        if (rule->action == FR_ACT_TO_TBL && rule->target != TABLE_MAIN &&
            fib_table_use(fib, planner->family, rule->target).has_routes)
            return main[1].priority > main->priority ? main + 1 : NULL;
    return NULL;
}

/* What stands directly before one rule of the owner's. `earliest` is the priority of the one
 * before. */
static void add_block(struct planner *planner, const struct rule *rule, uint32_t earliest,
                      const struct rule *later)
{
    uint32_t wish = planner->input->config->kernel.rule_priority;
    uint32_t last = MIN(MAX(wish, earliest), rule->priority - 1);
    uint32_t min_length = mesh_min_length(planner, rule),
             past_uplink = private_uplink(planner, rule);
    struct selector other_packets = rule->selector;

    /* Pins come and go, and with a priority of their own they do so without moving the rest. */
    planner->owner_priority = rule->priority;
    planner->priority = last > earliest ? last - 1 : last;
    other_packets.inverted = !other_packets.inverted;
    if (!is_for_all(rule))
        add_goto(planner, &other_packets, rule->priority);
    if (min_length != UINT32_MAX)
        add_mesh_paths(planner, rule->target, later ? 1 : min_length, last);
    if (past_uplink)
        add_transit_jumps(planner, rule, past_uplink);
    if (later) {
        add_lookup(planner, TABLE_MAIN, 1);
        add_goto(planner, &(struct selector){0}, later->priority);
        planner->priority = PRIORITY_LATE_DEFAULT;
        add_mesh_paths(planner, TABLE_MAIN, 0, PRIORITY_LATE_DEFAULT + 1);
        add_lookup(planner, TABLE_MAIN, 0);
    }

    /* The kernel ignores a `goto` without a target, and the owner may delete the rule at any time.
     */
    planner->priority = rule->priority;
    if (!is_for_all(rule))
        add(planner, (struct rule){.action = FR_ACT_NOP});
}

static void plan_family(struct planner *planner, const struct rules *others)
{
    uint32_t earliest = 0;
    unsigned blocks = 0;
    bool any = false, transit = false, main_passed = false;

    FOR_EACH (rule, others->list) {
        if (rule->family != planner->family)
            continue;

        bool looks_up =
            rule->action == FR_ACT_TO_TBL && !(main_passed && rule->target == TABLE_MAIN);

        if (looks_up && fib_owns_table(planner->tables.realtime, rule->target))
            note_conflict(planner->steering, CONFLICT_TABLE, rule);
        if (looks_up &&
            (mesh_min_length(planner, rule) != UINT32_MAX || private_uplink(planner, rule))) {
            if (rule->opaque || earliest == rule->priority || ++blocks > STEERING_MAX_BLOCKS) {
                note_conflict(planner->steering, CONFLICT_NO_ROOM, rule);
                planner->steering->crowded_out |= rule->target == planner->tables.best_effort &&
                                                  is_for_all(rule) && !rule->min_length;
            } else {
                add_block(planner, rule, earliest, later_routes(planner, rule, others));
                transit |= private_uplink(planner, rule) > 0;
            }
            main_passed |= rule->target == TABLE_MAIN && is_for_all(rule) && !rule->min_length;
        }
        earliest = rule->priority;
        any = true;
    }
    planner->steering->unsupported |= !any;
    if (transit)
        add_transit(planner);
}

void steering_plan(struct steering *steering, const struct steering_input *input,
                   const struct rules *others, struct rules *wanted)
{
    *steering = (struct steering){.exempt = steering->exempt};
    steering->exempt.count = 0;
    plan_marks(steering, input, others);
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        struct planner planner = {
            steering,
            input,
            &input->families[i],
            fib_tables_of(&input->config->kernel),
            family_at(i),
            .wanted = wanted,
        };

        if (planner.state->enabled)
            plan_family(&planner, others);
    }
}
