/*
 * Spreads hostnames with few repeats. A node tells its neighbours in HELLO, and its first QMPR
 * floods the name once, in the TC that brings the route. Whoever missed that asks its neighbours.
 * Beside olsrd, each node floods its own name from time to time instead.
 */
#include "daemon/olsr/node.h"

#define REFRESH_MS 300000

/* Besides those that greet a newcomer, one HELLO in so many carries our name. */
#define NAME_ODDS 64

#define FIRST_ASK_MS     400
#define MAX_ASK_GAP_MS   60000
#define MAX_ASKS         16
#define MAX_ANSWERS      128 /* at a time, which is up to 10 kB; the rest is asked for again */
#define ANSWER_JITTER_MS 200

#define DISAVOWALS       4
#define DISAVOWAL_GAP_MS 2000

#define OLSRD_INTERVALS   6 /* of TC, between name messages */
#define OLSRD_VALIDITY_MS 1800000

static void schedule_telling(struct olsr *node)
{
    uint32_t gap_ms = node->profile->native ? ANSWER_JITTER_MS : node->settings.trigger_interval_ms;

    if (node->timers[TIMER_NAMES_TELL] - node->now > ANSWER_JITTER_MS + (time_ms)gap_ms)
        timer_arm(node, TIMER_NAMES_TELL,
                  soon(node, ANSWER_JITTER_MS) + MAX(node->names.rate.paid_at - node->now, 0));
}

static bool is_called(const struct originator_name *name, const char *text, size_t length)
{
    return name->text && strlen(name->text) == length && memcmp(name->text, text, length) == 0;
}

/* The host hears of names after the routes that go with them. */
static void note_change(struct olsr *node)
{
    node->names.dirty = node->names.unchecked = true;
    if (node->host.names_changed)
        trigger_routes(node, CAUSE_NONE, NULL);
}

/* Whether it is for us to flood this neighbour's name, and the mesh has yet to hear it. */
static bool is_owed(const struct olsr *node, const struct neighbor *neighbor)
{
    const struct originator_name *name = &neighbor->originator->name;

    return neighbor->relies_on_us && name->text && !name->flood_from &&
           node->settings.willingness != WILL_NEVER;
}

static void set_name(struct olsr *node, struct originator *originator, const char *text,
                     size_t length)
{
    struct originator_name *name = &originator->name;
    char *copy = is_called(name, text, length) ? NULL : strndup(text, length);

    if (!copy)
        return;
    if (name->text)
        name->news_until = node->now + REFRESH_MS;
    free(name->text);
    name->text = copy;
    name->flood_from = 0;
    note_change(node);
    if (name->wanted)
        schedule_telling(node);
    if (originator->neighbor && is_owed(node, originator->neighbor))
        trigger_tc(node, URGENCY_NEWS);
}

static void hear_name(struct olsr *node, struct originator *originator, const char *text,
                      size_t length, enum message_kind kind)
{
    /* A neighbour's own word outranks a relay's, and an answer only fills a gap. */
    bool first_hand = kind == MESSAGE_HELLO || !node->profile->native;

    if (originator->own)
        return;
    if (first_hand || !originator->name.text || (kind != MESSAGE_NAMES && !originator->neighbor))
        set_name(node, originator, text, length);
    if (kind == MESSAGE_TC && is_called(&originator->name, text, length))
        originator->name.flood_from = node->now + REFRESH_MS;
    if (kind == MESSAGE_NAMES)
        originator->name.wanted = false;
}

static void hear_entries(struct olsr *node, const struct wire_message *message)
{
    FOR_EACH (entry, message->entries) {
        struct originator *originator =
            entry->name_length ? originator_find(node, &entry->addr) : NULL;

        if (originator)
            hear_name(node, originator, entry->name, entry->name_length, message->kind);
    }
}

static void learn(struct olsr *node, struct originator *originator,
                  const struct wire_message *message)
{
    if (!node->settings.names)
        return;
    if (message->name_withdrawn && originator->name.text) {
        free(originator->name.text);
        originator->name =
            (struct originator_name){.asks = MAX_ASKS, .news_until = node->now + REFRESH_MS};
        note_change(node);
    }
    if (message->name[0])
        hear_name(node, originator, message->name, strlen(message->name), message->kind);
    if (message->kind == MESSAGE_NAMES)
        originator_keep(originator, node->now + MIN(message->header.validity_ms, REFRESH_MS));
    else if (message->kind != MESSAGE_HELLO)
        hear_entries(node, message);
}

static void note_newcomer(struct olsr *node)
{
    if (!node->profile->native && node->settings.hostname[0])
        timer_arm(node, TIMER_NAMES_TELL, MAX(node->names.rate.paid_at, node->now + FIRST_ASK_MS));
}

static void forget(struct olsr *node, struct originator *originator)
{
    (void)node;
    free(originator->name.text);
    originator->name = (struct originator_name){0};
}

static void note_own_change(struct olsr *node)
{
    note_change(node);
    hello_greet(node, 4);
    if (node->now > node->started_at) {
        node->names.own_news_until = node->now + 2 * (time_ms)node->settings.tc_interval_ms;
        local_tc_outdate(node);
    }
    if (!node->settings.names)
        FOR_EACH_ORIGINATOR (originator, node)
            forget(node, originator);
    note_newcomer(node);

    /* A node that starts with names off may do so for a peer that cannot skip their message. */
    bool silent = node->profile->strict_peers && !node->settings.names && !node->links.count;

    node->names.disavowals = node->settings.hostname[0] || silent ? 0 : DISAVOWALS;
    if (node->names.disavowals && node->links.count)
        timer_arm(node, TIMER_NAMES_DISAVOW, node->now);
}

/*
 * An earlier run may have had a name. Beside olsrd we withdraw it regardless. Otherwise we ask our
 * neighbours what we are called, and flood a withdrawal only if they know.
 */
void names_disavow(struct olsr *node)
{
    bool native = node->profile->native;
    struct wire_message *message = output_begin(node, MESSAGE_NAMES, native ? 1 : FLOOD_TTL, 0);

    if (!node->names.disavowals)
        return;
    message->query = native;
    message->name_withdrawn = !native;
    if (!native || ARRAY_PUSH(message->entries, (struct wire_entry){.addr = node->address}))
        output_send(node, NULL);
    if (--node->names.disavowals)
        timer_set(node, TIMER_NAMES_DISAVOW, after_interval(node, DISAVOWAL_GAP_MS));
}

static void note_link(struct olsr *node, const struct link *link)
{
    if (node->names.disavowals && link->status == LINK_SYMMETRIC)
        timer_arm(node, TIMER_NAMES_DISAVOW, node->now + DISAVOWAL_GAP_MS / 2);
}

static void receive_list(struct olsr *node, const struct wire_message *message)
{
    FOR_EACH (entry, message->entries)
        if (entry->name_length && addr_equal(&entry->addr, &node->address) &&
            !node->settings.hostname[0] && node->names.own_news_until <= node->now) {
            note_own_change(node);
            trigger_hello(node, NULL);
            trigger_tc(node, URGENCY_NEWS);
        }
    if (!node->settings.names)
        return;
    if (!message->query) {
        hear_entries(node, message);
        return;
    }
    FOR_EACH (entry, message->entries) {
        struct originator *originator = originator_find(node, &entry->addr);

        if (addr_equal(&entry->addr, &node->address)) {
            node->names.own_wanted = true;
            schedule_telling(node);
        } else if (originator) {
            originator->name.wanted = true;
            originator->name.asked_at = node->now;
            if (originator->name.text)
                schedule_telling(node);
        }
    }
}

static bool is_due(const struct olsr *node, const struct originator *originator,
                   enum message_kind kind, bool all)
{
    const struct originator_name *name = &originator->name;

    /* A node with a TC of its own has its name in the copy of that. */
    if (kind == MESSAGE_COPY)
        return name->news_until > node->now || (all && !originator->tuples.count);
    return originator->neighbor && originator->neighbor->relies_on_us &&
           (name->flood_from <= node->now ||
            name->news_until - REFRESH_MS + 2 * (time_ms)node->settings.tc_interval_ms > node->now);
}

static void put_name(struct wire_entry *entry, const char *name)
{
    entry->name = name;
    entry->name_length = (uint8_t)strlen(name);
}

static void sign(const struct olsr *node, struct wire_message *message)
{
    memcpy(message->name, node->settings.hostname, NAME_SIZE);
    message->name_withdrawn = !message->name[0] && node->names.own_news_until > node->now;
}

static void attach(struct olsr *node, struct wire_message *message, bool all)
{
    if (message->kind == MESSAGE_HELLO && (all || !random_below(&node->random, NAME_ODDS)))
        sign(node, message);
    if (message->kind == MESSAGE_HELLO || !node->profile->native)
        return;

    const struct originator *other = originator_find(node, &message->header.originator);

    if (addr_equal(&message->header.originator, &node->address)) {
        if (all || node->names.own_news_until > node->now)
            sign(node, message);
    } else if (other && (all || other->name.news_until > node->now)) {
        snprintf(message->name, NAME_SIZE, "%s", other->name.text ? other->name.text : "");
        message->name_withdrawn = !other->name.text && other->name.news_until > node->now;
    }

    FOR_EACH (entry, message->entries) {
        struct originator *originator =
            entry->kind == ENTRY_LINK ? originator_find(node, &entry->addr) : NULL;

        if (!originator || !originator->name.text || !is_due(node, originator, message->kind, all))
            continue;
        put_name(entry, originator->name.text);
        if (message->kind == MESSAGE_TC)
            originator->name.flood_from = node->now + REFRESH_MS;
    }
}

static void note_in_reach(struct olsr *node, const struct originator *originator)
{
    if (originator->name.text || originator->name.asks || !node->settings.names ||
        !node->profile->native)
        return;
    node->names.backoff_ms = FIRST_ASK_MS;
    if (node->timers[TIMER_NAMES_ASK] - node->now > 2 * (time_ms)FIRST_ASK_MS)
        timer_set(node, TIMER_NAMES_ASK,
                  MAX(node->now, node->triggers.quiet_until) + FIRST_ASK_MS +
                      random_below(&node->random, FIRST_ASK_MS));
}

void names_ask(struct olsr *node)
{
    struct wire_message *query = output_begin(node, MESSAGE_NAMES, 1, 0);
    bool missing = false;

    if (!node->profile->native || !node->settings.names)
        return;
    reach_update(node, false);
    FOR_EACH_ORIGINATOR (originator, node) {
        if (!originator->reachable || originator->name.text || originator->name.asks >= MAX_ASKS)
            continue;
        missing = true;

        /* The answer to a neighbour's question may reach us too. */
        if (originator->name.wanted && node->now - originator->name.asked_at < FIRST_ASK_MS)
            continue;
        if (ARRAY_PUSH(query->entries, (struct wire_entry){.addr = originator->addr}))
            originator->name.asks++;
    }
    timer_set(node, TIMER_NAMES_ASK, TIME_NEVER);
    if (missing) {
        node->names.backoff_ms = MIN(node->names.backoff_ms * 3 / 2, MAX_ASK_GAP_MS);
        timer_set(node, TIMER_NAMES_ASK, after_interval(node, node->names.backoff_ms));
    }
    query->query = true;
    if (query->entries.count)
        output_send(node, NULL);
}

static void add_answer(struct wire_message *answer, const struct addr *addr, const char *name)
{
    struct wire_entry entry = {.addr = *addr};

    put_name(&entry, name);
    if (entry.name_length)
        (void)ARRAY_PUSH(answer->entries, entry); /* or the neighbour asks again */
}

static void answer(struct olsr *node)
{
    struct wire_message *message = output_begin(node, MESSAGE_NAMES, 1, 0);

    if (node->names.own_wanted)
        add_answer(message, &node->address, node->settings.hostname);
    node->names.own_wanted = false;
    FOR_EACH_ORIGINATOR (originator, node) {
        if (originator->name.wanted && originator->name.text) {
            if (message->entries.count < MAX_ANSWERS)
                add_answer(message, &originator->addr, originator->name.text);
            originator->name.wanted = false;
        }
    }
    if (!message->entries.count)
        return;
    rate_spend(&node->names.rate, ANSWER_JITTER_MS + 2 * (uint32_t)message->entries.count,
               node->now);
    output_send(node, NULL);
    output_flush(node, NULL); /* before another neighbour answers as well */
}

static void flood_own_name(struct olsr *node)
{
    uint32_t interval_ms = node->settings.tc_interval_ms;
    struct wire_message *message = output_begin(node, MESSAGE_NAMES, FLOOD_TTL, OLSRD_VALIDITY_MS);

    if (!node->settings.hostname[0])
        return;
    memcpy(message->name, node->settings.hostname, NAME_SIZE);
    output_send(node, NULL);
    rate_spend(&node->names.rate, interval_ms, node->now);
    timer_set(node, TIMER_NAMES_TELL, after_interval(node, OLSRD_INTERVALS * interval_ms));
}

void names_tell(struct olsr *node)
{
    if (node->profile->native)
        answer(node);
    else
        flood_own_name(node);
}

static bool receive(struct olsr *node, const struct arrival *arrival)
{
    if (arrival->originator)
        learn(node, arrival->originator, arrival->message);
    else
        receive_list(node, arrival->message);
    return false;
}

static bool any_owed(const struct olsr *node)
{
    FOR_EACH_NEIGHBOR (neighbor, node)
        if (is_owed(node, neighbor))
            return true;
    return false;
}

static void note_selectors(struct olsr *node)
{
    if (any_owed(node))
        trigger_tc(node, URGENCY_NEWS);
}

static void configure(struct olsr *node, const struct olsr_settings *old)
{
    if (strcmp(node->settings.hostname, old->hostname) != 0 || node->settings.names != old->names ||
        node->settings.dialect != old->dialect)
        note_own_change(node);
}

static void note_addresses(struct olsr *node, bool main_address)
{
    node->names.dirty = true;
    if (main_address)
        note_own_change(node);
}

static void tell_host(struct olsr *node, const struct spf *spf, bool destinations_changed)
{
    (void)spf;
    if (!node->host.route || !(node->names.dirty || destinations_changed))
        return;
    node->names.dirty = false;
    node->names.unchecked = true;
    if (node->host.names_changed)
        node->host.names_changed(node->host.context);
}

const struct extension names_extension = {
    .init = note_own_change,
    .configure = configure,
    .kinds = KIND(MESSAGE_NAMES) | KIND(MESSAGE_HELLO) | KIND(MESSAGE_TC) | KIND(MESSAGE_COPY),
    .receive = receive,
    .amend = attach,
    .needs_tc = any_owed,
    .routed = tell_host,
    .tidy = names_report_conflicts,
    .selectors_changed = note_selectors,
    .addresses_changed = note_addresses,
    .link_changed = note_link,
    .first_tc = note_newcomer,
    .in_reach = note_in_reach,
    .forget = forget,
};
