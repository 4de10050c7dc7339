// No pass for what was not checked.

#include "tests/drive.h"

#include "campaign/conclusion.h"
#include "campaign/store.h"
#include "report/summary.h"

#include <string.h>
#include <unistd.h>

#define FUZZ "fuzz", "--seed", "1", "--jobs", "1", "--no-corpus"
#define TREE "--kernel", "tree"
#define MINIMAL_PORT "--kernel", (SOURCE_ROOT "/harness/examples/port/minimal")

static void seed_bug(const char *name)
{
    char *patch = text_format(SOURCE_ROOT "/ci/faults/core/%s.patch", name);
    drive_copy_core("tree");
    drive_expect(drive_start(WORDS("patch", "-d", "tree", "-p1", "-i", patch)), 0);
    free(patch);
}

static void mend(const char *folder)
{
    folder_remove(folder);
    drive_copy_core(folder);
}

static void find_the_seeded_bug(void)
{
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", BUGGY_KERNEL, "tree")), 0);
    drive_suspect("a", SEEDED_TRACE);
    RUN(1, FUZZ, TREE, "--cases", "1");
}

// Runs the command that a refusal offers on its second line.
static void follow_advice(const struct command_run *refusal, int status)
{
    const char *line = strstr(refusal->errors.bytes, "Run:\n") + strlen("Run:\n");
    char *command = text_format("%.*s --backend host", (int)strcspn(line, "\n"), line);
    drive_expect(drive_start(WORDS("sh", "-c", command)), status);
    free(command);
}

START_TEST(only_its_own_kernel_passes_or_retires_a_finding)
{
    find_the_seeded_bug();
    drive_copy_core("other");
    struct command_run *refusal = RUN(2, "replay", "vmfuzz-out/findings");
    ASSERT_LACKS(refusal->output.bytes, "passed");
    follow_advice(refusal, 1);
    follow_advice(RUN(2, "replay", "--kernel", "other", "vmfuzz-out/findings"), 1);
    ASSERT_HAS(RUN(2, FUZZ, "--cases", "1")->errors.bytes, "/tree' --out vmfuzz-out\n");
    RUN(2, FUZZ, "--cases", "1", "--kernel", "other");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 1);
    RUN(0, "replay", "--any-kernel", "vmfuzz-out/findings");

    mend("tree");
    RUN(0, "replay", TREE, "vmfuzz-out/findings");
    ASSERT_HAS(RUN(0, FUZZ, TREE, "--cases", "1")->errors.bytes, "no longer shows its finding");
    RUN(0, FUZZ, "--cases", "1");
}
END_TEST

START_TEST(a_tree_may_move_and_a_trace_may_travel)
{
    find_the_seeded_bug();
    RUN(1, "replay", BUGGY, "vmfuzz-out/findings");
    ck_assert_int_eq(rename("tree", "moved"), 0);
    ASSERT_HAS(RUN(2, "replay", "vmfuzz-out/findings")->errors.bytes, "--kernel DIR");
    RUN(1, FUZZ, "--kernel", "moved", "--cases", "1");
    ASSERT_HAS(RUN(2, "replay", "vmfuzz-out/findings")->errors.bytes, "/moved' ");
    ck_assert_int_eq(rename("moved", "again"), 0);
    mend("again");
    RUN(0, "replay", "--kernel", "again", "vmfuzz-out/findings");
}
END_TEST

START_TEST(a_tree_that_only_a_trace_names_is_never_built)
{
    drive_begin();
    ck_assert(folder_create("tree/kernel", &(struct text){0}));
    char *here = getcwd(NULL, 0);
    char *makefile = text_format("$(shell touch '%s/built')\n", here);
    char *trace = text_format(SEEDED_TRACE "# kernel: %s/tree\n# frames/leak in f: lost\n", here);
    drive_write("tree/Makefile", makefile);
    drive_write("sent.trace", trace);
    RUN(2, "replay", AUTO, "sent.trace");
    RUN(2, "shrink", AUTO, "sent.trace");
    RUN(2, "explain", AUTO, "sent.trace");
    RUN(2, "keep", AUTO, "sent.trace");
    ck_assert(!file_exists("built"));
    free(trace);
    free(makefile);
    free(here);
}
END_TEST

START_TEST(every_run_names_its_kernel_and_the_tree_that_it_stands_in)
{
    drive_begin();
    ASSERT_HAS(RUN(0, "replay", ROUND)->errors.bytes, "kernel: the built-in core");
    ASSERT_HAS(RUN(0, FUZZ, BUGGY, "--cases", "1")->output.bytes, "/buggy core\n");
    ck_assert(folder_create("kernel", &(struct text){0}));
    drive_write("Makefile", "");
    ASSERT_HAS(RUN(0, "replay", ROUND)->errors.bytes, "add --kernel .\n");
    ASSERT_HAS(RUN(0, FUZZ, "--cases", "1")->errors.bytes, "add --kernel .\n");
}
END_TEST

START_TEST(a_replay_without_any_verdict_is_inconclusive)
{
    drive_begin();
    drive_write("a.trace", "vmfuzz-trace 1\np0 fork p1\n");
    json_t *summary =
        drive_json(RUN(2, "replay", MINIMAL_PORT, "a.trace", "--json", "--junit", "out.xml"));
    ck_assert_str_eq(field_text(summary, "verdict"), "inconclusive");
    ASSERT_HAS(drive_read("out.xml"), "errors=\"1\"");
    summary = drive_json(RUN(0, "replay", "a.trace", "--json"));
    ck_assert_str_eq(field_text(summary, "verdict"), "clean");
    ck_assert_int_eq(field_integer(json_object_get(summary, "backends"), "host"), 1);
}
END_TEST

START_TEST(a_campaign_in_which_fork_never_works_is_inconclusive)
{
    drive_begin();
    drive_copy_core("tree");
    drive_edit("tree/space.c", "space_fork", "hw_panic(\"no fork\");");
    drive_write("known", "liveness/panic *\n");
    struct command_run *run = RUN(2, FUZZ, TREE, "--cases", "600", "--known", "known", "--junit",
                                  "out.xml", "--out", "class/tree");
    ASSERT_HAS(run->output.bytes, "inconclusive: fork never succeeded");
    ASSERT_HAS(drive_read("out.xml"), "errors=\"1\"");
    ASSERT_HAS(RUN(0, "report", "class")->output.bytes, "inconclusive");
}
END_TEST

static const char *verdict_with(json_int_t abandoned, json_int_t on_image)
{
    json_t *summary =
        json_pack("{sI s{si sI} s{sI} s{si si} sb}", "cases", 100 + on_image, "backends", "host",
                  100, "image", on_image, "abandoned_cases", "host", abandoned, "abandoned",
                  SUMMARY_CUT_SHORT, 99, "it sleeps", (int)abandoned, "is_port", false);
    conclusion_reach(summary);
    return summary_is_inconclusive(summary) ? field_text(summary, "reason") : "clean";
}

START_TEST(so_is_one_that_abandons_most_cases_but_not_for_their_size)
{
    ck_assert_str_eq(verdict_with(51, 0), "most cases reached no verdict: it sleeps");
    ck_assert_str_eq(verdict_with(1, 0), "clean");
    ck_assert_str_eq(verdict_with(100, 20), "clean");
}
END_TEST

START_TEST(a_finding_at_boot_ends_the_run)
{
    drive_begin();
    seed_bug("running-code-not-mapped");
    json_t *summary = drive_json(RUN(1, FUZZ, TREE, "--time", "1h", "--json"));
    ck_assert_int_eq(field_integer(summary, "cases"), 0);
    ck_assert_uint_eq(field_count(summary, "findings"), 1);
    char *known = text_format(
        "%s *\n", field_text(json_array_get(json_object_get(summary, "findings"), 0), "rule"));
    drive_write("known", known);
    RUN(2, FUZZ, TREE, "--time", "1h", "--known", "known");
    free(known);
}
END_TEST

START_TEST(a_race_is_searched_for_again_before_it_counts_as_fixed)
{
    drive_begin();
    seed_bug("no-lock-in-kshare");
    RUN(0, "keep", TREE, (SOURCE_ROOT "/crash_repro/no-lock-in-kshare.trace"), "--out",
        "vmfuzz-out/findings");
    drive_edit("tree/space.c", "space_fork",
               "static volatile int forks; for (int i = 0; i < 40; i++) forks++;");
    json_t *summary = drive_json(RUN(1, "replay", TREE, "vmfuzz-out/findings", "--json"));
    ck_assert(field_flag(json_array_get(json_object_get(summary, "findings"), 0), "retimed"));
    RUN(1, FUZZ, TREE, "--cases", "1");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 1);
    mend("tree");
    RUN(0, FUZZ, TREE, "--cases", "1");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 0);
}
END_TEST

START_TEST(a_saved_finding_that_cannot_run_is_not_fixed)
{
    drive_begin();
    ck_assert(folder_create("vmfuzz-out/findings", &(struct text){0}));
    drive_write("vmfuzz-out/findings/a.trace", "vmfuzz-trace 1\noption backend image\np0 exit\n");
    ASSERT_HAS(RUN(2, FUZZ, "--cases", "1")->output.bytes, "could not be judged");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 1);
}
END_TEST

TEST_MAIN("verdicts", only_its_own_kernel_passes_or_retires_a_finding,
          a_tree_may_move_and_a_trace_may_travel, a_tree_that_only_a_trace_names_is_never_built,
          every_run_names_its_kernel_and_the_tree_that_it_stands_in,
          a_replay_without_any_verdict_is_inconclusive,
          a_campaign_in_which_fork_never_works_is_inconclusive,
          so_is_one_that_abandons_most_cases_but_not_for_their_size, a_finding_at_boot_ends_the_run,
          a_race_is_searched_for_again_before_it_counts_as_fixed,
          a_saved_finding_that_cannot_run_is_not_fixed)
