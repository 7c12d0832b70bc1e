/* Our own dialect: a few fixed bytes, then fields that a reader may skip. See docs/protocol.md. */
#include "dialect.h"
#include "qolsr/qos.h"

enum field_type {
    FIELD_PADDING,
    FIELD_NAME,
    FIELD_RANGE,
    FIELD_ADDRESSES,
    FIELD_STATUS,
    FIELD_QUALITY,
    FIELD_BANDWIDTH,
    FIELD_REVERSE,
    FIELD_NEIGHBOR_USE,
    FIELD_NAMES,
    FIELD_AIRTIME,
    FIELD_USE,
    FIELD_POLICY,
    FIELD_HANDOVER,
    FIELD_KIND,
    FIELD_ANSN,
    FIELD_DIGEST,
    FIELD_STAMP,
    FIELD_ECHO,
    FIELD_DELAY,
    FIELD_LOAD,
    FIELD_TYPES,
};

#define LONG_LENGTH   0x80
#define MAX_ADDRESSES 255
#define OWN_ADDRESSES 255 /* in place of the length of a flow's source prefix */

#define STATUS_LINK      0x03
#define STATUS_SYMMETRIC 0x04
#define STATUS_MPR       0x08
#define STATUS_QMPR      0x10

#define FLAG_ESTIMATING 0x01
#define FLAG_QUERY      0x01
#define FLAG_MESH_WIDE  0x01

/* Columns: one value for each address, or a single one for all. */

static void read_status(struct reader *in, struct wire_entry *entry)
{
    uint8_t bits = get_u8(in);

    entry->status = bits & STATUS_LINK;
    entry->symmetric = bits & STATUS_SYMMETRIC;
    entry->mpr = bits & STATUS_MPR;
    entry->qmpr = bits & STATUS_QMPR;
}

static void write_status(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->status | (entry->symmetric ? STATUS_SYMMETRIC : 0U) |
                    (entry->mpr ? STATUS_MPR : 0U) | (entry->qmpr ? STATUS_QMPR : 0U));
}

static void read_quality(struct reader *in, struct wire_entry *entry)
{
    entry->lq = get_u8(in);
    entry->nlq = get_u8(in);
}

static bool has_quality(const struct wire_entry *entry)
{
    return entry->lq != LQ_PERFECT || entry->nlq != LQ_PERFECT;
}

static void write_quality(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->lq);
    put_u8(out, entry->nlq);
}

static void read_bandwidth(struct reader *in, struct wire_entry *entry)
{
    entry->bandwidth_kbps = get_bandwidth(in);
    if (!entry->reverse_kbps)
        entry->reverse_kbps = entry->bandwidth_kbps;
}

static void write_bandwidth(struct writer *out, const struct wire_entry *entry)
{
    put_bandwidth(out, entry->bandwidth_kbps);
}

static void read_reverse(struct reader *in, struct wire_entry *entry)
{
    entry->reverse_kbps = get_bandwidth(in);
}

static bool has_reverse(const struct wire_entry *entry)
{
    return entry->reverse_kbps != entry->bandwidth_kbps;
}

static void write_reverse(struct writer *out, const struct wire_entry *entry)
{
    put_bandwidth(out, entry->reverse_kbps);
}

static void read_neighbor_use(struct reader *in, struct wire_entry *entry)
{
    entry->use_kbps = get_bandwidth(in);
    entry->realtime_use_kbps = get_bandwidth(in);
}

static bool has_neighbor_use(const struct wire_entry *entry)
{
    return entry->use_kbps != 0;
}

static void write_neighbor_use(struct writer *out, const struct wire_entry *entry)
{
    put_bandwidth(out, entry->use_kbps);
    put_bandwidth(out, entry->realtime_use_kbps);
}

static void read_kind(struct reader *in, struct wire_entry *entry)
{
    entry->kind = get_u8(in);
    entry->prefix_length = get_u8(in);
}

static bool has_kind(const struct wire_entry *entry)
{
    return entry->kind != ENTRY_LINK;
}

static void write_kind(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->kind);
    put_u8(out, entry->prefix_length);
}

static void read_ansn(struct reader *in, struct wire_entry *entry)
{
    entry->ansn = get_u16(in);
}

static void write_ansn(struct writer *out, const struct wire_entry *entry)
{
    put_u16(out, entry->ansn);
}

static void read_echo(struct reader *in, struct wire_entry *entry)
{
    entry->echo = get_u16(in);
}

static bool has_echo(const struct wire_entry *entry)
{
    return entry->echo != 0;
}

static void write_echo(struct writer *out, const struct wire_entry *entry)
{
    put_u16(out, entry->echo);
}

static void read_delay(struct reader *in, struct wire_entry *entry)
{
    entry->service.delay_tenths_ms = get_u16(in);
}

static bool has_delay(const struct wire_entry *entry)
{
    return entry->service.delay_tenths_ms != 0;
}

static void write_delay(struct writer *out, const struct wire_entry *entry)
{
    put_u16(out, entry->service.delay_tenths_ms);
}

static void read_load(struct reader *in, struct wire_entry *entry)
{
    entry->service.sharing = get_u8(in);
    entry->service.taken_percent = get_u8(in);
}

static bool has_load(const struct wire_entry *entry)
{
    return entry->service.sharing || entry->service.taken_percent;
}

static void write_load(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->service.sharing);
    put_u8(out, entry->service.taken_percent);
}

#define MAX_COLUMN_WIDTH 4

#define IN_HELLO   (1U << MESSAGE_HELLO)
#define IN_TC      (1U << MESSAGE_TC | 1U << MESSAGE_COPY)
#define IN_SUMMARY (1U << MESSAGE_SUMMARY)
#define IN_CHECK   (1U << MESSAGE_CHECK)
#define IN_FLOW    (1U << MESSAGE_FLOW)

static const struct column {
    enum field_type type;
    unsigned messages;
    size_t width;
    bool (*needed)(const struct wire_entry *entry); /* differs from the default; NULL: always */
    void (*read)(struct reader *in, struct wire_entry *entry);
    void (*write)(struct writer *out, const struct wire_entry *entry);
} columns[] = {
    {FIELD_STATUS, IN_HELLO, 1, NULL, read_status, write_status},
    {FIELD_QUALITY, IN_HELLO | IN_TC, 2, has_quality, read_quality, write_quality},
    {FIELD_BANDWIDTH, IN_HELLO | IN_TC, 2, NULL, read_bandwidth, write_bandwidth},
    {FIELD_REVERSE, IN_HELLO, 2, has_reverse, read_reverse, write_reverse},
    {FIELD_NEIGHBOR_USE, IN_HELLO, 4, has_neighbor_use, read_neighbor_use, write_neighbor_use},
    {FIELD_KIND, IN_TC, 2, has_kind, read_kind, write_kind},
    {FIELD_ANSN, IN_SUMMARY | IN_FLOW, 2, NULL, read_ansn, write_ansn},
    {FIELD_ECHO, IN_HELLO | IN_CHECK, 2, has_echo, read_echo, write_echo},
    {FIELD_DELAY, IN_HELLO | IN_TC, 2, has_delay, read_delay, write_delay},
    {FIELD_LOAD, IN_HELLO | IN_TC, 2, has_load, read_load, write_load},
};

/* Reading */

static const char *read_column(struct reader *in, struct wire_message *message,
                               const struct column *column)
{
    bool shared = in->left == column->width;

    if (!shared && in->left != column->width * message->entries.count)
        return "a column has neither one value nor one for each address";
    FOR_EACH (entry, message->entries) {
        struct reader again = *in;

        column->read(shared ? &again : in, entry);
    }
    return NULL;
}

static const char *read_addresses(struct reader *in, struct wire_message *message)
{
    struct wire_entry entry = {
        .addr.family = message->header.originator.family, .lq = LQ_PERFECT, .nlq = LQ_PERFECT};
    size_t size = family_size(entry.addr.family);
    size_t head = get_u8(in);

    if (head >= size)
        return "the addresses' common head is as long as an address";
    get_bytes(in, entry.addr.bytes, head);
    while (in->left) {
        if (message->entries.count == MAX_ADDRESSES)
            return "the message has more than 255 addresses";
        get_bytes(in, entry.addr.bytes + head, size - head);
        if (!ARRAY_PUSH(message->entries, entry))
            return OUT_OF_MEMORY;
    }
    return NULL;
}

static const char *read_names(struct reader *in, struct wire_message *message)
{
    while (in->left) {
        size_t index = get_u8(in);
        struct reader text = get_part(in, get_u8(in));

        if (index >= message->entries.count)
            return "a name belongs to an address that is not listed";
        if (name_is_valid((const char *)text.data, text.left)) {
            message->entries.items[index].name = (const char *)text.data;
            message->entries.items[index].name_length = (uint8_t)text.left;
        }
    }
    return NULL;
}

static uint16_t get_permille(struct reader *in)
{
    uint16_t permille = get_u16(in);

    return MIN(permille, PERMILLE);
}

static void read_airtime(struct reader *in, struct wire_airtime *airtime)
{
    airtime->present = true;
    airtime->idle_permille = airtime->routing_idle_permille = get_permille(in);
    airtime->capacity_kbps = get_bandwidth(in);
    if (in->left) {
        airtime->routing_idle_permille = get_permille(in);
        airtime->realtime_permille = get_permille(in);
    }
}

static void read_policy(struct reader *in, struct wire_policy *policy)
{
    policy->present = true;
    policy->realtime = get_u8(in);
    policy->best_effort = get_u8(in);
    policy->min_bandwidth_kbps = get_bandwidth(in);
    policy->max_etx_tenths = get_u16(in);
}

static void read_handover(struct reader *in, struct wire_message *message)
{
    enum family family = message->header.originator.family;
    struct wire_gateway offer = {0};

    offer.next_hop = get_addr(in, family);
    offer.gateway = get_addr(in, family);
    offer.serial = get_u16(in);
    offer.uplink_kbps = get_bandwidth(in);
    offer.validity_ms = get_u16(in) * 100U;
    if (message->gateway_count < WIRE_MAX_HANDOVERS)
        message->gateways[message->gateway_count++] = offer;
}

static const char *read_field(struct reader *in, struct wire_message *message, unsigned type)
{
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
        if (columns[i].type == type && columns[i].messages & 1U << message->kind)
            return read_column(in, message, &columns[i]);

    switch (type) {
    case FIELD_NAME:
        if (name_is_valid((const char *)in->data, in->left))
            get_bytes(in, message->name, in->left);
        break;
    case FIELD_RANGE:
        message->range_low = get_addr(in, message->header.originator.family);
        message->range_high = get_addr(in, message->header.originator.family);
        break;
    case FIELD_ADDRESSES:
        return read_addresses(in, message);
    case FIELD_NAMES:
        return read_names(in, message);
    case FIELD_AIRTIME:
        read_airtime(in, &message->airtime);
        break;
    case FIELD_USE:
        message->airtime.estimating = get_u8(in) & FLAG_ESTIMATING;
        message->airtime.use_kbps = get_bandwidth(in);
        message->airtime.realtime_use_kbps = get_bandwidth(in);
        break;
    case FIELD_POLICY:
        read_policy(in, &message->policy);
        break;
    case FIELD_HANDOVER:
        read_handover(in, message);
        break;
    case FIELD_STAMP:
        message->stamp = get_u16(in);
        break;
    case FIELD_DIGEST:
        message->digest = get_u32(in);
        break;
    default:
        break;
    }
    return NULL;
}

const char *qolsr_read_fields(struct reader *in, struct wire_message *message)
{
    uint32_t seen = 0;

    while (in->left) {
        unsigned type = get_u8(in);

        if (type == FIELD_PADDING)
            continue;

        /* Were fields to repeat at will, a small message could cost a pass per byte. */
        if (type < FIELD_TYPES && type != FIELD_HANDOVER) {
            if (seen & 1U << type)
                return "a field is repeated";
            seen |= 1U << type;
        }

        size_t length = get_u8(in);

        if (length & LONG_LENGTH)
            length = (length - LONG_LENGTH) << 8 | get_u8(in);

        struct reader value = get_part(in, length);
        const char *problem = read_field(&value, message, type);

        if (problem || value.overrun)
            return problem ? problem : "a field is too short for its type";
    }
    return NULL;
}

const char *qolsr_read_hello(struct reader *in, struct wire_message *message)
{
    message->interval_ms = get_time(in);
    message->willingness = get_u8(in);
    message_cover_all(message);
    return qolsr_read_fields(in, message);
}

const char *qolsr_read_tc(struct reader *in, struct wire_message *message)
{
    message->ansn = get_u16(in);
    message_cover_all(message);
    return qolsr_read_fields(in, message);
}

const char *qolsr_read_summary(struct reader *in, struct wire_message *message)
{
    message->target = get_addr(in, message->header.originator.family);
    message_cover_all(message);
    return qolsr_read_fields(in, message);
}

const char *qolsr_read_flow(struct reader *in, struct wire_message *message)
{
    enum family family = message->header.originator.family;
    struct wire_flow *flow = &message->flow;

    flow->serial = get_u16(in);
    flow->rate_kbps = get_bandwidth(in);
    flow->radio_kbps = get_bandwidth(in);
    flow->destination = get_addr(in, family);

    unsigned length = get_u8(in);

    if (length != OWN_ADDRESSES) {
        struct addr source = get_addr(in, family);

        if (length > 8 * family_size(family))
            return "a flow's source prefix is longer than an address";
        flow->source = prefix_around(&source, length);
    }
    return qolsr_read_fields(in, message);
}

const char *qolsr_read_list(struct reader *in, struct wire_message *message)
{
    message->query = get_u8(in) & FLAG_QUERY;
    return qolsr_read_fields(in, message);
}

const char *qolsr_read_gateway(struct reader *in, struct wire_message *message)
{
    struct wire_gateway offer = {.gateway = message->header.originator,
                                 .validity_ms = message->header.validity_ms};

    offer.mesh_wide = get_u8(in) & FLAG_MESH_WIDE;
    offer.serial = get_u16(in);
    offer.uplink_kbps = get_bandwidth(in);
    message->gateways[message->gateway_count++] = offer;
    return qolsr_read_fields(in, message);
}

/* Writing */

static void begin_field(struct writer *out, enum field_type type, size_t length)
{
    put_u8(out, type);
    if (length < LONG_LENGTH)
        put_u8(out, length);
    else
        put_u16(out, LONG_LENGTH << 8 | length);
}

static bool same_value(const struct column *column, const struct wire_entry *a,
                       const struct wire_entry *b)
{
    uint8_t bytes[2 * MAX_COLUMN_WIDTH] = {0};
    struct writer out = {bytes, sizeof(bytes), 0, false};

    column->write(&out, a);
    column->write(&out, b);
    return memcmp(bytes, bytes + column->width, column->width) == 0;
}

static void write_column(struct writer *out, const struct part *part, const struct column *column)
{
    bool needed = false, shared = true;

    for (size_t i = 0; i < part->count; i++) {
        needed |= !column->needed || column->needed(&part->entries[i]);
        shared = shared && same_value(column, &part->entries[0], &part->entries[i]);
    }
    if (!needed)
        return;

    size_t count = shared ? 1 : part->count;

    begin_field(out, column->type, count * column->width);
    for (size_t i = 0; i < count; i++)
        column->write(out, &part->entries[i]);
}

static void write_addresses(struct writer *out, const struct part *part)
{
    if (!part->count)
        return;

    const uint8_t *first = part->entries[0].addr.bytes;
    size_t size = family_size(part->entries[0].addr.family);
    size_t head = size - 1;

    for (size_t i = 1; i < part->count; i++)
        while (memcmp(first, part->entries[i].addr.bytes, head) != 0)
            head--;

    begin_field(out, FIELD_ADDRESSES, 1 + head + part->count * (size - head));
    put_u8(out, head);
    put_bytes(out, first, head);
    for (size_t i = 0; i < part->count; i++)
        put_bytes(out, part->entries[i].addr.bytes + head, size - head);
}

static void write_names(struct writer *out, const struct part *part)
{
    size_t length = 0;

    for (size_t i = 0; i < part->count; i++)
        length += part->entries[i].name_length ? 2U + part->entries[i].name_length : 0;
    if (length)
        begin_field(out, FIELD_NAMES, length);
    for (size_t i = 0; i < part->count; i++) {
        if (part->entries[i].name_length) {
            put_u8(out, i);
            put_u8(out, part->entries[i].name_length);
            put_bytes(out, part->entries[i].name, part->entries[i].name_length);
        }
    }
}

/* A part answers for the addresses after the previous part's last, up to its own last. */
static void write_range(struct writer *out, const struct part *part)
{
    struct wire_message whole = {.header = part->message->header};
    size_t size = family_size(whole.header.originator.family);

    message_cover_all(&whole);
    if (!part->first) {
        whole.range_low = part->entries[-1].addr;
        addr_increment(&whole.range_low);
    }
    if (!part->last)
        whole.range_high = part->entries[part->count - 1].addr;
    begin_field(out, FIELD_RANGE, 2 * size);
    put_addr(out, &whole.range_low);
    put_addr(out, &whole.range_high);
}

/* The fields of a sorted list that may be one part of several. */
static void write_links(struct writer *out, const struct part *part)
{
    const char *name = part->message->name;

    if (name[0] && part->first) {
        begin_field(out, FIELD_NAME, strlen(name));
        put_bytes(out, name, strlen(name));
    }
    if (part->message->stamp) {
        begin_field(out, FIELD_STAMP, 2);
        put_u16(out, part->message->stamp);
    }
    if (part->message->kind != MESSAGE_NAMES && (!part->first || !part->last))
        write_range(out, part);
    write_addresses(out, part);
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
        if (columns[i].messages & 1U << part->message->kind)
            write_column(out, part, &columns[i]);
    write_names(out, part);
}

static void write_airtime(struct writer *out, const struct wire_airtime *airtime)
{
    bool realtime =
        airtime->realtime_permille || airtime->routing_idle_permille != airtime->idle_permille;

    begin_field(out, FIELD_AIRTIME, realtime ? 8 : 4);
    put_u16(out, airtime->idle_permille);
    put_bandwidth(out, airtime->capacity_kbps);
    if (realtime) {
        put_u16(out, airtime->routing_idle_permille);
        put_u16(out, airtime->realtime_permille);
    }
    if (airtime->estimating || airtime->use_kbps) {
        begin_field(out, FIELD_USE, 5);
        put_u8(out, airtime->estimating ? FLAG_ESTIMATING : 0);
        put_bandwidth(out, airtime->use_kbps);
        put_bandwidth(out, airtime->realtime_use_kbps);
    }
}

static void write_policy(struct writer *out, const struct wire_policy *policy)
{
    begin_field(out, FIELD_POLICY, 6);
    put_u8(out, policy->realtime);
    put_u8(out, policy->best_effort);
    put_bandwidth(out, policy->min_bandwidth_kbps);
    put_u16(out, policy->max_etx_tenths);
}

static void write_handover(struct writer *out, const struct wire_gateway *offer)
{
    begin_field(out, FIELD_HANDOVER, 2 * family_size(offer->gateway.family) + 6);
    put_addr(out, &offer->next_hop);
    put_addr(out, &offer->gateway);
    put_u16(out, offer->serial);
    put_bandwidth(out, offer->uplink_kbps);
    put_u16(out, MIN(offer->validity_ms / 100, UINT16_MAX));
}

void qolsr_write_hello(struct writer *out, const struct part *part)
{
    const struct wire_message *message = part->message;

    put_time(out, message->interval_ms);
    put_u8(out, message->willingness);
    write_links(out, part);
    if (message->airtime.present)
        write_airtime(out, &message->airtime);
    if (message->policy.present)
        write_policy(out, &message->policy);
    for (size_t i = 0; i < message->gateway_count; i++)
        write_handover(out, &message->gateways[i]);
    if (message->digest && part->last) {
        begin_field(out, FIELD_DIGEST, 4);
        put_u32(out, message->digest);
    }
}

void qolsr_write_tc(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->ansn);
    write_links(out, part);
}

void qolsr_write_summary(struct writer *out, const struct part *part)
{
    put_addr(out, &part->message->target);
    write_links(out, part);
}

void qolsr_write_list(struct writer *out, const struct part *part)
{
    put_u8(out, part->message->query ? FLAG_QUERY : 0);
    write_links(out, part);
}

void qolsr_write_flow(struct writer *out, const struct part *part)
{
    const struct wire_flow *flow = &part->message->flow;

    put_u16(out, flow->serial);
    put_bandwidth(out, flow->rate_kbps);
    put_bandwidth(out, flow->radio_kbps);
    put_addr(out, &flow->destination);
    put_u8(out, flow->source.addr.family ? flow->source.length : OWN_ADDRESSES);
    if (flow->source.addr.family)
        put_addr(out, &flow->source.addr);
    write_links(out, part);
}

void qolsr_write_gateway(struct writer *out, const struct part *part)
{
    const struct wire_gateway *offer = &part->message->gateways[0];

    put_u8(out, offer->mesh_wide ? FLAG_MESH_WIDE : 0);
    put_u16(out, offer->serial);
    put_bandwidth(out, offer->uplink_kbps);
}

/* The header says all: who asks, and from how far. */
void qolsr_write_request(struct writer *out, const struct part *part)
{
    (void)out;
    (void)part;
}
