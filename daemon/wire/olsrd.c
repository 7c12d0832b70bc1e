/* olsrd's link-quality HELLO and TC, with our bandwidth in their spare bytes, and its names. */
#include "dialect.h"

/*
 * With a bandwidth in the spare bytes, the order of the four cannot be told by looking. So our
 * HELLO names it in its first reserved byte, and the real-time metric in the second.
 */
#define MARK_FF    0x51
#define MARK_FFETH 0x52

#define BORDER_OPEN 0xff

#define NAMES_VERSION   1
#define NAME_TYPE_HOST  0
#define NAME_ADDR_BYTES 16

static void read_quality(struct reader *in, enum dialect dialect, struct wire_entry *entry)
{
    if (dialect == DIALECT_OLSRD_FFETH)
        entry->bandwidth_kbps = get_bandwidth(in);
    entry->lq = get_u8(in);
    entry->nlq = get_u8(in);
    if (dialect == DIALECT_OLSRD)
        entry->bandwidth_kbps = get_bandwidth(in);
}

static void write_quality(struct writer *out, enum dialect dialect, const struct wire_entry *entry)
{
    if (dialect == DIALECT_OLSRD_FFETH)
        put_bandwidth(out, entry->bandwidth_kbps);
    put_u8(out, entry->lq);
    put_u8(out, entry->nlq);
    if (dialect == DIALECT_OLSRD)
        put_bandwidth(out, entry->bandwidth_kbps);
}

/* Read in the wrong order, olsrd's messages have bandwidths and no qualities. */
static bool seems_swapped(const struct wire_message *message)
{
    bool any_bandwidth = false;

    FOR_EACH (entry, message->entries) {
        if (entry->lq || entry->nlq)
            return false;
        any_bandwidth |= entry->bandwidth_kbps != 0;
    }
    return any_bandwidth;
}

static const char *read_in_either_order(struct reader *in, struct wire_message *message,
                                        read_body *read)
{
    struct reader again = *in;
    const char *problem = read(in, message);

    if (problem || !seems_swapped(message))
        return problem;
    message->dialect = message->dialect == DIALECT_OLSRD ? DIALECT_OLSRD_FFETH : DIALECT_OLSRD;
    message->entries.count = 0;
    return read(&again, message);
}

static const char *read_hello_links(struct reader *in, struct wire_message *message)
{
    return rfc_read_links(in, message, read_quality);
}

const char *olsrd_read_hello(struct reader *in, struct wire_message *message)
{
    uint8_t mark = get_u8(in);
    uint8_t metric = get_u8(in);

    if (mark != MARK_FF && mark != MARK_FFETH)
        return read_in_either_order(in, message, read_hello_links);
    message->dialect = mark == MARK_FF ? DIALECT_OLSRD : DIALECT_OLSRD_FFETH;
    message->policy = (struct wire_policy){.present = true, .realtime = metric};
    return read_hello_links(in, message);
}

void olsrd_write_hello(struct writer *out, const struct part *part)
{
    put_u8(out, part->message->dialect == DIALECT_OLSRD ? MARK_FF : MARK_FFETH);
    put_u8(out, part->message->policy.realtime);
    rfc_write_links(out, part, write_quality);
}

/* One more than the index, from the least significant, of the highest bit that differs. */
static unsigned border_between(const struct addr *below, const struct addr *above)
{
    size_t size = family_size(below->family);

    for (size_t i = 0; i < size; i++) {
        unsigned difference = below->bytes[i] ^ above->bytes[i];

        if (difference)
            return (unsigned)(8 * (size - 1 - i)) + 32U - (unsigned)__builtin_clz(difference);
    }
    return 0;
}

/* The address with all bits below its border set or cleared: the end of its side of the split. */
static struct addr border_address(struct addr addr, unsigned border, bool set)
{
    size_t size = family_size(addr.family);

    for (unsigned bit = 0; bit + 1 < border; bit++) {
        uint8_t *byte = &addr.bytes[size - 1 - bit / 8];

        *byte = (uint8_t)(set ? *byte | 1U << bit % 8 : *byte & ~(1U << bit % 8));
    }
    return addr;
}

static const char *read_tc_links(struct reader *in, struct wire_message *message)
{
    return rfc_read_addresses(in, message, (struct wire_entry){0}, read_quality);
}

const char *olsrd_read_tc(struct reader *in, struct wire_message *message)
{
    message->ansn = get_u16(in);

    unsigned lower = get_u8(in);
    unsigned upper = get_u8(in);
    const char *problem = read_in_either_order(in, message, read_tc_links);
    size_t count = message->entries.count;
    size_t bits = count ? 8 * family_size(message->header.originator.family) : 0;

    /* Old releases leave the borders 0, and the ANSN alone then says what is obsolete. */
    if (problem || !lower || !upper || (lower != BORDER_OPEN && lower > bits) ||
        (upper != BORDER_OPEN && upper > bits))
        return problem;

    message_cover_all(message);
    if (lower != BORDER_OPEN)
        message->range_low = border_address(message->entries.items[0].addr, lower, false);
    if (upper != BORDER_OPEN)
        message->range_high = border_address(message->entries.items[count - 1].addr, upper, true);
    return NULL;
}

void olsrd_write_tc(struct writer *out, const struct part *part)
{
    const struct wire_entry *entries = part->entries;

    put_u16(out, part->message->ansn);
    put_u8(out, part->first ? BORDER_OPEN : border_between(&entries[-1].addr, &entries[0].addr));
    put_u8(out, part->last
                    ? BORDER_OPEN
                    : border_between(&entries[part->count - 1].addr, &entries[part->count].addr));
    for (size_t i = 0; i < part->count; i++) {
        put_addr(out, &entries[i].addr);
        write_quality(out, part->message->dialect, &entries[i]);
    }
}

/* olsrd passes on whatever capitals its operator typed. */
static void take_own_name(struct wire_message *message, const struct reader *text)
{
    char name[NAME_SIZE] = "";

    for (size_t i = 0; i < text->left && i < NAME_SIZE; i++) {
        uint8_t c = text->data[i];

        name[i] = (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    }
    if (name_is_valid(name, text->left))
        memcpy(message->name, name, NAME_SIZE);
}

const char *olsrd_read_names(struct reader *in, struct wire_message *message)
{
    if (get_u16(in) != NAMES_VERSION)
        return NULL;

    /* Real messages have junk after their last entry, so the count decides. */
    unsigned count = get_u16(in);

    message->name_withdrawn = !count;
    for (; count && !in->overrun; count--) {
        uint16_t type = get_u16(in);
        size_t length = get_u16(in);
        struct reader address = get_part(in, NAME_ADDR_BYTES);
        struct reader text = get_part(in, length);
        struct wire_entry entry = {.addr = get_addr(&address, message->header.originator.family),
                                   .name = (const char *)text.data,
                                   .name_length = (uint8_t)text.left};

        get_part(in, MIN(in->left, (4 - length % 4) % 4));
        if (type != NAME_TYPE_HOST)
            continue;
        if (!message->name[0] && addr_equal(&entry.addr, &message->header.originator))
            take_own_name(message, &text);
        else if (name_is_valid(entry.name, text.left) && !ARRAY_PUSH(message->entries, entry))
            return OUT_OF_MEMORY;
    }
    return NULL;
}

void olsrd_write_names(struct writer *out, const struct part *part)
{
    const struct wire_message *message = part->message;
    size_t length = strlen(message->name);

    put_u16(out, NAMES_VERSION);
    put_u16(out, !message->name_withdrawn);
    if (message->name_withdrawn)
        return;
    put_u16(out, NAME_TYPE_HOST);
    put_u16(out, length);
    put_bytes(out, message->header.originator.bytes, NAME_ADDR_BYTES);
    put_bytes(out, message->name, length + 1); /* olsrd looks for the terminator */
}
