// The commands that take traces: replay, shrink, keep and merge.

#include "tests/drive.h"

#include "campaign/store.h"

#include <string.h>

static void begin(void)
{
    drive_begin();
    drive_write("it's a bug.trace", SEEDED_TRACE);
}

START_TEST(a_finding_shows_its_steps_and_a_command_that_replays_it)
{
    begin();
    RUN(0, "replay", "it's a bug.trace");
    const char *output = RUN(1, "replay", BUGGY, "--mode", "sv48", ".")->output.bytes;
    ASSERT_HAS(output, "FINDING " SEEDED_RULE ": ");
    ASSERT_HAS(output, "  6  p1 copyout DATA 1 0x42  the kernel writes 1 byte at 0x1000 of p1, as "
                       "for read()      <- fails here\n");
    ASSERT_HAS(output, "--mode sv48");
    ASSERT_LACKS(output, "table-level");
    const char *command = strstr(output, "replay: ") + strlen("replay: ");
    char *line = text_format("%.*s", (int)strcspn(command, "\n"), command);
    ck_assert_str_eq(drive_expect(drive_start(WORDS("sh", "-c", line)), 1)->output.bytes, output);
    free(line);
}
END_TEST

START_TEST(a_finding_of_table_level_steps_says_so)
{
    begin();
    drive_write("t.trace", "vmfuzz-trace 1\nt0 uvmalloc 0 0x1000 rw\nt0 load 0 => 0x01\n");
    ASSERT_HAS(RUN(1, "replay", "t.trace")->output.bytes, "only through table-level steps");
}
END_TEST

START_TEST(a_mistake_in_a_trace_stops_all_before_any_runs)
{
    begin();
    drive_write("z.trace", "vmfuzz-trace 1\np0 frok p1\n");
    struct command_run *run = RUN(2, "replay", BUGGY, ".");
    ASSERT_HAS(run->errors.bytes, "z.trace:2:4: ");
    ck_assert_str_eq(run->output.bytes, "");
}
END_TEST

START_TEST(junit_has_a_case_for_each_trace)
{
    begin();
    RUN(1, "replay", BUGGY, ".", ROUND, "--junit", "out.xml");
    static const char script[] =
        "import xml.etree.ElementTree as tree\n"
        "suite = tree.parse('out.xml').find('testsuite')\n"
        "print(suite.get('tests'), suite.get('failures'), suite[0].get('name'),"
        "      suite[0][0].get('message')[:7], len(suite[1]))";
    ck_assert_str_eq(drive_expect(drive_start(WORDS("python3", "-c", script)), 0)->output.bytes,
                     "2 1 ./it's a bug.trace FINDING 0\n");
}
END_TEST

START_TEST(only_a_listed_finding_is_accepted)
{
    begin();
    drive_write("known", "# accepted\r\n" SEEDED_RULE " *\r\n");
    json_t *summary = drive_json(RUN(0, "replay", BUGGY, ".", "--known", "known", "--json"));
    ck_assert(field_count(summary, "known") == 1 && field_count(summary, "findings") == 0);
    drive_write("known", SEEDED_RULE " elsewhere\nframes/leak *\n");
    RUN(1, "replay", BUGGY, ".", "--known", "known");
    drive_write("known", "\nframes/leek *\n");
    ASSERT_HAS(RUN(2, "replay", ".", "--known", "known")->errors.bytes, "known:2: ");
}
END_TEST

START_TEST(shrink_prints_a_shorter_trace_with_the_same_finding)
{
    begin();
    const char *shrunk = RUN(1, "shrink", BUGGY, "it's a bug.trace")->output.bytes;
    ASSERT_LACKS(shrunk, "load");
    ASSERT_HAS(shrunk, "option mode ");
    drive_write("short.trace", shrunk);
    ASSERT_HAS(RUN(1, "replay", BUGGY, "short.trace")->output.bytes, SEEDED_RULE);
    ck_assert_str_eq(drive_read("it's a bug.trace"), SEEDED_TRACE);
    ck_assert_str_eq(RUN(0, "shrink", "it's a bug.trace")->output.bytes, "");
}
END_TEST

START_TEST(keep_adds_a_regression_once_and_overwrites_nothing)
{
    begin();
    const char *path =
        field_text(drive_json(RUN(0, "keep", BUGGY, "it's a bug.trace", "--json")), "trace");
    RUN(1, "replay", BUGGY, "crash_repro");
    RUN(0, "replay", "crash_repro");
    RUN(0, "keep", BUGGY, "it's a bug.trace");
    ck_assert_uint_eq(store_count(".", "crash_repro"), 1);
    drive_write(path, "vmfuzz-trace 1\np0 exit\n");
    RUN(0, "keep", BUGGY, "it's a bug.trace");
    ck_assert_uint_eq(store_count(".", "crash_repro"), 2);
    ASSERT_HAS(drive_read(path), "p0 exit");
}
END_TEST

START_TEST(merge_adds_few_traces_and_then_none)
{
    drive_begin();
    RUN(0, "fuzz", "--seed", "1", "--jobs", "1", "--cases", "500", "--no-corpus");
    json_t *first = drive_json(RUN(0, "merge", "vmfuzz-out", "--json"));
    ck_assert_uint_gt(field_count(first, "added"), 0);
    ck_assert_uint_eq(field_count(first, "added"), store_count(".", "corpus"));
    ck_assert_uint_lt(field_count(first, "added"), store_count("vmfuzz-out", "corpus") / 2);
    json_t *second = drive_json(RUN(0, "merge", "vmfuzz-out", "--json"));
    ck_assert_uint_eq(field_count(second, "added"), 0);
    ck_assert_int_eq(field_integer(second, "edges"), field_integer(first, "edges"));
    RUN(0, "replay", "corpus");
}
END_TEST

TEST_MAIN("traces", a_finding_shows_its_steps_and_a_command_that_replays_it,
          a_finding_of_table_level_steps_says_so, a_mistake_in_a_trace_stops_all_before_any_runs,
          junit_has_a_case_for_each_trace, only_a_listed_finding_is_accepted,
          shrink_prints_a_shorter_trace_with_the_same_finding,
          keep_adds_a_regression_once_and_overwrites_nothing, merge_adds_few_traces_and_then_none)
