/* The fields that hold one value for each address, or a single one for all. */
#include "qolsr.h"
#include "qolsr/qos.h"

#define STATUS_LINK      0x03
#define STATUS_SYMMETRIC 0x04
#define STATUS_MPR       0x08
#define STATUS_QMPR      0x10
#define STATUS_REVISED   0x20

static void read_status(struct reader *in, struct wire_entry *entry)
{
    uint8_t bits = get_u8(in);

    entry->status = bits & STATUS_LINK;
    entry->symmetric = bits & STATUS_SYMMETRIC;
    entry->mpr = bits & STATUS_MPR;
    entry->qmpr = bits & STATUS_QMPR;
    entry->revised = bits & STATUS_REVISED;
}

static void write_status(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->status | (entry->symmetric ? STATUS_SYMMETRIC : 0U) |
                    (entry->mpr ? STATUS_MPR : 0U) | (entry->qmpr ? STATUS_QMPR : 0U) |
                    (entry->revised ? STATUS_REVISED : 0U));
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

#define IN_HELLO   (1U << MESSAGE_HELLO)
#define IN_TC      (1U << MESSAGE_TC | 1U << MESSAGE_COPY)
#define IN_SUMMARY (1U << MESSAGE_SUMMARY)
#define IN_CHECK   (1U << MESSAGE_CHECK)
#define IN_LINKS   (IN_HELLO | IN_TC | 1U << MESSAGE_CHANNELS)
#define IN_FLOW    (1U << MESSAGE_FLOW)

static const struct column columns[] = {
    {FIELD_STATUS, IN_HELLO, 1, NULL, read_status, write_status},
    {FIELD_QUALITY, IN_LINKS, 2, has_quality, read_quality, write_quality},
    {FIELD_BANDWIDTH, IN_LINKS, 2, NULL, read_bandwidth, write_bandwidth},
    {FIELD_REVERSE, IN_HELLO, 2, has_reverse, read_reverse, write_reverse},
    {FIELD_NEIGHBOR_USE, IN_HELLO, 4, has_neighbor_use, read_neighbor_use, write_neighbor_use},
    {FIELD_KIND, IN_TC, 2, has_kind, read_kind, write_kind},
    {FIELD_ANSN, IN_SUMMARY | IN_FLOW, 2, NULL, read_ansn, write_ansn},
    {FIELD_ECHO, IN_HELLO | IN_CHECK, 2, has_echo, read_echo, write_echo},
    {FIELD_DELAY, IN_LINKS, 2, has_delay, read_delay, write_delay},
    {FIELD_LOAD, IN_LINKS, 2, has_load, read_load, write_load},
};

const char *qolsr_read_column(struct reader *in, struct wire_message *message,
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

const char *qolsr_read_shared_column(struct reader *in, struct wire_message *message, unsigned type)
{
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
        if (columns[i].type == type && columns[i].messages & 1U << message->kind)
            return qolsr_read_column(in, message, &columns[i]);
    return NULL;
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

void qolsr_write_column(struct writer *out, const struct part *part, const struct column *column)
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

void qolsr_write_columns(struct writer *out, const struct part *part)
{
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
        if (columns[i].messages & 1U << part->message->kind)
            qolsr_write_column(out, part, &columns[i]);
}
