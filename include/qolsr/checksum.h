/* The Internet checksum (RFC 1071). */
#ifndef QOLSR_CHECKSUM_H
#define QOLSR_CHECKSUM_H

#include "qolsr/base.h"

/*
 * Writes the checksum of `data` into `field`, which may lie within it and must then hold zeroes.
 * `sum` is that of a pseudo-header's other words. The result is never 0, which UDP reserves.
 */
static inline void put_checksum(uint8_t field[2], uint32_t sum, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? data[i] : (uint32_t)data[i] << 8;
    sum = 0xffff - sum % 0xffff;
    field[0] = (uint8_t)(sum >> 8);
    field[1] = (uint8_t)sum;
}

#endif
