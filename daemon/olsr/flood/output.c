/* Packs messages into packets, one being filled for each interface. */
#include "daemon/olsr/node.h"

/* The most that olsrd takes, and what Ethernet carries. */
#define MAX_IP_PACKET 1500
#define MIN_IP_PACKET 576

/* A flooded message must fit the smallest packet of IPv6 on any link, with room for a signature. */
#define MAX_FLOODED_SIZE 1120

/*
 * Waiting a little keeps neighbours from forwarding in step (RFC 3626, 3.5). When much is flooded,
 * waiting longer gathers it into fewer packets.
 */
#define FORWARD_JITTER_MS 20
#define PACKET_GAP_MS     60

/* Two steps of an advertised LQ. */
#define LQ_SLACK 50

/* Of messages. With the headers and signatures of small packets, and names, it is under 50 kB. */
#define MAX_REPLY_SIZE 30000

bool output_resize(struct olsr *node, struct iface *iface, uint32_t mtu)
{
    enum family family = node->address.family;
    size_t room = MIN(MAX(mtu, MIN_IP_PACKET), MAX_IP_PACKET) - (family == FAMILY_IPV6 ? 48U : 28U);
    uint8_t *packet =
        room == iface->output.capacity ? iface->output.packet : realloc(iface->output.packet, room);

    if (!packet)
        return false;
    iface->output.packet = packet;
    iface->output.capacity = room;
    iface->output.room = room - auth_overhead(&node->signing.keys, family);
    iface->output.size = WIRE_PACKET_HEADER_SIZE;
    return true;
}

/* Signs and counts a packet that is about to go. Returns its size, or 0 if it must not. */
static size_t finish(struct olsr *node, struct iface *iface, uint8_t *packet, size_t size)
{
    size = signing_sign(node, iface, packet, size);
    node->counters.packets_sent += size > 0;
    node->counters.bytes_sent += size;
    return size;
}

static void transmit(struct olsr *node, struct iface *iface, uint8_t *packet, size_t size)
{
    wire_seal_packet(packet, size, iface->output.sequence++);
    size = finish(node, iface, packet, size);
    if (size)
        node->host.send(node->host.context, iface->id, packet, size);
}

static void flush(struct olsr *node, struct iface *iface)
{
    iface->flush_at = TIME_NEVER;
    if (iface->output.size <= WIRE_PACKET_HEADER_SIZE)
        return;
    transmit(node, iface, iface->output.packet, iface->output.size);
    iface->output.size = WIRE_PACKET_HEADER_SIZE;
    iface->output.flushed_at = node->now;
}

void output_flush(struct olsr *node, struct iface *only)
{
    if (only)
        flush(node, only);
    else
        FOR_EACH_IFACE (iface, node)
            flush(node, iface);
}

/* Room for a message that fits an empty packet. */
static uint8_t *claim(struct olsr *node, struct iface *iface, size_t size)
{
    if (iface->output.size + size > iface->output.room)
        flush(node, iface);
    if (iface->flush_at == TIME_NEVER)
        iface->flush_at =
            soon(node, trigger_delay_ms(node, FORWARD_JITTER_MS)) +
            MAX(iface->output.flushed_at + trigger_delay_ms(node, PACKET_GAP_MS) - node->now, 0);
    iface->output.size += size;
    return iface->output.packet + iface->output.size - size;
}

void output_set_replying(struct olsr *node, bool replying)
{
    node->output.replying = replying;
    node->output.replied = 0;
}

bool output_is_spent(const struct olsr *node)
{
    return node->output.replying && node->output.replied >= MAX_REPLY_SIZE;
}

struct wire_message *output_begin(struct olsr *node, enum message_kind kind, uint8_t ttl,
                                  uint32_t validity_ms)
{
    node->output.message = (struct wire_message){
        .header = {.ttl = ttl, .validity_ms = validity_ms, .originator = node->address},
        .kind = kind,
        .dialect = node->settings.dialect,
        .entries = node->output.message.entries,
    };
    node->output.message.entries.count = 0;
    return &node->output.message;
}

/* How well a radio's broadcasts fare at its worst neighbour. The number breaks ties. */
static uint32_t reach_rank(const struct olsr *node, const struct iface *iface)
{
    uint32_t worst = UINT16_MAX;

    FOR_EACH_LINK (link, node)
        if (link->iface == iface && link->status == LINK_SYMMETRIC)
            worst = MIN(worst, (uint32_t)link->airtime.routing_idle_permille * link->reported_lq /
                                   LQ_PERFECT);
    return worst * OLSR_MAX_IFACES + iface->id;
}

/* Whether better radios reach all this one's neighbours about as surely. */
static bool is_redundant(const struct olsr *node, const struct iface *iface)
{
    if (node->ifaces.count < 2 || !iface_listens(iface) || !is_adaptive(node) ||
        trigger_is_hurried(node))
        return false;

    uint32_t rank = reach_rank(node, iface);

    FOR_EACH_LINK (link, node) {
        const struct link *other;
        bool covered = link->iface != iface || link->status != LINK_SYMMETRIC;

        LL_FOREACH (link->neighbor->links, other)
            covered = covered || (other->status == LINK_SYMMETRIC && iface_listens(other->iface) &&
                                  other->iface->info.settings.mode == IFACE_MESH &&
                                  other->reported_lq + LQ_SLACK >= link->reported_lq &&
                                  reach_rank(node, other->iface) > rank);
        if (!covered)
            return false;
    }
    return true;
}

static bool is_outlet(const struct olsr *node, const struct iface *iface, const struct iface *only)
{
    return only ? iface == only : iface->link_count > 0 && !is_redundant(node, iface);
}

/* Encodes the entries from `*next` on that fit. Returns the size, or 0 if none may go. */
static size_t encode_part(struct olsr *node, size_t *next, uint8_t *buffer, size_t room)
{
    struct wire_message *message = &node->output.message;

    if (output_is_spent(node))
        return 0;
    if (!*next)
        ARRAY_SORT(message->entries, wire_entry_compare);
    message->header.sequence = node->output.sequence;

    size_t size = wire_encode(message, next, buffer, room);

    if (!size) {
        warn_refused(node, "to send a message that fits no packet");
        return 0;
    }
    node->output.sequence++;
    node->output.replied += size;
    node->counters.messages_originated++;
    return size;
}

void output_send(struct olsr *node, struct iface *only)
{
    const struct wire_message *message = &node->output.message;
    uint8_t part[MAX_IP_PACKET];
    size_t room = message->header.ttl > 1 ? MAX_FLOODED_SIZE : sizeof(part);
    size_t next = 0, size;

    FOR_EACH_IFACE (iface, node)
        if (is_outlet(node, iface, only))
            room = MIN(room, iface->output.room - WIRE_PACKET_HEADER_SIZE);
    do {
        size = encode_part(node, &next, part, room);
        FOR_EACH_IFACE (iface, node)
            if (size && is_outlet(node, iface, only))
                memcpy(claim(node, iface, size), part, size);
    } while (size && next < message->entries.count);
}

size_t output_unicast_room(const struct olsr *node, const struct iface *iface)
{
    return iface->output.room - wire_unicast_header_size(node->address.family);
}

void output_send_to(struct olsr *node, const struct link *link, bool as_realtime)
{
    const struct olsr_host *host = &node->host;
    uint8_t packet[MAX_IP_PACKET];
    size_t start = wire_unicast_header_size(node->address.family), next = 0;

    do {
        size_t size =
            encode_part(node, &next, packet + start, output_unicast_room(node, link->iface));

        if (!size)
            return;
        size += start;
        wire_seal_unicast(packet, size, node->address.family);
        size = finish(node, link->iface, packet, size);
        if (!size)
            return;
        if (host->send_to)
            host->send_to(host->context, link->iface->id, &link->remote, packet, size, as_realtime);
        else
            host->send(host->context, link->iface->id, packet, size);
    } while (next < node->output.message.entries.count);
}

void output_resend(struct olsr *node, const struct link *link)
{
    /* The real-time queue's retries are spread over longer than a hidden sender's frame. */
    if (iface_listens(link->iface))
        output_send_to(node, link, true);
    else
        output_send(node, link->iface);
}

/* A message from a link with larger packets goes alone, for IP to fragment. */
static void forward_oversize(struct olsr *node, struct iface *iface, const struct wire_frame *frame)
{
    uint8_t packet[WIRE_PACKET_HEADER_SIZE + MAX_IP_PACKET + AUTH_MAX_OVERHEAD];

    if (frame->size > MAX_IP_PACKET) {
        warn_refused(node, "to forward a message of over 1,500 bytes");
        return;
    }
    wire_forward(frame, packet + WIRE_PACKET_HEADER_SIZE);
    transmit(node, iface, packet, WIRE_PACKET_HEADER_SIZE + frame->size);
}

void output_forward(struct olsr *node, const struct wire_frame *frame, const struct iface *from)
{
    if (output_is_spent(node))
        return;
    node->output.replied += frame->size;
    node->counters.messages_forwarded++;
    FOR_EACH_IFACE (iface, node) {
        enum iface_mode mode = iface->info.settings.mode;

        if (!is_outlet(node, iface, NULL) || mode == IFACE_SILENT ||
            (mode == IFACE_ETHER && iface == from))
            continue;
        if (WIRE_PACKET_HEADER_SIZE + frame->size > iface->output.room)
            forward_oversize(node, iface, frame);
        else
            wire_forward(frame, claim(node, iface, frame->size));
    }
}
