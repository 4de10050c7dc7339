// What CTest makes of a suite in which a test is skipped, in a small project that is set up as this
// one is.
#include "tests/drive.h"

#include <string.h>
#include <unistd.h>

static const char project[] = "cmake_minimum_required(VERSION 3.22)\n"
                              "project(sample LANGUAGES C)\n"
                              "include(harness/cmake/harness.cmake)\n"
                              "enable_testing()\n"
                              "vmfuzz_test(sample SOURCES sample.c)\n";

static const char sample[] =
    "#include \"base/tests/suite.h\"\n"
    "START_TEST(fails_before) { ck_assert(!getenv(\"FAIL_BEFORE\")); }\n"
    "START_TEST(skips) { if (getenv(\"SKIP\")) suite_skip(\"the moon\"); }\n"
    "START_TEST(crashes_after) { if (getenv(\"CRASH_AFTER\")) abort(); }\n"
    "TEST_MAIN(\"sample\", fails_before, skips, crashes_after)\n";

START_TEST(a_skip_shows_and_hides_no_failure)
{
    static const struct {
        const char *first, *second, *result;
    } cases[] = {
        {"A=1", "B=1", " Passed"},
        {"SKIP=1", "B=1", "***Skipped"},
        {"SKIP=1", "FAIL_BEFORE=1", "***Failed"},
        {"SKIP=1", "CRASH_AFTER=1", "***Failed"},
        {"SKIP=1", "CK_FORK=no", "***Failed"},
    };
    drive_begin();
    ck_assert_int_eq(symlink(SOURCE_ROOT "/harness", "harness"), 0);
    drive_write("CMakeLists.txt", project);
    drive_write("sample.c", sample);
    drive_expect(drive_start(WORDS(CMAKE, ("-DCMAKE_C_COMPILER=" CLANG), "-B", "out")), 0);
    drive_expect(drive_start(WORDS(CMAKE, "--build", "out")), 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct command_run *run = drive_finish(drive_start(WORDS(
            "env", cases[i].first, cases[i].second, CTEST, "--test-dir", "out", "--verbose")));
        ASSERT_HAS(run->output.bytes, cases[i].result);
        ck_assert_int_eq(run->status != 0, strstr(cases[i].result, "Failed") != NULL);
        ck_assert_int_eq(strstr(run->output.bytes, "NOT TESTED: the moon") != NULL, i > 0);
    }
}
END_TEST

// CTest lets a pattern in the output overrule the exit status.
START_TEST(no_suite_is_skipped_by_its_output)
{
    struct command_run *run = drive_start(
        WORDS("grep", "-rl", "--include=CMakeLists.txt", "--include=*.cmake",
              "SKIP_REGULAR_EXPRESSION", (SOURCE_ROOT "/CMakeLists.txt"), (SOURCE_ROOT "/harness"),
              (SOURCE_ROOT "/core"), (SOURCE_ROOT "/fw"), (SOURCE_ROOT "/ci")));
    drive_expect(run, 1);
}
END_TEST

TEST_MAIN("skipping", a_skip_shows_and_hides_no_failure, no_suite_is_skipped_by_its_output)
