/* Decimal numbers in options, requests and files. Blanks may stand around them. */
#ifndef QOLSR_NUMBER_H
#define QOLSR_NUMBER_H

#include <math.h>

#include "qolsr/base.h"

/* Returns what follows the number, or NULL. strtod() alone would take "nan" and "0x10" too. */
static inline const char *number_scan(const char *text, double *value)
{
    char *end;

    *value = strtod(text, &end);
    if (end == text || text + strspn(text, " \t+-.0123456789eE") < end || !isfinite(*value))
        return NULL;
    return end + strspn(end, " \t");
}

/* Whether the whole text is a number from `min` to `max`. */
static inline bool number_parse(const char *text, double min, double max, double *value)
{
    const char *rest = number_scan(text, value);

    return rest && !*rest && *value >= min && *value <= max;
}

static inline bool number_parse_whole(const char *text, uint32_t min, uint32_t max, uint32_t *value)
{
    double number;

    if (!number_parse(text, min, max, &number) || number != (uint32_t)number)
        return false;
    *value = (uint32_t)number;
    return true;
}

#endif
