/* The messages about flows: FLOW, CHANNELS and PATH. */
#include "qolsr.h"

#define OWN_ADDRESSES 255 /* in place of the length of a flow's source prefix */

#define FIELD_PACKET  32
#define FIELD_CHANNEL 33
#define FIELD_PLACE   34
#define FIELD_RADIO   35

#define FLAG_LISTENS 0x01

#define FLAG_REPLY       0x01
#define FLAG_SETUP       0x02
#define FLAG_AS_REALTIME 0x04
#define FLAG_BROKEN      0x08
#define FLAG_BYPASSED    0x10

static void read_channel(struct reader *in, struct wire_entry *entry)
{
    entry->hop.channel_mhz = get_u16(in);
}

static bool has_channel(const struct wire_entry *entry)
{
    return entry->hop.channel_mhz != 0;
}

static void write_channel(struct writer *out, const struct wire_entry *entry)
{
    put_u16(out, entry->hop.channel_mhz);
}

static void read_place(struct reader *in, struct wire_entry *entry)
{
    entry->ansn = get_u8(in);
}

static void write_place(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, entry->ansn);
}

static const struct column channel_column = {
    .type = FIELD_CHANNEL, .width = 2, has_channel, read_channel, write_channel};

/* FLOW has the places in its ANSN column. */
static const struct column place_column = {
    .type = FIELD_PLACE, .width = 1, NULL, read_place, write_place};

static const char *read_flow_field(struct reader *in, struct wire_message *message, unsigned type)
{
    if (type == FIELD_PACKET)
        message->flow.packet_bytes = get_u16(in);
    else if (type == FIELD_CHANNEL)
        return qolsr_read_column(in, message, &channel_column);
    else if (type == FIELD_PLACE && message->kind == MESSAGE_PATH)
        return qolsr_read_column(in, message, &place_column);
    return NULL;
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
    return qolsr_read_fields_with(in, message, read_flow_field);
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
    qolsr_write_entries(out, part);
    qolsr_write_column(out, part, &channel_column);
    if (part->message->kind == MESSAGE_PATH)
        qolsr_write_column(out, part, &place_column);
    if (flow->packet_bytes) {
        begin_field(out, FIELD_PACKET, 2);
        put_u16(out, flow->packet_bytes);
    }
}

static uint8_t get_percent(struct reader *in)
{
    uint8_t percent = get_u8(in);

    return MIN(percent, 100);
}

static void read_radio(struct reader *in, struct wire_entry *entry)
{
    uint8_t below_zero = get_u8(in);

    entry->hop.signal_dbm = (int8_t)-MIN(below_zero, INT8_MAX);
    entry->hop.retry_percent = get_percent(in);
}

static bool has_radio(const struct wire_entry *entry)
{
    return entry->hop.signal_dbm || entry->hop.retry_percent;
}

static void write_radio(struct writer *out, const struct wire_entry *entry)
{
    put_u8(out, (uint8_t)-MIN(entry->hop.signal_dbm, 0));
    put_u8(out, entry->hop.retry_percent);
}

static const struct column radio_column = {
    .type = FIELD_RADIO, .width = 2, has_radio, read_radio, write_radio};

static const char *read_channels_field(struct reader *in, struct wire_message *message,
                                       unsigned type)
{
    return type == FIELD_RADIO ? qolsr_read_column(in, message, &radio_column) : NULL;
}

const char *qolsr_read_channels(struct reader *in, struct wire_message *message)
{
    struct wire_channels *channels = &message->channels;

    channels->listens = get_u8(in) & FLAG_LISTENS;
    channels->iface = get_u8(in);
    channels->frequency_mhz = get_u16(in);
    channels->busy_percent = get_percent(in);
    return qolsr_read_fields_with(in, message, read_channels_field);
}

void qolsr_write_channels(struct writer *out, const struct part *part)
{
    const struct wire_channels *channels = &part->message->channels;

    put_u8(out, channels->listens ? FLAG_LISTENS : 0);
    put_u8(out, channels->iface);
    put_u16(out, channels->frequency_mhz);
    put_u8(out, channels->busy_percent);
    qolsr_write_entries(out, part);
    qolsr_write_column(out, part, &radio_column);
}

const char *qolsr_read_path(struct reader *in, struct wire_message *message)
{
    struct wire_path *path = &message->path;
    uint8_t flags = get_u8(in);

    path->reply = flags & FLAG_REPLY;
    path->setup = flags & FLAG_SETUP;
    path->as_realtime = flags & FLAG_AS_REALTIME;
    path->broken = flags & FLAG_BROKEN;
    path->bypassed = flags & FLAG_BYPASSED;
    path->owner = get_addr(in, message->header.originator.family);
    path->stamp = get_u16(in);

    uint8_t count = get_u8(in);

    if (count > WIRE_MAX_PATH_REPORTS)
        return "a path has reports of more than 32 nodes";
    for (path->report_count = 0; path->report_count < count; path->report_count++) {
        struct wire_path_report *report = &path->reports[path->report_count];

        report->packets = get_u16(in);
        report->age = get_u8(in);
        report->loss_percent = get_percent(in);
    }
    if (path->setup)
        return qolsr_read_flow(in, message);
    message->flow.serial = get_u16(in);
    return qolsr_read_fields(in, message);
}

void qolsr_write_path(struct writer *out, const struct part *part)
{
    const struct wire_path *path = &part->message->path;

    put_u8(out, (path->reply ? FLAG_REPLY : 0U) | (path->setup ? FLAG_SETUP : 0U) |
                    (path->as_realtime ? FLAG_AS_REALTIME : 0U) |
                    (path->broken ? FLAG_BROKEN : 0U) | (path->bypassed ? FLAG_BYPASSED : 0U));
    put_addr(out, &path->owner);
    put_u16(out, path->stamp);
    put_u8(out, path->report_count);
    for (size_t i = 0; i < path->report_count; i++) {
        put_u16(out, path->reports[i].packets);
        put_u8(out, path->reports[i].age);
        put_u8(out, path->reports[i].loss_percent);
    }
    if (path->setup)
        qolsr_write_flow(out, part);
    else
        put_u16(out, part->message->flow.serial);
}
