/* Takes packets apart, hands each message to its part of the engine, and floods. */
#include "engine.h"

/* What we forward of one originator. Beyond it messages are still read. */
#define FORWARD_GAP_MS 40
#define FORWARD_BURST  200

/* Messages from before our restart may still be on their way for this long. */
#define ECHO_HOLD_MS 5000
#define ECHO_WINDOW  4096

struct arrival {
    struct iface *iface;
    const struct addr *source;
    struct link *link; /* NULL until a HELLO has made one */
    uint16_t sequence;
    struct wire_frame frame;
    enum message_kind kind;
};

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
        return !speaks_qolsr(node) || node->in.kind == MESSAGE_GATEWAY;
    if (node->in.dialect != node->settings.dialect && node->in.kind == MESSAGE_HELLO)
        note_other_dialect(node, arrival, node->in.dialect);
    return node->in.dialect == node->settings.dialect;
}

/* A message under one of our addresses is an echo, or another node has that address. */
static void receive_own(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    uint16_t age = (uint16_t)(node->sequence - 1 - header->sequence);

    if (age >= MIN(node->counters.messages_originated, ECHO_WINDOW) &&
        node->now >= node->started_at + ECHO_HOLD_MS)
        warn_user(node, WARNING_DUPLICATE,
                  "duplicate address: another node also uses %s (heard via %s)",
                  addr_text(&header->originator).text, addr_text(arrival->source).text);
}

static void receive_hello(struct olsr *node, struct arrival *arrival)
{
    bool was_known = arrival->link != NULL;

    arrival->link = link_get(node, arrival->iface, arrival->source, &node->in.header.originator);
    if (!arrival->link)
        return;
    if (!was_known || !arrival->link->loss.started)
        loss_note_packet(node, arrival->link, arrival->sequence);
    hello_receive(node, arrival->link, &node->in);
}

static bool is_from_symmetric(const struct arrival *arrival)
{
    return arrival->link && arrival->link->neighbor->symmetric;
}

/* A message for the neighbours alone. */
static void receive_local(struct olsr *node, struct arrival *arrival)
{
    enum wire_verdict verdict;

    if (!decode(node, arrival, &verdict))
        return;
    if (arrival->kind == MESSAGE_HELLO)
        receive_hello(node, arrival);
    else if (arrival->kind == MESSAGE_CHECK && arrival->link)
        liveness_receive(node, arrival->link, &node->in);
    else if (arrival->kind == MESSAGE_SUMMARY && is_from_symmetric(arrival))
        summaries_receive(node, arrival->link, &node->in);
    else if (arrival->kind == MESSAGE_COPY && is_from_symmetric(arrival))
        summaries_receive_copy(node, &node->in);
    else if (arrival->kind == MESSAGE_NAMES && is_from_symmetric(arrival))
        names_receive(node, &node->in);
}

/* Returns whether the message is ours to forward, MPR or not. */
static bool process_flooded(struct olsr *node, struct originator *originator)
{
    const struct wire_message *message = &node->in;

    switch (message->kind) {
    case MESSAGE_NAMES:
        names_learn(node, originator, message);
        break;
    case MESSAGE_GATEWAY:
        gateway_receive(node, message);
        break;
    case MESSAGE_GATEWAY_REQUEST:
        gateway_receive_request(node, message);
        break;
    case MESSAGE_FLOW:
        return reservations_receive(node, message);
    default:
        topology_receive(node, originator, message);
        break;
    }
    return false;
}

/*
 * RFC 3626, 3.4.1 considers a message once for each interface that it arrives on. With one
 * interface that is its first arrival; with several we consider all, which forwards no less.
 */
static bool should_forward(const struct olsr *node, const struct arrival *arrival,
                           struct sighting sighting)
{
    return arrival->link->neighbor->mpr_selector && !(sighting.window->forwarded & sighting.bit) &&
           (sighting.first || arrival->iface->link_count < node->links.count);
}

static void receive_flooded(struct olsr *node, const struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    struct originator *originator =
        is_from_symmetric(arrival) ? originator_get(node, &header->originator) : NULL;
    enum wire_verdict verdict = WIRE_ACCEPT;

    if (!originator)
        return;

    struct sighting sighting = duplicates_note(originator, header->sequence, node->now);
    bool on_path =
        sighting.first && decode(node, arrival, &verdict) && process_flooded(node, originator);

    if (verdict == WIRE_REJECT)
        sighting.window->forwarded |= sighting.bit;
    if (header->ttl <= 1 || !(on_path || should_forward(node, arrival, sighting)))
        return;

    sighting.window->forwarded |= sighting.bit;
    if (rate_take(&originator->forwarding, FORWARD_GAP_MS, FORWARD_BURST, node->now))
        output_forward(node, &arrival->frame);
    else
        warn_refused(node, "to forward over 25 messages a second for one node");

    /* Until all its nodes have pinned a path, a packet on it may be sent back. */
    FOR_EACH_IFACE (iface, node)
        if (on_path)
            output_flush(node, iface);
}

static void receive_message(struct olsr *node, struct arrival *arrival)
{
    const struct wire_header *header = &arrival->frame.header;
    enum dialect dialect;

    arrival->kind = wire_classify(header->type, &dialect);

    /* olsrd reads a message whose TTL has run out, and so sends them; the RFC forbids it. */
    if (header->ttl == 0 && !speaks_olsrd(node))
        return;

    if (header->type == WIRE_SIGNATURE_TYPE)
        warn_user(
            node, WARNING_SIGNED,
            "key mismatch: %s on %s signs its packets, and authentication.key_file is not set here",
            addr_text(arrival->source).text, arrival->iface->info.name);
    else if (arrival->kind != MESSAGE_COPY && is_own_address(node, &header->originator))
        receive_own(node, arrival);
    else if (arrival->kind == MESSAGE_HELLO || arrival->kind == MESSAGE_CHECK ||
             arrival->kind == MESSAGE_SUMMARY || arrival->kind == MESSAGE_COPY ||
             (arrival->kind == MESSAGE_NAMES && dialect == DIALECT_QOLSR))
        receive_local(node, arrival);
    else
        receive_flooded(node, arrival);
}

void olsr_receive(struct olsr *node, unsigned iface, const struct addr *source,
                  const uint8_t *packet, size_t size, time_ms now)
{
    struct wire_packet reader;

    node->now = now;
    if (!iface_numbered(node, iface) || source->family != node->address.family)
        return;

    struct arrival arrival = {.iface = node->ifaces[iface], .source = source};

    if (wire_packet_open(&reader, node->address.family, packet, size)) {
        arrival.sequence = reader.sequence;
        arrival.link = link_find(node, arrival.iface, source);
    }
    if (!is_own_address(node, source)) {
        node->counters.packets_received++;
        node->counters.bytes_received += size;
    }

    /* The packets of an authentication handshake have no sequence number. */
    if (arrival.link && reader.rest_size && reader.rest[0] != WIRE_SIGNATURE_TYPE)
        loss_note_packet(node, arrival.link, arrival.sequence);
    while (wire_packet_next(&reader, &arrival.frame))
        receive_message(node, &arrival);
    if (reader.problem)
        note_malformed(node, &arrival, reader.problem);
}
