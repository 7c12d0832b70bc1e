/* What the dialects give to packet.c, and share with each other. */
#ifndef QOLSR_WIRE_DIALECT_H
#define QOLSR_WIRE_DIALECT_H

#include "qolsr/cursor.h"
#include "qolsr/wire.h"

#define QOLSR_WIRE_VERSION 1

/* The entries that go into one message. */
struct part {
    const struct wire_message *message;
    const struct wire_entry *entries;
    size_t count;
    bool first, last; /* of the whole list: otherwise entries[-1] and entries[count] exist */
};

/* Returns what is wrong with the body, or NULL. The caller checks for an overrun. */
typedef const char *read_body(struct reader *in, struct wire_message *message);
typedef void write_body(struct writer *out, const struct part *part);

read_body rfc_read_hello, rfc_read_tc, rfc_read_mid, rfc_read_hna;
write_body rfc_write_hello, rfc_write_tc, rfc_write_mid, rfc_write_hna;

read_body olsrd_read_hello, olsrd_read_tc, olsrd_read_names;
write_body olsrd_write_hello, olsrd_write_tc, olsrd_write_names;

read_body qolsr_read_hello, qolsr_read_tc, qolsr_read_list, qolsr_read_summary, qolsr_read_flow,
    qolsr_read_gateway, qolsr_read_fields, qolsr_read_channels, qolsr_read_path, qolsr_read_probe,
    qolsr_read_settings;
write_body qolsr_write_hello, qolsr_write_tc, qolsr_write_list, qolsr_write_summary,
    qolsr_write_flow, qolsr_write_gateway, qolsr_write_request, qolsr_write_channels,
    qolsr_write_path, qolsr_write_probe, qolsr_write_settings;

#define OUT_OF_MEMORY "there is no memory to hold it"

/* The RFC's HELLO after its first two bytes. olsrd's is the same but for a tail on each address. */
typedef void read_tail(struct reader *in, enum dialect dialect, struct wire_entry *entry);
typedef void write_tail(struct writer *out, enum dialect dialect, const struct wire_entry *entry);
const char *rfc_read_links(struct reader *in, struct wire_message *message, read_tail *tail);
void rfc_write_links(struct writer *out, const struct part *part, write_tail *tail);

/* Reads addresses, each with its tail if there is one, to the end. They start as `model`. */
const char *rfc_read_addresses(struct reader *in, struct wire_message *message,
                               struct wire_entry model, read_tail *tail);

/* Times in one byte (RFC 3626, 18.3), rounded up. */
uint32_t get_time(struct reader *in);
void put_time(struct writer *out, uint32_t ms);

/* Bandwidths in two bytes. */
uint32_t get_bandwidth(struct reader *in);
void put_bandwidth(struct writer *out, uint32_t kbps);

/* Marks the message as listing everything, for all addresses. */
static inline void message_cover_all(struct wire_message *message)
{
    enum family family = message->header.originator.family;

    message->complete = true;
    message->range_low = message->range_high = (struct addr){.family = (uint8_t)family};
    memset(message->range_high.bytes, 0xff, family_size(family));
}

#endif
