/*
 * Bounds-checked reading and writing in network order. An overrun sticks: check once, at the end.
 */
#ifndef QOLSR_CURSOR_H
#define QOLSR_CURSOR_H

#include "qolsr/addr.h"

struct reader {
    const uint8_t *data;
    size_t left;
    bool overrun;
};

/* The next `size` bytes as a reader of their own; an empty one, overrun, if they are not there. */
static inline struct reader get_part(struct reader *in, size_t size)
{
    struct reader part = {in->data, size, false};

    if (size > in->left) {
        in->left = part.left = 0;
        in->overrun = part.overrun = true;
    }
    in->data += part.left;
    in->left -= part.left;
    return part;
}

/* Leaves `bytes` alone on an overrun. */
static inline void get_bytes(struct reader *in, void *bytes, size_t size)
{
    struct reader part = get_part(in, size);

    if (!part.overrun)
        memcpy(bytes, part.data, size);
}

static inline uint8_t get_u8(struct reader *in)
{
    uint8_t value = 0;

    get_bytes(in, &value, 1);
    return value;
}

static inline uint16_t get_u16(struct reader *in)
{
    uint8_t bytes[2] = {0};

    get_bytes(in, bytes, 2);
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline uint32_t get_u32(struct reader *in)
{
    uint32_t high = get_u16(in);

    return high << 16 | get_u16(in);
}

static inline struct addr get_addr(struct reader *in, enum family family)
{
    struct addr addr = {.family = (uint8_t)family};

    if (family == FAMILY_IPV6)
        get_bytes(in, addr.bytes, 16);
    else
        get_bytes(in, addr.bytes, 4);
    return addr;
}

struct writer {
    uint8_t *data;
    size_t room, size;
    bool overrun;
};

static inline void put_bytes(struct writer *out, const void *bytes, size_t size)
{
    if (out->overrun || size > out->room - out->size) {
        out->overrun = true;
        return;
    }
    memcpy(out->data + out->size, bytes, size);
    out->size += size;
}

static inline void put_u8(struct writer *out, size_t value)
{
    put_bytes(out, &(uint8_t){(uint8_t)value}, 1);
}

static inline void put_u16(struct writer *out, size_t value)
{
    put_bytes(out, (uint8_t[]){(uint8_t)(value >> 8), (uint8_t)value}, 2);
}

static inline void put_u32(struct writer *out, uint32_t value)
{
    put_u16(out, value >> 16);
    put_u16(out, value);
}

static inline void put_addr(struct writer *out, const struct addr *addr)
{
    put_bytes(out, addr->bytes, family_size(addr->family));
}

static inline void put_padding(struct writer *out)
{
    while (out->size % 4 && !out->overrun)
        put_u8(out, 0);
}

/* Overwrites a placeholder written earlier. */
static inline void patch_u16(struct writer *out, size_t offset, size_t value)
{
    if (!out->overrun)
        put_u16(&(struct writer){out->data, out->size, offset, false}, value);
}

#endif
