/* PROBE: one packet of a train that measures a link. */
#include "qolsr.h"

const char *qolsr_read_probe(struct reader *in, struct wire_message *message)
{
    message->probe.train = get_u16(in);
    return qolsr_read_fields(in, message);
}

void qolsr_write_probe(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->probe.train);
    qolsr_write_entries(out, part);
}
