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

    /* Each type of message gives these its own meaning. */
    FIELD_OWN_FIRST = 32,
    FIELD_OWN_LAST = 63,
    FIELD_ONWARD = FIELD_OWN_FIRST, /* GATEWAY */
};

#define LONG_LENGTH   0x80
#define MAX_ADDRESSES 255

#define FLAG_ESTIMATING 0x01
#define FLAG_QUERY      0x01
#define FLAG_UNICAST    0x02
#define FLAG_BROADCAST  0x04
#define FLAG_ABRIDGED   0x01
#define FLAG_MESH_WIDE  0x01

static inline void begin_field(struct writer *out, unsigned type, size_t length)
{
    put_u8(out, type);
    if (length < LONG_LENGTH)
        put_u8(out, length);
    else
        put_u16(out, LONG_LENGTH << 8 | length);
}

#define MAX_COLUMN_WIDTH 8

/* A field that holds one value for each address, or a single one for all. */
struct column {
    unsigned type;
    unsigned messages; /* a bit for each kind that has it */
    size_t width;
    bool (*needed)(const struct wire_entry *entry); /* differs from the default; NULL: always */
    void (*read)(struct reader *in, struct wire_entry *entry);
    void (*write)(struct writer *out, const struct wire_entry *entry);
};

const char *qolsr_read_column(struct reader *in, struct wire_message *message,
                              const struct column *column);
void qolsr_write_column(struct writer *out, const struct part *part, const struct column *column);

/* Reads one of a message type's own fields, or skips it. Returns what is wrong, or NULL. */
typedef const char *read_own_field(struct reader *in, struct wire_message *message, unsigned type);

/* qolsr_read_fields() for a message type that has fields of its own. */
const char *qolsr_read_fields_with(struct reader *in, struct wire_message *message,
                                   read_own_field *read_own);

/* Writes the addresses with their shared columns and names. A type's own columns may follow. */
void qolsr_write_entries(struct writer *out, const struct part *part);

/* Reads a field if it is a column of this kind of message. Returns what is wrong, or NULL. */
const char *qolsr_read_shared_column(struct reader *in, struct wire_message *message,
                                     unsigned type);

/* Writes the columns that this kind of message has, but for those that hold only defaults. */
void qolsr_write_columns(struct writer *out, const struct part *part);

#endif
