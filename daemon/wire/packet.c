/* The packet and message headers of RFC 3626, and the table that gives each type to its dialect. */
#include "dialect.h"

#define MAX_PART_ENTRIES 255

static const struct message_type {
    uint8_t type;
    enum message_kind kind;
    enum dialect dialect;
    bool versioned; /* the body starts with QOLSR_WIRE_VERSION */
    read_body *read;
    write_body *write;
} message_types[] = {
    {221, MESSAGE_TC, DIALECT_QOLSR, true, qolsr_read_tc, qolsr_write_tc},
    {220, MESSAGE_HELLO, DIALECT_QOLSR, true, qolsr_read_hello, qolsr_write_hello},
    {222, MESSAGE_NAMES, DIALECT_QOLSR, true, qolsr_read_list, qolsr_write_list},
    {223, MESSAGE_GATEWAY, DIALECT_ANY, true, qolsr_read_gateway, qolsr_write_gateway},
    {224, MESSAGE_GATEWAY_REQUEST, DIALECT_QOLSR, true, qolsr_read_fields, qolsr_write_request},
    {225, MESSAGE_CHECK, DIALECT_QOLSR, true, qolsr_read_list, qolsr_write_list},
    {226, MESSAGE_SUMMARY, DIALECT_QOLSR, true, qolsr_read_summary, qolsr_write_summary},
    {227, MESSAGE_COPY, DIALECT_QOLSR, true, qolsr_read_tc, qolsr_write_tc},
    {228, MESSAGE_FLOW, DIALECT_QOLSR, true, qolsr_read_flow, qolsr_write_flow},
    {230, MESSAGE_CHANNELS, DIALECT_QOLSR, true, qolsr_read_channels, qolsr_write_channels},
    {231, MESSAGE_PATH, DIALECT_QOLSR, true, qolsr_read_path, qolsr_write_path},
    {232, MESSAGE_PROBE, DIALECT_ANY, true, qolsr_read_probe, qolsr_write_probe},
    {233, MESSAGE_SETTINGS, DIALECT_ANY, true, qolsr_read_settings, qolsr_write_settings},
    {1, MESSAGE_HELLO, DIALECT_RFC3626, false, rfc_read_hello, rfc_write_hello},
    {2, MESSAGE_TC, DIALECT_RFC3626, false, rfc_read_tc, rfc_write_tc},
    {3, MESSAGE_MID, DIALECT_ANY, false, rfc_read_mid, rfc_write_mid},
    {4, MESSAGE_HNA, DIALECT_ANY, false, rfc_read_hna, rfc_write_hna},
    {201, MESSAGE_HELLO, DIALECT_OLSRD, false, olsrd_read_hello, olsrd_write_hello},
    {202, MESSAGE_TC, DIALECT_OLSRD, false, olsrd_read_tc, olsrd_write_tc},
    {130, MESSAGE_NAMES, DIALECT_ANY, false, olsrd_read_names, olsrd_write_names},
};

const char *dialect_name(enum dialect dialect)
{
    static const char *const names[] = {"qolsr", "olsrd", "olsrd-ffeth", "rfc3626", "any"};

    return names[dialect];
}

const char *message_kind_name(enum message_kind kind)
{
    static const char *const names[MESSAGE_KINDS] = {
        "unknown", "HELLO",   "TC",   "MID",  "HNA",      "NAMES", "GATEWAY", "GATEWAY_REQUEST",
        "CHECK",   "SUMMARY", "COPY", "FLOW", "CHANNELS", "PATH",  "PROBE",   "SETTINGS",
    };

    return names[kind];
}

static const struct message_type *type_by_number(uint8_t type)
{
    for (size_t i = 0; i < ARRAY_SIZE(message_types); i++)
        if (message_types[i].type == type)
            return &message_types[i];
    return NULL;
}

static const struct message_type *type_by_kind(enum message_kind kind, enum dialect dialect)
{
    if (dialect == DIALECT_OLSRD_FFETH)
        dialect = DIALECT_OLSRD;
    for (size_t i = 0; i < ARRAY_SIZE(message_types); i++) {
        const struct message_type *type = &message_types[i];

        if (type->kind == kind && (type->dialect == dialect || type->dialect == DIALECT_ANY))
            return type;
    }
    return NULL;
}

static size_t header_size(enum family family)
{
    return 8 + family_size(family);
}

enum message_kind wire_classify(uint8_t type, enum dialect *dialect)
{
    const struct message_type *known = type_by_number(type);

    *dialect = known ? known->dialect : DIALECT_ANY;
    return known ? known->kind : MESSAGE_UNKNOWN;
}

void wire_message_free(struct wire_message *message)
{
    ARRAY_FREE(message->entries);
}

bool wire_packet_open(struct wire_packet *packet, enum family family, const uint8_t *data,
                      size_t size)
{
    struct reader in = {data, size, false};
    size_t length = get_u16(&in);

    *packet = (struct wire_packet){.family = family, .sequence = get_u16(&in)};
    if (in.overrun)
        packet->problem = "the packet is shorter than its header";
    else if (length != size)
        packet->problem = "the packet's length field differs from its size";
    packet->rest = in.data;
    packet->rest_size = packet->problem ? 0 : in.left;
    return !packet->problem;
}

bool wire_packet_next(struct wire_packet *packet, struct wire_frame *frame)
{
    struct reader in = {packet->rest, packet->rest_size, false};

    if (!in.left)
        return false;
    frame->data = in.data;
    frame->header.type = get_u8(&in);
    frame->header.validity_ms = get_time(&in);
    frame->size = get_u16(&in);
    frame->header.originator = get_addr(&in, packet->family);
    frame->header.ttl = get_u8(&in);
    frame->header.hops = get_u8(&in);
    frame->header.sequence = get_u16(&in);

    if (in.overrun || frame->size < header_size(packet->family))
        packet->problem = "a message is shorter than its header";
    else if (frame->size > packet->rest_size)
        packet->problem = "a message runs past the end of its packet";
    if (packet->problem)
        return false;
    packet->rest += frame->size;
    packet->rest_size -= frame->size;
    return true;
}

int wire_entry_compare(const void *left, const void *right)
{
    const struct wire_entry *a = left, *b = right;
    int order = addr_compare(&a->addr, &b->addr);

    return order ? order
                 : COMPARE(a->kind << 8 | a->prefix_length, b->kind << 8 | b->prefix_length);
}

/* The RFC's dialect lists addresses in any order; the engine merges sorted lists. */
static void sort_entries(struct wire_message *message)
{
    for (size_t i = 1; i < message->entries.count; i++) {
        if (wire_entry_compare(&message->entries.items[i - 1], &message->entries.items[i]) > 0) {
            ARRAY_SORT(message->entries, wire_entry_compare);
            return;
        }
    }
}

enum wire_verdict wire_decode(const struct wire_frame *frame, enum dialect expected,
                              struct wire_message *message, const char **problem)
{
    const struct message_type *type = type_by_number(frame->header.type);
    struct reader in = {frame->data, frame->size, false};

    *problem = NULL;
    *message = (struct wire_message){
        .header = frame->header, .dialect = DIALECT_ANY, .entries = message->entries};
    message->entries.count = 0;

    get_part(&in, header_size(frame->header.originator.family));
    if (!type || (type->versioned && get_u8(&in) != QOLSR_WIRE_VERSION && !in.overrun))
        return WIRE_IGNORE;

    message->kind = type->kind;
    message->dialect = type->dialect;
    if (type->dialect == DIALECT_OLSRD && expected == DIALECT_OLSRD_FFETH)
        message->dialect = expected;

    *problem = type->read(&in, message);
    if (in.overrun)
        *problem = "the message ends in the middle of a field";
    if (*problem)
        return WIRE_REJECT;
    sort_entries(message);
    return WIRE_ACCEPT;
}

/* The size of the message with `count` entries from `first`; 0 if it does not fit. */
static size_t write_part(const struct message_type *type, const struct wire_message *message,
                         size_t first, size_t count, struct writer out)
{
    const struct wire_header *header = &message->header;
    struct part part = {
        .message = message,
        .entries = count ? message->entries.items + first : NULL,
        .count = count,
        .first = first == 0,
        .last = first + count == message->entries.count,
    };

    put_u8(&out, type->type);
    put_time(&out, header->validity_ms);
    put_u16(&out, 0);
    put_addr(&out, &header->originator);
    put_u8(&out, header->ttl);
    put_u8(&out, header->hops);
    put_u16(&out, header->sequence);
    if (type->versioned)
        put_u8(&out, QOLSR_WIRE_VERSION);
    type->write(&out, &part);
    if (type->dialect != DIALECT_QOLSR)
        put_padding(&out);
    patch_u16(&out, 2, out.size);
    return out.overrun ? 0 : out.size;
}

/* Parallel links stay in one part, because a part replaces all that is known of its addresses. */
static size_t whole_addresses(const struct wire_message *message, size_t first, size_t count)
{
    const struct wire_entry *entries = message->entries.items + first;

    if (message->kind == MESSAGE_HNA)
        return count;
    while (count && first + count < message->entries.count &&
           addr_equal(&entries[count - 1].addr, &entries[count].addr))
        count--;
    return count;
}

size_t wire_encode(const struct wire_message *message, size_t *next, uint8_t *buffer, size_t room)
{
    const struct message_type *type = type_by_kind(message->kind, message->dialect);
    struct writer out = {buffer, MIN(room, UINT16_MAX), 0, false};
    size_t left = message->entries.count - *next;
    size_t size =
        type && left <= MAX_PART_ENTRIES ? write_part(type, message, *next, left, out) : 0;

    if (size || !type || !left) {
        *next += size ? left : 0;
        return size;
    }

    size_t fits = 0, too_many = MIN(left, MAX_PART_ENTRIES + 1);

    while (too_many - fits > 1) {
        size_t count = (fits + too_many) / 2;

        if (write_part(type, message, *next, count, out))
            fits = count;
        else
            too_many = count;
    }
    fits = whole_addresses(message, *next, fits);
    size = fits ? write_part(type, message, *next, fits, out) : 0;
    *next += size ? fits : 0;
    return size;
}

void wire_forward(const struct wire_frame *frame, uint8_t *buffer)
{
    size_t ttl_offset = header_size(frame->header.originator.family) - 4;

    memcpy(buffer, frame->data, frame->size);
    buffer[ttl_offset] = (uint8_t)(frame->header.ttl - 1);
    buffer[ttl_offset + 1] = (uint8_t)MIN(frame->header.hops + 1, UINT8_MAX);
}

void wire_seal_packet(uint8_t *packet, size_t size, uint16_t sequence)
{
    struct writer out = {packet, size, 0, false};

    put_u16(&out, size);
    put_u16(&out, sequence);
}

size_t wire_unicast_header_size(enum family family)
{
    return WIRE_PACKET_HEADER_SIZE + header_size(family);
}

void wire_seal_unicast(uint8_t *packet, size_t size, enum family family)
{
    struct writer out = {packet, size, WIRE_PACKET_HEADER_SIZE, false};

    memset(packet, 0, wire_unicast_header_size(family));
    wire_seal_packet(packet, size, 0);
    put_u8(&out, WIRE_SIGNATURE_TYPE);
    put_u8(&out, 0);
    put_u16(&out, header_size(family));
}
