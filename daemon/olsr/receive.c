/* Takes packets apart, hands each message to its part of the engine, and floods. */
#include "node.h"

/* What we forward of one originator. Beyond it messages are still read. */
#define FORWARD_GAP_MS 40
#define FORWARD_BURST  200

/* Messages from before our restart may still be on their way for this long. */
#define ECHO_HOLD_MS 5000
#define ECHO_WINDOW  4096

/* Of the types that are the same in all dialects, ours does without the RFC's and olsrd's. */
#define FIRST_OWN_TYPE 220

static void note_malformed(struct olsr *node, const struct arrival *arrival, const char *problem)
{
    node->counters.malformed++;
    warn_user(node, WARNING_MALFORMED, "malformed packet from %s on %s: %s",
              addr_text(arrival->source).text, arrival->iface->info.name, problem);
}

static void note_other_dialect(struct olsr *node, const struct arrival *arrival,
                               enum dialect dialect)
{
    warn_user(
        node, WARNING_DIALECT,
        "%s on %s speaks the %s dialect, but this node speaks %s; to join it, set wire = \"%s\"",
        addr_text(arrival->source).text, arrival->iface->info.name, dialect_name(dialect),
        dialect_name(node->settings.dialect), dialect_name(dialect));
}

/* Decodes into `node->in`. False if there is nothing in it for us. */
static bool decode(struct olsr *node, const struct arrival *arrival, enum wire_verdict *verdict)
{
    const char *problem;

    *verdict = wire_decode(&arrival->frame, node->settings.dialect, &node->in, &problem);
    if (*verdict == WIRE_REJECT)
        note_malformed(node, arrival, problem);
    if (*verdict != WIRE_ACCEPT)
        return false;
    if (node->in.dialect == DIALECT_ANY)
        return !node->profile->native || node->in.header.type >= FIRST_OWN_TYPE;
    if (node->in.dialect != node->settings.dialect && node->in.kind == MESSAGE_HELLO)
        note_other_dialect(node, arrival, node->in.dialect);
    return node->in.dialect == node->settings.dialect;
}

/* A message under one of our addresses is an echo, or another node has that address. */
static void receive_own(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    uint16_t age = (uint16_t)(node->output.sequence - 1 - header->sequence);

    if (age >= MIN(node->counters.messages_originated, ECHO_WINDOW) &&
        node->now >= node->started_at + ECHO_HOLD_MS)
        warn_user(node, WARNING_DUPLICATE,
                  "duplicate address: another node also uses %s (heard via %s)",
                  addr_text(&header->originator).text, addr_text(arrival->source).text);
}

static void count_packet(struct olsr *node, const struct arrival *arrival)
{
    if (loss_note_packet(node, arrival->link, arrival->sequence))
        link_reconsider(node, arrival->link);
}

/* Each handler returns whether the extensions are to see the message too. */
static bool handle_hello(struct olsr *node, struct arrival *arrival)
{
    const struct wire_message *hello = arrival->message;
    struct link *link = link_get(node, arrival->iface, arrival->source, &hello->header.originator);

    arrival->link = link;
    if (!link)
        return false;
    if (!link->loss.started)
        count_packet(node, arrival);

    struct neighbor *neighbor = link->neighbor, before = *neighbor;
    bool was_symmetric = link->status == LINK_SYMMETRIC && link->lists_us;

    arrival->originator = neighbor->originator;
    hello_receive(node, link, hello);
    if (link->status != LINK_SYMMETRIC)
        return true;
    if (neighbor->mpr_selector != before.mpr_selector ||
        neighbor->qmpr_selector != before.qmpr_selector ||
        neighbor->relies_on_us != before.relies_on_us) {
        local_tc_note_selection(node, &before, neighbor);
        EXTENSIONS_CALL(node, selectors_changed, node);
    }
    summaries_compare(node, link, hello, !was_symmetric);
    return true;
}

static bool handle_topology(struct olsr *node, struct arrival *arrival)
{
    return topology_receive(node, arrival->originator, arrival->message);
}

static bool handle_check(struct olsr *node, struct arrival *arrival)
{
    liveness_receive(node, arrival->link, arrival->message);
    return true;
}

static bool handle_probe(struct olsr *node, struct arrival *arrival)
{
    probe_receive(node, arrival->link, arrival->message);
    return true;
}

static bool handle_summary(struct olsr *node, struct arrival *arrival)
{
    summaries_receive(node, arrival->link, arrival->message);
    return true;
}

static bool handle_copy(struct olsr *node, struct arrival *arrival)
{
    arrival->originator = summaries_receive_copy(node, arrival->link, arrival->message);
    return arrival->originator != NULL;
}

/* How far a kind of message goes, and whom we take it from. */
enum scope {
    FLOODED, /* from a symmetric neighbour (RFC 3626, 3.4.1); so are unknown types */
    FROM_ANYONE,
    FROM_LINK,
    FROM_SYMMETRIC,
};

static const struct dispatch {
    enum scope scope;
    bool (*handle)(struct olsr *node, struct arrival *arrival); /* NULL: for extensions alone */
} dispatch[MESSAGE_KINDS] = {
    [MESSAGE_HELLO] = {FROM_ANYONE, handle_hello},
    [MESSAGE_TC] = {FLOODED, handle_topology},
    [MESSAGE_MID] = {FLOODED, handle_topology},
    [MESSAGE_HNA] = {FLOODED, handle_topology},
    [MESSAGE_CHECK] = {FROM_LINK, handle_check},
    [MESSAGE_PROBE] = {FROM_LINK, handle_probe},
    [MESSAGE_SUMMARY] = {FROM_SYMMETRIC, handle_summary},
    [MESSAGE_COPY] = {FROM_SYMMETRIC, handle_copy},
    [MESSAGE_NAMES] = {FROM_SYMMETRIC, NULL}, /* olsrd's are flooded */
    [MESSAGE_GATEWAY] = {FLOODED, NULL},
    [MESSAGE_GATEWAY_REQUEST] = {FLOODED, NULL},
    [MESSAGE_FLOW] = {FLOODED, NULL},
    [MESSAGE_CHANNELS] = {FLOODED, NULL},
    [MESSAGE_SETTINGS] = {FROM_LINK, NULL},
    [MESSAGE_PATH] = {FROM_SYMMETRIC, NULL},
};

static bool is_in_scope(const struct arrival *arrival, enum scope scope)
{
    return scope == FROM_ANYONE ||
           (arrival->link && (scope == FROM_LINK || arrival->link->neighbor->symmetric));
}

/* Returns whether the message is ours to forward, MPR or not. */
static bool process(struct olsr *node, struct arrival *arrival)
{
    enum message_kind kind = arrival->message->kind;
    bool forward = false;

    if (dispatch[kind].handle && !dispatch[kind].handle(node, arrival))
        return false;
    for (const struct extension *const *row = node->extensions; *row; row++)
        if ((*row)->kinds & KIND(kind))
            forward |= (*row)->receive(node, arrival);
    return forward;
}

/*
 * RFC 3626, 3.4.1 considers a message once for each interface that it arrives on. With one
 * interface that is its first arrival; with several we consider all, which forwards no less.
 */
static bool should_forward(const struct olsr *node, const struct arrival *arrival,
                           struct sighting sighting)
{
    bool relay = arrival->link->neighbor->mpr_selector ||
                 (trigger_is_hurried(node) && node->settings.willingness != WILL_NEVER);

    return relay && !(sighting.window->forwarded & sighting.bit) &&
           (sighting.first || arrival->iface->link_count < node->links.count);
}

/* RFC 3626, 3.4, steps 3 and 4. */
static void receive_flooded(struct olsr *node, struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    struct originator *originator =
        is_in_scope(arrival, FLOODED)
            ? originator_get_vouched(node, &header->originator, VOUCH_NOBODY)
            : NULL;
    enum wire_verdict verdict = WIRE_ACCEPT;

    if (!originator)
        return;
    arrival->originator = originator;

    struct sighting sighting = duplicates_note(originator, header->sequence, node->now);
    bool on_path = sighting.first && decode(node, arrival, &verdict) && process(node, arrival);

    if (verdict == WIRE_REJECT)
        sighting.window->forwarded |= sighting.bit;
    if (header->ttl <= 1 || !(on_path || should_forward(node, arrival, sighting)))
        return;

    sighting.window->forwarded |= sighting.bit;
    if (rate_take(&originator->forwarding, FORWARD_GAP_MS, FORWARD_BURST, node->now))
        output_forward(node, &arrival->frame, arrival->iface);
    else
        warn_refused(node, "to forward over 25 messages a second for one node");

    /* Until all its nodes have pinned a path, a packet on it may be sent back. */
    if (on_path)
        output_flush(node, NULL);
}

static void receive_message(struct olsr *node, struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    enum dialect dialect;
    enum message_kind kind = wire_classify(header->type, &dialect);
    enum scope scope =
        kind == MESSAGE_NAMES && dialect != DIALECT_QOLSR ? FLOODED : dispatch[kind].scope;
    enum wire_verdict verdict;

    arrival->originator = NULL;
    if (header->ttl == 0 && (!node->profile->reads_ttl_zero || header->type == WIRE_SIGNATURE_TYPE))
        return;

    if (header->type == WIRE_SIGNATURE_TYPE)
        warn_user(
            node, WARNING_SIGNED,
            "key mismatch: %s on %s signs its packets, and authentication.key_file is not set here",
            addr_text(arrival->source).text, arrival->iface->info.name);
    else if (kind != MESSAGE_COPY && is_own_address(node, &header->originator))
        receive_own(node, arrival);
    else if (scope == FLOODED)
        receive_flooded(node, arrival);
    else if (decode(node, arrival, &verdict) && is_in_scope(arrival, scope))
        process(node, arrival);
}

void olsr_receive(struct olsr *node, unsigned iface, const struct addr *source,
                  const uint8_t *packet, size_t size, time_ms now)
{
    struct arrival arrival = {
        .iface = iface_numbered(node, iface), .source = source, .message = &node->in};
    struct wire_packet reader;

    node->now = now;
    if (!arrival.iface || source->family != node->address.family)
        return;
    packet = signing_check(node, arrival.iface, source, packet, &size);
    if (!packet)
        return;

    if (wire_packet_open(&reader, node->address.family, packet, size)) {
        arrival.sequence = reader.sequence;
        arrival.link = link_find(node, arrival.iface, source);
    }
    if (!is_own_address(node, source)) {
        node->counters.packets_received++;
        node->counters.bytes_received += size;
    }

    /* Unicast packets and those of an authentication handshake have no sequence number. */
    if (arrival.link && reader.rest_size && reader.rest[0] != WIRE_SIGNATURE_TYPE)
        count_packet(node, &arrival);
    output_set_replying(node, true);
    while (wire_packet_next(&reader, &arrival.frame))
        receive_message(node, &arrival);
    output_set_replying(node, false);
    if (reader.problem)
        note_malformed(node, &arrival, reader.problem);
}
