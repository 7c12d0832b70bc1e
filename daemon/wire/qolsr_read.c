/* Reading our own dialect. */
#include "qolsr.h"
#include "qolsr/qos.h"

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

/* The header's time is too coarse: rounded down at each hop, it would soon be used up. */
static void read_copy(struct reader *in, struct wire_message *message)
{
    uint32_t validity_ms = get_u16(in) * 1000U;

    message->abridged |= get_u8(in) & FLAG_ABRIDGED;
    message->header.validity_ms = MIN(message->header.validity_ms, validity_ms);
}

static const char *read_field(struct reader *in, struct wire_message *message, unsigned type)
{
    switch (type) {
    case FIELD_NAME:
        message->name_withdrawn = !in->left;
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
    case FIELD_COPY:
        read_copy(in, message);
        break;
    case FIELD_STAMP:
        message->stamp = get_u16(in);
        break;
    case FIELD_DIGEST:
        message->digest = get_u32(in);
        message->tc_count = get_u16(in);
        break;
    default:
        message->abridged |= type >= FIELD_TYPES;
        return qolsr_read_shared_column(in, message, type);
    }
    return NULL;
}

const char *qolsr_read_fields_with(struct reader *in, struct wire_message *message,
                                   read_own_field *read_own)
{
    uint64_t seen = 0;

    while (in->left) {
        unsigned type = get_u8(in);
        bool own = read_own && type >= FIELD_OWN_FIRST && type <= FIELD_OWN_LAST;

        if (type == FIELD_PADDING)
            continue;

        /* Were fields to repeat at will, a small message could cost a pass per byte. */
        if (own || (type < FIELD_TYPES && type != FIELD_HANDOVER)) {
            if (seen & UINT64_C(1) << type)
                return "a field is repeated";
            seen |= UINT64_C(1) << type;
        }

        size_t length = get_u8(in);

        if (length & LONG_LENGTH)
            length = (length - LONG_LENGTH) << 8 | get_u8(in);

        struct reader value = get_part(in, length);
        const char *problem = (own ? read_own : read_field)(&value, message, type);

        if (problem || value.overrun)
            return problem ? problem : "a field is too short for its type";
    }
    return NULL;
}

const char *qolsr_read_fields(struct reader *in, struct wire_message *message)
{
    return qolsr_read_fields_with(in, message, NULL);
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

const char *qolsr_read_list(struct reader *in, struct wire_message *message)
{
    uint8_t flags = get_u8(in);

    message->query = flags & FLAG_QUERY;
    message->check_path = flags & FLAG_UNICAST     ? CHECK_UNICAST
                          : flags & FLAG_BROADCAST ? CHECK_BROADCAST
                                                   : CHECK_UNSAID;
    return qolsr_read_fields(in, message);
}

static const char *read_gateway_field(struct reader *in, struct wire_message *message,
                                      unsigned type)
{
    if (type == FIELD_ONWARD)
        message->gateways[0].onward = get_addr(in, message->header.originator.family);
    return NULL;
}

const char *qolsr_read_gateway(struct reader *in, struct wire_message *message)
{
    struct wire_gateway offer = {.gateway = message->header.originator,
                                 .validity_ms = message->header.validity_ms};

    offer.mesh_wide = get_u8(in) & FLAG_MESH_WIDE;
    offer.serial = get_u16(in);
    offer.uplink_kbps = get_bandwidth(in);
    message->gateways[message->gateway_count++] = offer;
    return qolsr_read_fields_with(in, message, read_gateway_field);
}

const char *qolsr_read_settings(struct reader *in, struct wire_message *message)
{
    struct wire_settings *settings = &message->settings;

    settings->realtime_dscp = (uint64_t)get_u32(in) << 32;
    settings->realtime_dscp |= get_u32(in);
    settings->min_bandwidth_kbps = get_u32(in);
    settings->max_etx_milli = get_u32(in);
    settings->default_bandwidth_kbps = get_u32(in);
    return qolsr_read_fields(in, message);
}
