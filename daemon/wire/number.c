/* The compact forms of times and bandwidths. */
#include "dialect.h"

/* (1 + mantissa / 16) * 2^exponent / 16 seconds, with the mantissa in the high four bits. */
static uint32_t time_of(unsigned mantissa, unsigned exponent)
{
    return ((16U + mantissa) << exponent) * 125U / 32U;
}

uint32_t get_time(struct reader *in)
{
    unsigned code = get_u8(in);

    return time_of(code >> 4, code & 15);
}

void put_time(struct writer *out, uint32_t ms)
{
    unsigned exponent = 0, mantissa = 0;

    while (exponent < 15 && time_of(15, exponent) < ms)
        exponent++;
    while (mantissa < 15 && time_of(mantissa, exponent) < ms)
        mantissa++;
    put_u8(out, mantissa << 4 | exponent);
}

/*
 * Codes below 10,000 stand for themselves, and each further 9,000 codes cover the next decade.
 * Being decimal, the code keeps a figure such as 15,000 exactly as the user wrote it.
 */
#define CODES_PER_DECADE 9000U

static uint16_t bandwidth_code(uint32_t kbps)
{
    uint32_t decades = 0;

    for (; kbps >= 10000; kbps /= 10)
        decades++;
    return (uint16_t)(kbps + decades * CODES_PER_DECADE);
}

static uint32_t bandwidth_of(uint32_t code)
{
    uint64_t scale = 1;

    for (; code >= 10000; code -= CODES_PER_DECADE)
        scale *= 10;
    return (uint32_t)MIN(code * scale, UINT64_C(4294000000));
}

uint32_t wire_round_bandwidth(uint32_t kbps)
{
    return bandwidth_of(bandwidth_code(kbps));
}

uint32_t get_bandwidth(struct reader *in)
{
    return bandwidth_of(get_u16(in));
}

void put_bandwidth(struct writer *out, uint32_t kbps)
{
    put_u16(out, bandwidth_code(kbps));
}
