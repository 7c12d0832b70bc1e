#include "test.h"

#include <CUnit/CUnit.h>
#include <math.h>

#define MAX_FAILURES_SHOWN 10

static struct test_case {
    const char *name;
    void (*run)(void);
} cases[256];
static size_t case_count;
static const char *skipped;
static unsigned failures;

void test_register(const char *name, void (*run)(void))
{
    if (case_count == ARRAY_SIZE(cases))
        abort();
    cases[case_count++] = (struct test_case){name, run};
}

void test_skip(const char *why)
{
    skipped = why;
}

const char *test_data(const char *name)
{
    static char path[4096];
    const char *folder = getenv("QOLSR_TEST_DATA");

    if (!folder || !*folder) {
        test_skip("QOLSR_TEST_DATA is not set");
        return NULL;
    }
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    return path;
}

bool test_check(bool passed, const char *file, int line, const char *format, ...)
{
    CU_assertImplementation(passed, (unsigned)line, format, file, "", CU_FALSE);
    if (!passed && failures++ < MAX_FAILURES_SHOWN) {
        va_list args;

        printf("  %s:%d: ", file, line);
        va_start(args, format);
        vprintf(format, args);
        va_end(args);
        putchar('\n');
    }
    return passed;
}

void test_abort(const char *file, int line, const char *condition)
{
    test_check(false, file, line, "%s", condition);
    CU_FAIL_FATAL("required");
    abort();
}

bool test_check_near(double actual, double expected, double tolerance, const char *file, int line,
                     const char *what)
{
    return test_check(fabs(actual - expected) <= tolerance, file, line,
                      "%s is %.10g, not %.10g (tolerance %g)", what, actual, expected, tolerance);
}

bool test_check_text(const char *actual, const char *expected, bool whole, const char *file,
                     int line)
{
    bool passed = actual && (whole ? !strcmp(actual, expected) : strstr(actual, expected) != NULL);

    return test_check(passed, file, line, "\"%s\" %s \"%s\"", actual ? actual : "(null)",
                      whole ? "is not" : "lacks", expected);
}

static bool is_chosen(const char *name, int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strstr(name, argv[i]))
            return true;
    return argc < 2;
}

static bool run_case(CU_pSuite suite, const struct test_case *test)
{
    skipped = NULL;
    failures = 0;
    CU_run_test(suite, CU_add_test(suite, test->name, test->run));

    /* A case that checks nothing proves nothing. */
    if (CU_get_number_of_failures() || (!skipped && !CU_get_number_of_asserts())) {
        printf("FAIL %s: %s\n", suite->pName, test->name);
        return false;
    }
    if (skipped)
        printf("SKIP %s: %s (%s)\n", suite->pName, test->name, skipped);
    else
        printf("PASS %s: %s\n", suite->pName, test->name);
    return true;
}

int main(int argc, char **argv)
{
    bool passed = true;

    setvbuf(stdout, NULL, _IOLBF, 0);
    if (CU_initialize_registry() != CUE_SUCCESS)
        return 1;

    CU_pSuite suite = CU_add_suite(basename(argv[0]), NULL, NULL);

    for (size_t i = 0; suite && i < case_count; i++)
        if (is_chosen(cases[i].name, argc, argv))
            passed &= run_case(suite, &cases[i]);
    CU_cleanup_registry();
    return suite && passed ? 0 : 1;
}
