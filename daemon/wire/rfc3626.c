/* HELLO, TC, MID and HNA as RFC 3626 has them. */
#include "dialect.h"
#include "qolsr/qos.h"

enum neighbor_type {
    NOT_NEIGH,
    SYM_NEIGH,
    MPR_NEIGH
};

#define LINK_CODES        (4 * (MPR_NEIGH + 1))
#define BLOCK_HEADER_SIZE 4

/* This dialect has no link quality: a link that is listed works. */
static const struct wire_entry perfect_link = {.lq = LQ_PERFECT, .nlq = LQ_PERFECT};

const char *rfc_read_addresses(struct reader *in, struct wire_message *message,
                               struct wire_entry model, read_tail *tail)
{
    while (in->left) {
        model.addr = get_addr(in, message->header.originator.family);
        if (tail)
            tail(in, message->dialect, &model);
        if (in->overrun)
            return "an address list ends in the middle of an address";
        if (!ARRAY_PUSH(message->entries, model))
            return OUT_OF_MEMORY;
    }
    return NULL;
}

static void write_addresses(struct writer *out, const struct part *part)
{
    for (size_t i = 0; i < part->count; i++)
        put_addr(out, &part->entries[i].addr);
}

static unsigned link_code(const struct wire_entry *entry)
{
    enum neighbor_type type = !entry->symmetric ? NOT_NEIGH : entry->mpr ? MPR_NEIGH : SYM_NEIGH;

    return (unsigned)type << 2 | entry->status;
}

const char *rfc_read_links(struct reader *in, struct wire_message *message, read_tail *tail)
{
    message->interval_ms = get_time(in);
    message->willingness = get_u8(in);

    while (in->left) {
        unsigned code = get_u8(in);

        get_u8(in);

        size_t size = get_u16(in);

        if (size < BLOCK_HEADER_SIZE)
            return "a link block is shorter than its header";

        struct reader block = get_part(in, size - BLOCK_HEADER_SIZE);
        struct wire_entry model = perfect_link;

        /* 6.1.1: unknown and contradictory codes are skipped. */
        if (code >= LINK_CODES || code == (NOT_NEIGH << 2 | LINK_SYMMETRIC))
            continue;
        model.status = code & 3;
        model.symmetric = code >> 2 != NOT_NEIGH;
        model.mpr = code >> 2 == MPR_NEIGH;

        const char *problem = rfc_read_addresses(&block, message, model, tail);

        if (problem)
            return problem;
    }
    return NULL;
}

void rfc_write_links(struct writer *out, const struct part *part, write_tail *tail)
{
    put_time(out, part->message->interval_ms);
    put_u8(out, part->message->willingness);

    for (unsigned code = 0; code < LINK_CODES; code++) {
        size_t start = out->size;

        for (size_t i = 0; i < part->count; i++) {
            if (link_code(&part->entries[i]) != code)
                continue;
            if (out->size == start) {
                put_u16(out, code << 8);
                put_u16(out, 0);
            }
            put_addr(out, &part->entries[i].addr);
            if (tail)
                tail(out, part->message->dialect, &part->entries[i]);
        }
        if (out->size != start)
            patch_u16(out, start + 2, out->size - start);
    }
}

const char *rfc_read_hello(struct reader *in, struct wire_message *message)
{
    get_u16(in);
    return rfc_read_links(in, message, NULL);
}

void rfc_write_hello(struct writer *out, const struct part *part)
{
    put_u16(out, 0);
    rfc_write_links(out, part, NULL);
}

const char *rfc_read_tc(struct reader *in, struct wire_message *message)
{
    message->ansn = get_u16(in);
    get_u16(in);
    return rfc_read_addresses(in, message, perfect_link, NULL);
}

void rfc_write_tc(struct writer *out, const struct part *part)
{
    put_u16(out, part->message->ansn);
    put_u16(out, 0);
    write_addresses(out, part);
}

const char *rfc_read_mid(struct reader *in, struct wire_message *message)
{
    return rfc_read_addresses(in, message, (struct wire_entry){.kind = ENTRY_ALIAS}, NULL);
}

void rfc_write_mid(struct writer *out, const struct part *part)
{
    write_addresses(out, part);
}

static struct addr netmask(enum family family, unsigned length)
{
    struct addr ones = {.family = (uint8_t)family};

    memset(ones.bytes, 0xff, sizeof(ones.bytes));
    return prefix_around(&ones, length).addr;
}

const char *rfc_read_hna(struct reader *in, struct wire_message *message)
{
    enum family family = message->header.originator.family;

    while (in->left) {
        struct addr network = get_addr(in, family);
        struct addr mask = get_addr(in, family);
        unsigned length = 0;

        for (size_t i = 0; i < family_size(family); i++)
            length += (unsigned)__builtin_popcount(mask.bytes[i]);

        struct addr contiguous = netmask(family, length);
        struct wire_entry entry = {.addr = prefix_around(&network, length).addr,
                                   .kind = ENTRY_PREFIX,
                                   .prefix_length = (uint8_t)length};

        /* olsrd's smart gateways keep their figures in the mask of a default route. */
        if (!addr_equal(&mask, &contiguous)) {
            if (mask.bytes[0] || !addr_equal(&network, &(struct addr){.family = (uint8_t)family}))
                continue;
            entry.prefix_length = 0;
        }
        if (!ARRAY_PUSH(message->entries, entry))
            return OUT_OF_MEMORY;
    }
    return NULL;
}

void rfc_write_hna(struct writer *out, const struct part *part)
{
    for (size_t i = 0; i < part->count; i++) {
        const struct wire_entry *entry = &part->entries[i];
        struct addr mask = netmask(entry->addr.family, entry->prefix_length);

        put_addr(out, &entry->addr);
        put_addr(out, &mask);
    }
}
