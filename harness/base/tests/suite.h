// What every Check program shares: TEST_MAIN("name", test, test, ...) runs the listed tests, each
// in a process of its own.
#pragma once

#include <check.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    SUITE_SKIPPED = 77 // the exit status if no test failed, but one was skipped
};

// In memory that the tests share with the process that runs them. A program has one.
__attribute__((weak)) struct suite_skips {
    pid_t runner;
    unsigned count;
} * suite_skips;

// Ends a test that this machine cannot run. CTest lists the suite as skipped, unless another of its
// tests fails.
_Noreturn static inline void suite_skip(const char *reason)
{
    fprintf(stderr, "NOT TESTED: %s\n", reason);
    suite_skips->count++;
    // With CK_FORK=no this ends the whole suite, so it cannot count as a pass.
    exit(getpid() == suite_skips->runner ? EXIT_FAILURE : EXIT_SUCCESS);
}

static inline int suite_run(const char *name, const TTest *const *tests, size_t count)
{
    suite_skips =
        mmap(NULL, sizeof *suite_skips, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (suite_skips == MAP_FAILED)
        abort();
    suite_skips->runner = getpid();
    Suite *suite = suite_create(name);
    TCase *group = tcase_create(name);
    tcase_set_timeout(group, 600); // only a guard against hangs: no test is about speed
    for (size_t i = 0; i < count; i++)
        tcase_add_test(group, tests[i]);
    suite_add_tcase(suite, group);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    if (failed)
        return EXIT_FAILURE;
    return suite_skips->count ? SUITE_SKIPPED : EXIT_SUCCESS;
}

#define TEST_MAIN(name, ...)                                                                       \
    int main(void)                                                                                 \
    {                                                                                              \
        const TTest *tests[] = {__VA_ARGS__};                                                      \
        return suite_run(name, tests, sizeof tests / sizeof tests[0]);                             \
    }
