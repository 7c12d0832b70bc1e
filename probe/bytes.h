/* Little-endian numbers and MAC addresses. */
#ifndef QOLSR_BYTES_H
#define QOLSR_BYTES_H

#include "qolsr/cursor.h"
#include "qolsr/radiotap.h"

static inline uint16_t le16(const uint8_t *at)
{
    return (uint16_t)(at[0] | at[1] << 8);
}

static inline uint32_t le32(const uint8_t *at)
{
    return le16(at) | (uint32_t)le16(at + 2) << 16;
}

static inline uint64_t le64(const uint8_t *at)
{
    return le32(at) | (uint64_t)le32(at + 4) << 32;
}

static inline uint16_t get_le16(struct reader *in)
{
    return __builtin_bswap16(get_u16(in));
}

static inline uint32_t get_le32(struct reader *in)
{
    return __builtin_bswap32(get_u32(in));
}

static inline bool mac_equal(const uint8_t *a, const uint8_t *b)
{
    return memcmp(a, b, MAC_SIZE) == 0;
}

static inline bool mac_is_zero(const uint8_t *mac)
{
    return !le32(mac) && !le16(mac + 4);
}

static inline bool mac_is_group(const uint8_t *mac)
{
    return mac[0] & 1;
}

#endif
