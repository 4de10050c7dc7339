// Campaigns and replays that use the real image, alone or beside the host.

#include "tests/drive.h"

#include "campaign/store.h"

#include <limits.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define FUZZ "fuzz", "--seed", "1", "--jobs", "1", "--no-corpus", "--json"

// Its place stays the same, so that the cache has all that a test has not changed.
#define TREE_FOLDER BUILD_ROOT "/scratch/two back ends"
#define TREE "--kernel", (TREE_FOLDER)

// The host's build is made by clang, and the image by GCC.
#define ON_HOST(statements) "#ifdef __clang__\n" statements "\n#endif"
#define ON_IMAGE(statements) "#ifndef __clang__\n" statements "\n#endif"
#define PANIC_AT_SIZE "if (myproc()->sz % 4096 == 0x123) panic(\"odd size\");"
#define FORK_AT_SIZE "vmfuzz-trace 1\np0 load TEXT\np0 sbrk 0x123\np0 fork p1\n"

static void begin_with(const char *function, const char *statements)
{
    drive_begin();
    folder_remove(TREE_FOLDER);
    drive_expect(
        drive_start(WORDS("cp", "-R", (SOURCE_ROOT "/harness/examples/xv6-style"), (TREE_FOLDER))),
        0);
    if (function)
        drive_edit(TREE_FOLDER "/kernel/sysproc.c", function, statements);
    drive_write("a.trace", FORK_AT_SIZE);
}

static json_int_t cases_on(const json_t *summary, const char *backend)
{
    return field_integer(json_object_get(summary, "backends"), backend);
}

static bool has_image_case(void)
{
    return drive_finish(drive_start(WORDS("sh", "-c", "ls vmfuzz-out/corpus/image-*")))->status ==
           0;
}

START_TEST(a_bad_pointer_for_exec_is_refused_and_a_good_one_is_skipped)
{
    begin_with(NULL, NULL);
    drive_write("a.trace",
                "vmfuzz-trace 1\np0 exec default path=GUARD => error\n"
                "p0 exec default argv=GUARD-4 => error\np0 exec default a argument=MAXVA => error\n"
                "p0 copyout GUARD-2 2 0x41\np0 exec default path=GUARD-2 => error\n"
                "p0 exec default path=DATA => skipped\n");
    for (unsigned on_image = 0; on_image < 2; on_image++) {
        json_t *summary = drive_json(
            RUN(0, "replay", TREE, on_image ? IMAGE : "--backend=host", "a.trace", "--json"));
        ck_assert_int_eq(field_integer(summary, "steps"), 5);
    }
}
END_TEST

// The command holds the image back until the host's case has been shown.
START_TEST(the_hosts_first_case_is_shown_while_the_image_is_built)
{
    begin_with("sys_sbrk", "if (myproc()->trapframe->a0 == 1) panic(\"one byte\");");
    char folder[PATH_MAX];
    ck_assert(getcwd(folder, sizeof folder));
    char *gate = text_format("%s/open", folder);
    char *command = text_format("until [ -e '%s' ]; do sleep 0.1; done; make qemu", gate);
    struct command_run *run = START(FUZZ, TREE, AUTO, "--first", "--time", "5m", "--run", command);
    drive_await(run, "not yet confirmed on the real image: liveness/panic");
    drive_write(gate, "");
    const json_t *record = drive_first(drive_json(drive_expect(run, 1)), "findings");
    ck_assert(field_flag(record, "confirmed_on_image"));
    ASSERT_HAS(run->errors.bytes, "p0 sbrk 1\n");
    free(command);
    free(gate);
}
END_TEST

START_TEST(both_share_a_campaign_that_can_be_replayed_merged_and_reported)
{
    begin_with(NULL, NULL);
    json_t *summary = drive_json(RUN(0, FUZZ, TREE, AUTO, "--cases", "600"));
    ck_assert_str_eq(field_text(summary, "verdict"), "clean");
    ck_assert(cases_on(summary, "host") == 570 && cases_on(summary, "image") == 30);
    ck_assert(field_integer(summary, "edges") > 100 && field_integer(summary, "image_edges") > 100);
    summary = drive_json(RUN(0, "replay", TREE, AUTO, "vmfuzz-out/corpus", "--json"));
    ck_assert(cases_on(summary, "host") && cases_on(summary, "image"));
    ASSERT_HAS(RUN(0, "merge", AUTO, "vmfuzz-out", "--json")->output.bytes, "corpus/image-");
    RUN(0, "report", AUTO, "vmfuzz-out");
    ASSERT_HAS(drive_read("vmfuzz-out/report.html"), "of them on the image");
}
END_TEST

START_TEST(a_finding_of_the_host_is_confirmed_on_the_image)
{
    begin_with("sys_fork", PANIC_AT_SIZE);
    drive_suspect("a", "vmfuzz-trace 1\nt0 uvmcreate\np0 sbrk 0x123\np0 fork p1\n");
    const json_t *record =
        drive_first(drive_json(RUN(1, FUZZ, TREE, AUTO, "--cases", "1")), "findings");
    ck_assert(field_flag(record, "confirmed_on_image"));
    ASSERT_LACKS(drive_read(field_text(record, "trace")), "option backend");
    ASSERT_HAS(RUN(1, "replay", TREE, AUTO, "a.trace")->output.bytes, "\n  confirmed on the real");
    ASSERT_LACKS(RUN(1, "replay", TREE, "a.trace")->output.bytes, "confirmed");
}
END_TEST

START_TEST(one_that_the_image_does_not_show_is_counted_and_kept_but_is_none)
{
    begin_with("sys_fork", ON_HOST(PANIC_AT_SIZE));
    RUN(1, "replay", TREE, "a.trace");
    ASSERT_HAS(RUN(0, "replay", TREE, AUTO, "a.trace")->output.bytes,
               "on the image, step 3 gives ok and breaks no rule");
    RUN(0, "keep", TREE, "a.trace", "--out", "vmfuzz-out/findings");
    json_t *summary = drive_json(RUN(0, FUZZ, TREE, AUTO, "--cases", "1"));
    const json_t *refuted = drive_first(summary, "refuted");
    ck_assert(field_integer(summary, "unconfirmed") == 1 && !field_count(summary, "findings"));
    ASSERT_HAS(drive_read(field_text(refuted, "trace")), field_text(refuted, "difference"));
}
END_TEST

START_TEST(the_shortage_is_moved_before_the_image_is_believed)
{
    begin_with(
        "sys_fork",
        ON_IMAGE("kfree(kalloc() ?: kalloc());") "\n"
                                                 "if (myproc()->sz % 4096 == 0x123) { void *page = "
                                                 "kalloc();"
                                                 "if (!page) panic(\"no page\"); kfree(page); }");
    drive_write("a.trace", "vmfuzz-trace 1\np0 sbrk 0x123\np0 fork p1 fail=1\n");
    RUN(0, "replay", TREE, IMAGE, "a.trace");
    ASSERT_HAS(RUN(1, "replay", TREE, AUTO, "a.trace")->output.bytes, "\n  confirmed on the real");
}
END_TEST

START_TEST(a_finding_that_only_the_image_shows_says_so_in_its_trace)
{
    begin_with("sys_fork", ON_IMAGE("if (myproc()->sz > 0x20000) panic(\"too large\");"));
    const json_t *record =
        drive_first(drive_json(RUN(1, FUZZ, TREE, AUTO, "--cases", "4000", "--first")), "findings");
    const char *path = field_text(record, "trace");
    ck_assert(field_flag(record, "confirmed_on_image"));
    ASSERT_HAS(drive_read(path), "\noption backend image\n");
    drive_expect(drive_start(WORDS("sh", "-c", field_text(record, "replay"))), 1);
    RUN(0, "keep", TREE, AUTO, path);
    RUN(1, "replay", TREE, AUTO, "crash_repro");
}
END_TEST

START_TEST(the_image_gets_all_cases_of_a_tree_that_the_host_refuses)
{
    begin_with("sys_fork", ON_HOST("#error not for the host"));
    struct command_run *run = RUN(0, FUZZ, TREE, AUTO, "--cases", "40");
    ASSERT_HAS(run->errors.bytes, "does not run on the host");
    ck_assert(cases_on(drive_json(run), "image") == 40 && !cases_on(drive_json(run), "host"));
    ck_assert_int_eq(
        cases_on(drive_json(RUN(0, "replay", TREE, AUTO, "a.trace", "--json")), "image"), 1);
    ck_assert_uint_gt(
        field_count(drive_json(RUN(0, "merge", AUTO, "vmfuzz-out", "--json")), "added"), 0);
}
END_TEST

START_TEST(the_image_takes_over_from_a_host_that_keeps_crying_wolf)
{
    begin_with("sys_exit", ON_HOST("if (myproc()->sz >= 0x4000) panic(\"host\");"));
    struct command_run *run = START(FUZZ, TREE, AUTO, "--time", "1h");
    drive_await(run, "most of its cases reach no sound verdict; the image takes over");
    AWAIT(has_image_case());
    kill(run->process, SIGINT);
    json_t *summary = drive_json(drive_finish(run));
    ck_assert(field_count(summary, "refuted") && !field_count(summary, "findings"));
}
END_TEST

START_TEST(a_tree_without_an_image_runs_on_the_host_and_says_so)
{
    begin_with(NULL, NULL);
    json_t *summary = drive_json(RUN(0, FUZZ, TREE, AUTO, "--run", "true", "--cases", "100"));
    ck_assert_int_eq(cases_on(summary, "host"), 100);
    ASSERT_HAS(json_dumps(json_object_get(summary, "unchecked"), 0),
               "the real image: 'true' ended without starting QEMU");
    RUN(2, FUZZ, TREE, IMAGE, "--run", "true", "--cases", "100");
}
END_TEST

START_TEST(either_engine_fuzzes_the_cores_image)
{
    drive_begin();
    json_t *summary = drive_json(RUN(0, FUZZ, IMAGE, "--cases", "100", "--mode", "sv32"));
    ck_assert(cases_on(summary, "image") == 100 && field_integer(summary, "corpus") > 5);
    summary = drive_json(RUN(0, FUZZ, IMAGE, "--cases", "100", "--firmware", "opensbi", "--engine",
                             "afl", "--out", "afl"));
    ck_assert(cases_on(summary, "image") == 100 && field_integer(summary, "corpus") > 5);
    drive_expect(drive_start(WORDS("grep", "-rq", "option firmware opensbi", "afl/corpus")), 0);
}
END_TEST

START_TEST(a_copy_of_the_core_boots_in_fw_and_shows_its_bug_there)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    ASSERT_HAS(RUN(1, "replay", BUGGY, AUTO, "a.trace")->output.bytes, "\n  confirmed on the real");
    ASSERT_HAS(RUN(1, "replay", BUGGY, IMAGE, "--mode", "sv32", "a.trace")->output.bytes,
               SEEDED_RULE);
}
END_TEST

TEST_MAIN("backends", a_bad_pointer_for_exec_is_refused_and_a_good_one_is_skipped,
          the_hosts_first_case_is_shown_while_the_image_is_built,
          a_copy_of_the_core_boots_in_fw_and_shows_its_bug_there,
          both_share_a_campaign_that_can_be_replayed_merged_and_reported,
          a_finding_of_the_host_is_confirmed_on_the_image,
          one_that_the_image_does_not_show_is_counted_and_kept_but_is_none,
          the_shortage_is_moved_before_the_image_is_believed,
          a_finding_that_only_the_image_shows_says_so_in_its_trace,
          the_image_gets_all_cases_of_a_tree_that_the_host_refuses,
          the_image_takes_over_from_a_host_that_keeps_crying_wolf,
          a_tree_without_an_image_runs_on_the_host_and_says_so,
          either_engine_fuzzes_the_cores_image)
