// What release 0.1.0 shipped and wrote still works. ci/released/README.md describes the archive.
#include "tests/drive.h"

#include "campaign/store.h"

#include <string.h>
#include <unistd.h>

#define ARCHIVE (SOURCE_ROOT "/ci/released/0.1.0.tar.gz")
#define ARCHIVE_SHA256 "1d35ad61881bd770c713aacd627f2f19b76858a08c0bc3b2d5546af55214a863"
#define FUZZ "fuzz", "--json", "--seed", "1", "--jobs", "1", "--no-corpus"

#define SAVED_FINDING "campaign/findings/permission-forbidden-access-copyout.trace"

enum {
    CLEAN_CASES = 300,
    SAVED_CASES = 600,
    SAVED_CORPUS = 185,
    SAVED_FIXED = 3,
};

static void unpack(void)
{
    drive_begin();
    drive_expect(drive_start(WORDS("tar", "-xzf", ARCHIVE)), 0);
}

static void seed(const char *kernel, const char *bug)
{
    char *patch = realpath(bug, NULL);
    drive_expect(drive_start(WORDS("patch", "-s", "-p1", "-d", kernel, "-i", patch)), 0);
    free(patch);
}

// An exit status of 0 alone would allow traces that reach no verdict.
static void assert_all_pass(const struct command_run *run)
{
    const json_t *summary = drive_json(run);
    ck_assert_uint_gt(field_count(summary, "traces"), 0);
    ck_assert_int_eq(field_integer(summary, "passed"), field_count(summary, "traces"));
}

// `rule` is NULL for a bug that breaks several.
static void assert_finds(const json_t *summary, const char *rule, const char *function)
{
    FIELD_EACH(record, summary, "findings")
        if ((!rule || strcmp(field_text(record, "rule"), rule) == 0) &&
            strcmp(field_text(record, "function"), function) == 0)
            return;
    ck_abort_msg("not the finding in %s: %.2000s", function,
                 json_dumps(json_object_get(summary, "findings"), 0));
}

static void assert_clean(const char *kernel, const char *operation)
{
    const json_t *summary =
        drive_json(RUN(0, FUZZ, "--cases", "300", "--kernel", kernel, "--out", "clean"));
    const json_t *outcomes = json_object_get(json_object_get(summary, "operations"), operation);
    ck_assert_int_eq(field_integer(summary, "cases"), CLEAN_CASES);
    ck_assert_int_gt(field_integer(outcomes, "ok"), CLEAN_CASES / 10);
    ck_assert_int_eq(field_integer(summary, "unconfirmed"), 0);
}

static const json_t *hunt(const char *kernel, const char *bug)
{
    seed(kernel, bug);
    return drive_json(
        RUN(1, FUZZ, "--first", "--cases", "50000", "--kernel", kernel, "--out", "buggy"));
}

START_TEST(the_archive_never_changes)
{
    ASSERT_HAS(drive_expect(drive_start(WORDS("sha256sum", ARCHIVE)), 0)->output.bytes,
               ARCHIVE_SHA256);
}
END_TEST

START_TEST(its_traces_pass_on_todays_core)
{
    unpack();
    assert_all_pass(RUN(0, "replay", "--json", "corpus", "crash_repro"));
}
END_TEST

START_TEST(a_copy_of_its_core_is_clean_until_a_bug_is_seeded)
{
    unpack();
    assert_clean("core", "fork");
    assert_finds(hunt("core", "bugs/core.patch"), "permission/forbidden-access", "copyout");
}
END_TEST

START_TEST(its_xv6_style_example_is_clean_until_a_bug_is_seeded)
{
    unpack();
    assert_clean("xv6-style", "fork");
    assert_all_pass(RUN(0, "replay", "--json", "--kernel", "xv6-style", "crash_repro/xv6"));
    assert_finds(hunt("xv6-style", "bugs/xv6-style.patch"), "permission/forbidden-access",
                 "copyout");
}
END_TEST

START_TEST(its_port_is_clean_until_a_bug_is_seeded)
{
    unpack();
    assert_clean("port", "fork");
    assert_all_pass(RUN(0, "replay", "--json", "--kernel", "port", "crash_repro/port"));
    assert_finds(hunt("port", "bugs/port.patch"), "contents/not-zeroed", "map_zeroed");
}
END_TEST

START_TEST(its_minimal_port_is_clean_until_a_bug_is_seeded)
{
    unpack();
    assert_clean("port/minimal", "mappages");
    assert_finds(hunt("port/minimal", "bugs/minimal.patch"), NULL, "map_page");
}
END_TEST

// The campaign is as it would be if the release had run it in this test's folder.
static void unpack_campaign(void)
{
    unpack();
    ck_assert_int_eq(rename("core", "kernel"), 0);
    seed("kernel", "bugs/core.patch");
    char *here = getcwd(NULL, 0), *edit = text_format("s|/tmp/released/|%s/|g", here);
    drive_expect(drive_start(WORDS("find", "campaign", "-name", "*.json", "-exec", "sed", "-i",
                                   edit, "{}", "+")),
                 0);
    free(edit);
    free(here);
}

static void assert_reported(json_int_t cases)
{
    const json_t *report = drive_json(RUN(0, "report", "--json", "campaign"));
    ck_assert_int_eq(field_integer(report, "cases"), cases);
    ck_assert_uint_gt(field_count(report, "source"), 0);
    assert_finds(report, "permission/forbidden-access", "copyout");
    ASSERT_HAS(drive_read("campaign/report.html"), "p0 copyout TEXT 1 0x41");
    ASSERT_LACKS(drive_read("campaign/report.html"), "contents/not-zeroed");
}

START_TEST(its_campaign_is_reported_replayed_merged_and_resumed)
{
    unpack_campaign();
    assert_reported(SAVED_CASES);
    ASSERT_HAS(RUN(2, "replay", SAVED_FINDING)->errors.bytes, "/kernel' campaign/findings");
    RUN(2, FUZZ, "--cases", "1", "--out", "campaign");
    assert_finds(drive_json(RUN(1, "replay", "--json", "--kernel", "kernel", SAVED_FINDING)),
                 "permission/forbidden-access", "copyout");
    assert_all_pass(RUN(0, "replay", "--json", "--kernel", "kernel", "campaign/fixed"));

    const json_t *merged = drive_json(RUN(0, "merge", "--json", "campaign", "--out", "merged"));
    ck_assert_uint_gt(field_count(merged, "added"), 10);
    assert_all_pass(RUN(0, "replay", "--json", "--kernel", "kernel", "merged"));

    const json_t *summary =
        drive_json(RUN(1, FUZZ, "--cases", "300", "--kernel", "kernel", "--out", "campaign"));
    ck_assert_int_eq(field_integer(json_object_get(summary, "loaded"), "corpus"), SAVED_CORPUS);
    ck_assert_int_eq(field_integer(json_object_get(summary, "loaded"), "findings"), 1);
    ck_assert_uint_eq(json_object_size(json_object_get(summary, "warnings")), 0);
    ck_assert(file_exists(SAVED_FINDING));
    ck_assert_uint_eq(store_count("campaign", "fixed"), SAVED_FIXED);
    assert_reported(SAVED_CASES + CLEAN_CASES);
}
END_TEST

TEST_MAIN("released", the_archive_never_changes, its_traces_pass_on_todays_core,
          a_copy_of_its_core_is_clean_until_a_bug_is_seeded,
          its_xv6_style_example_is_clean_until_a_bug_is_seeded,
          its_port_is_clean_until_a_bug_is_seeded, its_minimal_port_is_clean_until_a_bug_is_seeded,
          its_campaign_is_reported_replayed_merged_and_resumed)
