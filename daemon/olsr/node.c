/* A node's life: creation, settings, interfaces and timers. */
#include "node.h"

static const struct extension *const extensions[] = {&gateway_extension, &flow_extension,
                                                     &names_extension, &agreement_extension, NULL};

static void (*const timer_handlers[TIMER_COUNT])(struct olsr *node) = {
    [TIMER_LINKS] = links_run,
    [TIMER_PROBE] = probe_run,
    [TIMER_EXPIRY] = topology_expire,
    [TIMER_RELAYS] = relays_select,
    [TIMER_OFFER] = gateway_run,
    [TIMER_TC_REPEAT] = local_tc_repeat,
    [TIMER_TC_COMMIT] = local_tc_commit,
    [TIMER_WITHDRAWAL] = local_tc_withdraw,
    [TIMER_ROUTES] = routes_run,
    [TIMER_FLOWS] = flows_run,
    [TIMER_SUMMARY] = summaries_run,
    [TIMER_DISCOVERY] = discovery_run,
    [TIMER_NAMES_ASK] = names_ask,
    [TIMER_NAMES_TELL] = names_tell,
    [TIMER_NAMES_DISAVOW] = names_disavow,
    [TIMER_POLICY] = agreement_run,
};

struct olsr *olsr_create(const struct olsr_settings *settings, const struct addr *address,
                         const struct olsr_host *host, uint64_t seed, time_ms now)
{
    struct olsr *node = calloc(1, sizeof(*node));

    if (!node)
        return NULL;
    node->address = *address;
    if (!settings_adopt(node, settings)) {
        settings_free(node);
        free(node);
        return NULL;
    }
    node->host = *host;
    node->extensions = extensions;
    node->now = node->started_at = now;
    node->random = seed;
    node->originators.hash_key = random_next(&node->random);
    node->output.sequence = (uint16_t)random_next(&node->random);
    for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
        timer_set(node, timer, TIME_NEVER);

    triggers_init(node);
    local_tc_init(node);
    EXTENSIONS_CALL(node, init, node);
    return node;
}

static void forget_mesh(struct olsr *node)
{
    links_remove(node, NULL);
    FOR_EACH_ORIGINATOR (originator, node)
        topology_forget(node, originator);
}

void olsr_destroy(struct olsr *node)
{
    if (!node)
        return;
    node->host = (struct olsr_host){0};
    forget_mesh(node);
    EXTENSIONS_CALL(node, free, node);
    links_free(node);
    originators_free(node);
    while (node->ifaces.count)
        iface_free(node, node->ifaces.items[0]);
    settings_free(node);
    signing_free(node);
    ARRAY_FREE(node->ifaces);
    local_tc_free(node);
    ARRAY_FREE(node->routes);
    ARRAY_FREE(node->tuples.merged);
    wire_message_free(&node->in);
    wire_message_free(&node->output.message);
    free(node);
}

void olsr_leave(struct olsr *node, time_ms now)
{
    node->now = now;
    EXTENSIONS_CALL(node, leave, node);
    local_tc_leave(node);
    FOR_EACH_LINK (link, node)
        link_break(node, link);
    FOR_EACH_IFACE (iface, node)
        hello_send(node, iface);
}

/* Has everything that we say of ourselves looked at again. */
static void reconsider(struct olsr *node)
{
    trigger_hello(node, NULL);
    trigger_relays(node);
    trigger_tc(node, URGENCY_BANDWIDTH);
    reach_invalidate(node);
    topology_changed(node, CAUSE_SETTINGS, NULL);
}

void olsr_configure(struct olsr *node, const struct olsr_settings *settings, time_ms now)
{
    struct olsr_settings old = node->settings;

    node->now = now;
    if (settings->dialect != old.dialect) {
        olsr_leave(node, now);
        forget_mesh(node);
    }
    if (!settings_adopt(node, settings)) {
        warn_refused(node, "the new settings");
        return;
    }
    if (settings->bandwidth_change_percent != old.bandwidth_change_percent)
        links_unsettle(node);
    local_tc_configure(node, &old);
    reconsider(node);
    EXTENSIONS_CALL(node, configure, node, &old);
}

void olsr_set_keys(struct olsr *node, const struct auth_keys *keys, bool accept_unsigned,
                   time_ms now)
{
    node->now = now;
    output_flush(node, NULL);
    signing_set_keys(node, keys, accept_unsigned);
    FOR_EACH_IFACE (iface, node)
        output_resize(node, iface, iface->info.mtu);
}

void olsr_set_steering(struct olsr *node, bool able, time_ms now)
{
    node->now = now;
    if (node->cannot_steer == able)
        trigger_tc(node, URGENCY_LOSS);
    node->cannot_steer = !able;
}

static void addresses_changed(struct olsr *node, bool main_address)
{
    originators_mark_own(node);
    EXTENSIONS_CALL(node, addresses_changed, node, main_address);
    reconsider(node);
}

void olsr_set_address(struct olsr *node, const struct addr *address, time_ms now)
{
    node->now = now;
    if (address->family != node->address.family || addr_equal(address, &node->address))
        return;
    node->address = *address;
    local_tc_outdate(node);
    addresses_changed(node, true);
}

static bool same_settings(const struct olsr_iface_settings *a, const struct olsr_iface_settings *b)
{
    bool same = a->hello_interval_ms == b->hello_interval_ms &&
                a->hello_validity_ms == b->hello_validity_ms && a->mode == b->mode &&
                a->lq_multiplier_count == b->lq_multiplier_count;

    for (size_t i = 0; same && i < a->lq_multiplier_count; i++)
        same = a->lq_multipliers[i].milli == b->lq_multipliers[i].milli &&
               addr_equal(&a->lq_multipliers[i].neighbor, &b->lq_multipliers[i].neighbor);
    return same;
}

bool olsr_iface_up(struct olsr *node, unsigned id, const struct olsr_iface_info *info, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);

    node->now = now;
    if (id >= OLSR_MAX_IFACES || info->addr.family != node->address.family)
        return false;
    if (!iface)
        iface = iface_create(node, id);
    if (!iface)
        return false;
    if (iface->info.mtu != info->mtu || !iface->output.packet) {
        output_flush(node, iface);
        if (!output_resize(node, iface, info->mtu)) {
            olsr_iface_down(node, id, now);
            return false;
        }
    }

    bool moved = !addr_equal(&iface->info.addr, &info->addr);
    bool reset = !same_settings(&iface->info.settings, &info->settings);

    iface->info = *info;
    if (moved) {
        signing_reset(iface);
        links_remove(node, iface);
        iface_measure(node, iface);
        addresses_changed(node, false);
    } else if (reset) {
        reconsider(node);
    }
    return true;
}

void olsr_iface_down(struct olsr *node, unsigned id, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);

    node->now = now;
    if (!iface)
        return;
    links_remove(node, iface);
    iface_free(node, iface);
    addresses_changed(node, false);
}

void olsr_sample(struct olsr *node, unsigned id, const struct probe_sample *sample, time_ms now)
{
    struct iface *iface = iface_numbered(node, id);

    node->now = now;
    if (!iface)
        return;
    iface->medium.sample = *sample;
    FOR_EACH_LINK (link, node) {
        if (link->iface != iface)
            continue;

        struct probe_link before = link->radio;

        link_ask_radio(node, link);
        liveness_note_radio(node, link, &before);
    }
    probe_note_sample(node, iface);
    iface_measure(node, iface);
    EXTENSIONS_CALL(node, sampled, node, iface);
}

time_ms olsr_deadline(const struct olsr *node)
{
    time_ms deadline = TIME_NEVER;

    for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
        schedule(&deadline, node->timers[timer]);
    FOR_EACH_IFACE (iface, node)
        schedule(&deadline, MIN(iface->hello_at, iface->flush_at));
    return MAX(deadline, node->now);
}

void olsr_run(struct olsr *node, time_ms now)
{
    node->now = now;
    for (enum timer timer = 0; timer < TIMER_COUNT; timer++)
        if (take_timer(node, &node->timers[timer]))
            timer_handlers[timer](node);
    FOR_EACH_IFACE (iface, node) {
        if (iface->hello_at <= now)
            hello_send(node, iface);
        if (iface->flush_at <= now)
            output_flush(node, iface);
    }
    topology_tidy(node);
}
