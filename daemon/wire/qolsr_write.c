/* Writing our own dialect. */
#include "qolsr.h"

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
void qolsr_write_entries(struct writer *out, const struct part *part)
{
    const char *name = part->message->name;

    if ((name[0] || part->message->name_withdrawn) && part->first) {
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
    qolsr_write_columns(out, part);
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
    qolsr_write_entries(out, part);
    if (message->airtime.present)
        write_airtime(out, &message->airtime);
    if (message->policy.present)
        write_policy(out, &message->policy);
    for (size_t i = 0; i < message->gateway_count; i++)
        write_handover(out, &message->gateways[i]);
    if (message->digest && part->last) {
        begin_field(out, FIELD_DIGEST, 6);
        put_u32(out, message->digest);
        put_u16(out, message->tc_count);
    }
}

void qolsr_write_tc(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->ansn);
    qolsr_write_entries(out, part);
    if (part->message->kind == MESSAGE_COPY) {
        begin_field(out, FIELD_COPY, 3);
        put_u16(out, MIN(part->message->header.validity_ms / 1000, UINT16_MAX));
        put_u8(out, part->message->abridged ? FLAG_ABRIDGED : 0);
    }
}

void qolsr_write_summary(struct writer *out, const struct part *part)
{
    put_addr(out, &part->message->target);
    qolsr_write_entries(out, part);
}

void qolsr_write_list(struct writer *out, const struct part *part)
{
    static const uint8_t paths[] = {
        [CHECK_UNICAST] = FLAG_UNICAST, [CHECK_BROADCAST] = FLAG_BROADCAST};

    put_u8(out, (part->message->query ? FLAG_QUERY : 0U) | paths[part->message->check_path]);
    qolsr_write_entries(out, part);
}

void qolsr_write_gateway(struct writer *out, const struct part *part)
{
    const struct wire_gateway *offer = &part->message->gateways[0];

    put_u8(out, offer->mesh_wide ? FLAG_MESH_WIDE : 0);
    put_u16(out, offer->serial);
    put_bandwidth(out, offer->uplink_kbps);
    if (offer->onward.family) {
        begin_field(out, FIELD_ONWARD, family_size(offer->onward.family));
        put_addr(out, &offer->onward);
    }
}

/* The header says all: who asks, and from how far. */
void qolsr_write_request(struct writer *out, const struct part *part)
{
    (void)out;
    (void)part;
}

void qolsr_write_settings(struct writer *out, const struct part *part)
{
    const struct wire_settings *settings = &part->message->settings;

    put_u32(out, (uint32_t)(settings->realtime_dscp >> 32));
    put_u32(out, (uint32_t)settings->realtime_dscp);
    put_u32(out, settings->min_bandwidth_kbps);
    put_u32(out, settings->max_etx_milli);
    put_u32(out, settings->default_bandwidth_kbps);
}
