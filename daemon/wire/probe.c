/* PROBE: packet trains that measure a link's capacity, and the reports on them. */
#include "qolsr.h"

const char *qolsr_read_probe(struct reader *in, struct wire_message *message)
{
    struct wire_probe *probe = &message->probe;

    probe->role = get_u8(in);
    probe->train = get_u16(in);
    if (probe->role == ROLE_FILLER) {
        probe->sent_us = get_u32(in);
        return NULL;
    }
    if (probe->role == ROLE_REPORT) {
        probe->received = get_u8(in);
        probe->queued = get_u8(in);
        probe->span_us = get_u32(in);
        probe->wait_us = get_u32(in);
    }
    return probe->role < ROLE_FILLER ? qolsr_read_fields(in, message) : NULL;
}

void qolsr_write_probe(struct writer *out, const struct part *part)
{
    const struct wire_probe *probe = &part->message->probe;
    uint64_t noise = probe->sent_us;

    put_u8(out, probe->role);
    put_u16(out, probe->train);
    if (probe->role == ROLE_REPORT) {
        put_u8(out, probe->received);
        put_u8(out, probe->queued);
        put_u32(out, probe->span_us);
        put_u32(out, probe->wait_us);
    } else if (probe->role == ROLE_FILLER) {
        put_u32(out, probe->sent_us);

        /* Zeroes would make a tunnel that compresses look fast. */
        while (out->size + sizeof(noise) <= probe->size && !out->overrun)
            put_bytes(out, &(uint64_t){random_next(&noise)}, sizeof(noise));
    }
}
