/* Our own dialect: a few fixed bytes, then fields that a reader may skip. See docs/protocol.md. */
#ifndef QOLSR_WIRE_QOLSR_H
#define QOLSR_WIRE_QOLSR_H

#include "dialect.h"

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
    FIELD_COPY,
    FIELD_TYPES,
};

#define LONG_LENGTH   0x80
#define MAX_ADDRESSES 255
#define OWN_ADDRESSES 255 /* in place of the length of a flow's source prefix */

#define FLAG_ESTIMATING 0x01
#define FLAG_QUERY      0x01
#define FLAG_ABRIDGED   0x01
#define FLAG_MESH_WIDE  0x01

static inline void begin_field(struct writer *out, enum field_type type, size_t length)
{
    put_u8(out, type);
    if (length < LONG_LENGTH)
        put_u8(out, length);
    else
        put_u16(out, LONG_LENGTH << 8 | length);
}

/* Reads a field if it is a column of this kind of message. Returns what is wrong, or NULL. */
const char *qolsr_read_column(struct reader *in, struct wire_message *message, unsigned type);

/* Writes the columns that this kind of message has, but for those that hold only defaults. */
void qolsr_write_columns(struct writer *out, const struct part *part);

#endif
