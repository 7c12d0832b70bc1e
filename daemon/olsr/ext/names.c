/*
 * Spreads hostnames with few repeats. A node tells its neighbours in HELLO, and its first QMPR
 * floods the name once, in the TC that brings the route. Whoever missed that asks its neighbours.
 * Beside olsrd, each node floods its own name from time to time instead.
 */
#include "daemon/olsr/engine.h"

#define REFRESH_MS 300000

#define FIRST_ASK_MS     400
#define MAX_ASK_GAP_MS   60000
#define MAX_ASKS         12
#define ANSWER_JITTER_MS 200

#define OLSRD_INTERVALS   6 /* of TC, between name messages */
#define OLSRD_VALIDITY_MS 1800000

static void schedule_telling(struct olsr *node)
{
    uint32_t gap_ms = speaks_qolsr(node) ? ANSWER_JITTER_MS : node->settings.trigger_interval_ms;

    if (node->names_tell_at - node->now > ANSWER_JITTER_MS + (time_ms)gap_ms)
        schedule(&node->names_tell_at,
                 soon(node, ANSWER_JITTER_MS) + MAX(node->name_rate.paid_at - node->now, 0));
}

static bool is_called(const struct originator_name *name, const char *text, size_t length)
{
    return name->text && strlen(name->text) == length && memcmp(name->text, text, length) == 0;
}

/* The host hears of names after the routes that go with them. */
static void note_change(struct olsr *node)
{
    node->names_dirty = node->names_unchecked = true;
    if (node->host.names_changed)
        routes_invalidate(node, CAUSE_NONE, NULL);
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
    if (originator->neighbor && names_owed(node, originator->neighbor))
        local_tc_trigger(node, URGENCY_NEWS);
}

static void hear_name(struct olsr *node, struct originator *originator, const char *text,
                      size_t length, enum message_kind kind)
{
    /* A neighbour's own word outranks a relay's, and an answer only fills a gap. */
    bool first_hand = kind == MESSAGE_HELLO || !speaks_qolsr(node);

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

void names_learn(struct olsr *node, struct originator *originator,
                 const struct wire_message *message)
{
    if (!node->settings.names)
        return;
    if (message->name_withdrawn && originator->name.text) {
        free(originator->name.text);
        originator->name = (struct originator_name){.asks = MAX_ASKS};
        note_change(node);
    }
    if (message->name[0])
        hear_name(node, originator, message->name, strlen(message->name), message->kind);
    if (message->kind == MESSAGE_NAMES)
        originator->keep_until =
            MAX(originator->keep_until, node->now + MIN(message->header.validity_ms, REFRESH_MS));
    else if (message->kind != MESSAGE_HELLO)
        hear_entries(node, message);
}

void names_receive(struct olsr *node, const struct wire_message *message)
{
    if (!node->settings.names)
        return;
    if (!message->query) {
        hear_entries(node, message);
        return;
    }
    FOR_EACH (entry, message->entries) {
        struct originator *originator = originator_find(node, &entry->addr);

        if (addr_equal(&entry->addr, &node->address)) {
            node->own_name_wanted = true;
            schedule_telling(node);
        } else if (originator) {
            originator->name.wanted = true;
            originator->name.asked_at = node->now;
            if (originator->name.text)
                schedule_telling(node);
        }
    }
}

bool names_owed(const struct olsr *node, const struct neighbor *neighbor)
{
    const struct originator_name *name = &neighbor->originator->name;

    return neighbor->relies_on_us && name->text && !name->flood_from &&
           node->settings.willingness != WILL_NEVER;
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

void names_sign(const struct olsr *node, struct wire_message *message)
{
    memcpy(message->name, node->settings.hostname, NAME_SIZE);
    message->name_withdrawn = !message->name[0] && node->own_name_news_until > node->now;
}

void names_attach(struct olsr *node, struct wire_message *message, bool all)
{
    if (!speaks_qolsr(node))
        return;
    if (message->kind == MESSAGE_TC && node->own_name_news_until > node->now)
        names_sign(node, message);
    else if (all)
        snprintf(message->name, NAME_SIZE, "%s", olsr_name_of(node, &message->header.originator));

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

void names_note_stranger(struct olsr *node)
{
    if (!node->settings.names || !speaks_qolsr(node))
        return;
    node->names_backoff_ms = FIRST_ASK_MS;
    if (node->names_ask_at - node->now > 2 * (time_ms)FIRST_ASK_MS)
        node->names_ask_at = MAX(node->now, node->local_tc.hold_until) + FIRST_ASK_MS +
                             random_below(&node->random, FIRST_ASK_MS);
}

void names_note_newcomer(struct olsr *node)
{
    if (!speaks_qolsr(node) && node->settings.hostname[0])
        schedule(&node->names_tell_at, MAX(node->name_rate.paid_at, node->now + FIRST_ASK_MS));
}

void names_note_own_change(struct olsr *node)
{
    note_change(node);
    FOR_EACH_IFACE (iface, node)
        iface->name_repeats = 4;
    if (node->now > node->started_at) {
        node->own_name_news_until = node->now + 2 * (time_ms)node->settings.tc_interval_ms;
        node->local_tc.stale = true;
    }
    if (!node->settings.names) {
        FOR_EACH_ORIGINATOR (originator, node) {
            free(originator->name.text);
            originator->name = (struct originator_name){0};
        }
    }
    names_note_newcomer(node);
}

static void ask(struct olsr *node)
{
    struct wire_message *query = output_begin(node, MESSAGE_NAMES, 1, 0);
    bool missing = false;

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
    node->names_ask_at = TIME_NEVER;
    if (missing) {
        node->names_backoff_ms = MIN(2 * node->names_backoff_ms, MAX_ASK_GAP_MS);
        node->names_ask_at = after_interval(node, node->names_backoff_ms);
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

    if (node->own_name_wanted)
        add_answer(message, &node->address, node->settings.hostname);
    node->own_name_wanted = false;
    FOR_EACH_ORIGINATOR (originator, node) {
        if (originator->name.wanted && originator->name.text) {
            add_answer(message, &originator->addr, originator->name.text);
            originator->name.wanted = false;
        }
    }
    if (!message->entries.count)
        return;
    rate_spend(&node->name_rate, ANSWER_JITTER_MS + 2 * (uint32_t)message->entries.count,
               node->now);
    output_send(node, NULL);
    FOR_EACH_IFACE (iface, node)
        output_flush(node, iface); /* before another neighbour answers as well */
}

static void flood_own_name(struct olsr *node)
{
    uint32_t interval_ms = node->settings.tc_interval_ms;
    struct wire_message *message = output_begin(node, MESSAGE_NAMES, FLOOD_TTL, OLSRD_VALIDITY_MS);

    if (!node->settings.hostname[0])
        return;
    memcpy(message->name, node->settings.hostname, NAME_SIZE);
    output_send(node, NULL);
    rate_spend(&node->name_rate, interval_ms, node->now);
    node->names_tell_at = after_interval(node, OLSRD_INTERVALS * interval_ms);
}

void names_run(struct olsr *node)
{
    if (take_timer(node, &node->names_ask_at) && speaks_qolsr(node) && node->settings.names)
        ask(node);
    if (!take_timer(node, &node->names_tell_at))
        return;
    if (speaks_qolsr(node))
        answer(node);
    else
        flood_own_name(node);
}
