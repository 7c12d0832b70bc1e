/*
 * A test program is one file of CUnit cases:
 *
 *     TEST(reads_what_it_wrote) { CHECK_EQ(...); }
 *
 * It prints PASS, FAIL or SKIP for each. Arguments choose cases by part of their name.
 */
#ifndef QOLSR_TEST_H
#define QOLSR_TEST_H

#include "qolsr/base.h"

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        test_register(#name, name);                                                                \
    }                                                                                              \
    static void name(void)

/* A failed CHECK lets the case go on; a failed REQUIRE ends it. */
#define CHECK(condition) test_check((condition), __FILE__, __LINE__, "%s", #condition)
#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)CHECK(true) : test_abort(__FILE__, __LINE__, #condition))
#define CHECK_THAT(condition, ...) test_check((condition), __FILE__, __LINE__, __VA_ARGS__)
#define CHECK_EQ(actual, expected)                                                                 \
    test_check_near((double)(actual), (double)(expected), 0, __FILE__, __LINE__, #actual)
#define CHECK_NEAR(actual, expected, tolerance)                                                    \
    test_check_near((double)(actual), (double)(expected), (tolerance), __FILE__, __LINE__, #actual)
#define CHECK_TEXT(actual, expected) test_check_text((actual), (expected), true, __FILE__, __LINE__)
#define CHECK_CONTAINS(actual, part) test_check_text((actual), (part), false, __FILE__, __LINE__)

/* Marks the case as skipped; the caller returns. */
void test_skip(const char *why);

/* The path of a file under QOLSR_TEST_DATA, good until the next call; or NULL, after a skip. */
const char *test_data(const char *name);

void test_register(const char *name, void (*run)(void));
PRINTF_LIKE(4) bool test_check(bool passed, const char *file, int line, const char *format, ...);
_Noreturn void test_abort(const char *file, int line, const char *condition);
bool test_check_near(double actual, double expected, double tolerance, const char *file, int line,
                     const char *what);
bool test_check_text(const char *actual, const char *expected, bool whole, const char *file,
                     int line);

#endif
