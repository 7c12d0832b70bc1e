/* The little of CUnit that tests/support/test.c uses. Debian has no libraries for big-endian MIPS.
 */
#ifndef QOLSR_MINIMAL_CUNIT_H
#define QOLSR_MINIMAL_CUNIT_H

#include <setjmp.h>

#define CU_FALSE    0
#define CUE_SUCCESS 0

typedef void (*CU_pTest)(void);

static struct cu_suite {
    const char *pName;
    unsigned asserts, failures;
    jmp_buf fatal;
} cu_suite;
typedef struct cu_suite *CU_pSuite;

#define CU_initialize_registry()             CUE_SUCCESS
#define CU_cleanup_registry()                ((void)0)
#define CU_add_suite(name, set_up, clean_up) (cu_suite.pName = (name), &cu_suite)
#define CU_add_test(suite, name, run)        (run)
#define CU_get_number_of_asserts()           cu_suite.asserts
#define CU_get_number_of_failures()          cu_suite.failures
#define CU_assertImplementation(passed, ...) (cu_suite.asserts++, cu_suite.failures += !(passed))
#define CU_FAIL_FATAL(text)                  longjmp(cu_suite.fatal, 1)

static inline void CU_run_test(CU_pSuite suite, CU_pTest run)
{
    suite->asserts = suite->failures = 0;
    if (!setjmp(suite->fatal))
        run();
}

#endif
