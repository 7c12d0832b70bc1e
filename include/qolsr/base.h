/* What every module shares: time, errors, logging, growable arrays and seeded randomness. */
#ifndef QOLSR_BASE_H
#define QOLSR_BASE_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define QOLSR_VERSION "0.2.0"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(n)    __attribute__((format(printf, n, (n) + 1)))

#undef MIN
#undef MAX
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* -1, 0 or 1, as qsort() wants. */
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* Milliseconds on a clock that never steps and is never negative; its origin is arbitrary. */
typedef int64_t time_ms;
#define TIME_NEVER INT64_MAX

/* Shares of airtime are in thousandths. */
#define PERMILLE 1000

/* Why a call failed, in words for the user. */
struct error {
    char text[512];
};

/* Returns false, so that a caller can `return error_set(...)`. */
PRINTF_LIKE(2) static inline bool error_set(struct error *error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
    return false;
}

enum log_level {
    LEVEL_DEBUG,
    LEVEL_INFO,
    LEVEL_WARNING,
    LEVEL_ERROR,
};

/* Where a module's messages go. With `write` unset they are dropped. */
struct logger {
    void (*write)(void *context, enum log_level level, const char *line);
    void *context;
};

PRINTF_LIKE(3)
static inline void log_printf(const struct logger *log, enum log_level level, const char *format,
                              ...)
{
    char line[512];
    va_list args;

    if (!log->write)
        return;
    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    log->write(log->context, level, line);
}

/* A growable array. All zeroes is the empty one. */
#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items; /* NOLINT(bugprone-macro-parentheses): a type */                              \
        size_t count, capacity;                                                                    \
    }

/* Makes room for `wanted` items in all. False, with the array intact, when memory is short. */
#define ARRAY_RESERVE(array, wanted)                                                               \
    ((wanted) <= (array).capacity ||                                                               \
     ((array).items =                                                                              \
          array_grow((array).items, &(array).capacity, (wanted), sizeof(*(array).items)),          \
      (wanted) <= (array).capacity))

/* Appends a value. False, with the array intact, when memory is short. */
#define ARRAY_PUSH(array, ...)                                                                     \
    (ARRAY_RESERVE(array, (array).count + 1) &&                                                    \
     ((array).items[(array).count++] = (__VA_ARGS__), true))

#define ARRAY_SORT(array, compare)                                                                 \
    ((array).count > 1 ? qsort((array).items, (array).count, sizeof(*(array).items), compare)      \
                       : (void)0)

#define ARRAY_FREE(array) (free((array).items), memset(&(array), 0, sizeof(array)))

/* Declares `item` as a pointer to each element in turn. */
#define FOR_EACH(item, array)                                                                      \
    for (__typeof__(*(array).items) *(item) = (array).items;                                       \
         (item) && (item) < (array).items + (array).count; (item)++)

/*
 * calloc() for memory that is soon freed. glibc keeps seven freed blocks of every size up to a
 * kilobyte, and calloc() never takes one back: as a mesh grew, these would double the heap.
 */
static inline void *scratch_alloc(size_t count, size_t size)
{
    return calloc(MAX(count, 1100 / size + 1), size);
}

/* Not realloc(), for the same reason. */
static inline void *array_grow(void *items, size_t *capacity, size_t wanted, size_t item_size)
{
    size_t grown = MAX(wanted, *capacity + *capacity / 2);
    void *moved = grown <= SIZE_MAX / item_size ? malloc(grown * item_size) : NULL;

    if (!moved)
        return items;
    if (items)
        memcpy(moved, items, *capacity * item_size);
    free(items);
    *capacity = grown;
    return moved;
}

/* SplitMix64: repeatable from any seed on any machine, and not for secrets. */
static inline uint64_t random_next(uint64_t *state)
{
    uint64_t z = (*state += UINT64_C(0x9e3779b97f4a7c15));

    z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
    return z ^ (z >> 31);
}

/* Uniform in [0, bound); 0 if the bound is 0. */
static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
    return (uint32_t)(((random_next(state) >> 32) * bound) >> 32);
}

#endif
