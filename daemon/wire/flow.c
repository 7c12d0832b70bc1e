/* The messages about flows: FLOW, CHANNELS and PATH. */
#include "qolsr.h"

#define OWN_ADDRESSES 255 /* in place of the length of a flow's source prefix */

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
}

const char *qolsr_read_channels(struct reader *in, struct wire_message *message)
{
    message->channels.serial = get_u16(in);
    return qolsr_read_fields(in, message);
}

void qolsr_write_channels(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->channels.serial);
    qolsr_write_entries(out, part);
}

const char *qolsr_read_path(struct reader *in, struct wire_message *message)
{
    message->path.serial = get_u16(in);
    return qolsr_read_fields(in, message);
}

void qolsr_write_path(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->path.serial);
    qolsr_write_entries(out, part);
}
