// What a finding tells its reader, and the files that carry it to other tools.
#include "tests/drive.h"

#include "check/finding.h"

#include <string.h>

static json_t *load(const char *path)
{
    json_t *json = json_load_file(path, 0, NULL);
    ck_assert_ptr_nonnull(json);
    return json;
}

START_TEST(a_finding_has_words_source_and_a_lesson)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    const char *text = RUN(1, "replay", BUGGY, "a.trace")->output.bytes;
    static const char *const parts[] = {"p0 grows its heap by 3 pages",
                                        "p0 forks the child p1",
                                        "memory runs out",
                                        "memcpy(",
                                        "^ written here",
                                        "\n  suspects: ",
                                        "\n  expected: ",
                                        "\n  usual cause: ",
                                        ("vmfuzz explain " SEEDED_RULE)};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        ASSERT_HAS(text, parts[i]);
}
END_TEST

START_TEST(each_rule_has_a_lesson_with_two_different_examples)
{
    drive_begin();
    for (enum rule rule = 0; rule < RULE_COUNT; rule++) {
        json_t *lesson = drive_json(RUN(0, "explain", rule_name(rule), "--json"));
        ck_assert_str_eq(field_text(lesson, "rule"), rule_name(rule));
        ck_assert_msg(*field_text(lesson, "expected") && *field_text(lesson, "usual_cause") &&
                          *field_text(lesson, "bad") && *field_text(lesson, "good"),
                      "%s", rule_name(rule));
        ck_assert_str_ne(field_text(lesson, "bad"), field_text(lesson, "good"));
    }
    ASSERT_HAS(RUN(0, "explain", "shared-write")->output.bytes, SEEDED_RULE);
    ASSERT_HAS(RUN(2, "explain", "frames/lake")->errors.bytes, "frames/leak");
}
END_TEST

START_TEST(the_end_of_a_run_fits_a_small_terminal)
{
    drive_begin();
    drive_suspect("a.trace", SEEDED_TRACE);
    const char *text = RUN(1, "fuzz", BUGGY, "--jobs=1", "--seed=1", "--cases=20")->output.bytes;
    const char *end = strstr(text, "vmfuzz explain");
    ck_assert_ptr_nonnull(end);
    for (const char *later; (later = strstr(end + 1, "vmfuzz explain"));)
        end = later;
    ASSERT_HAS(end, "\n  " SEEDED_RULE " ");
    ASSERT_LACKS(end, "copyinstr");
    for (unsigned lines = 0; *end; end += strcspn(end, "\n") + 1)
        ck_assert(++lines < 24 && strcspn(end, "\n") < 80);
    ASSERT_HAS(RUN(1, "fuzz", BUGGY, "--jobs=1", "--cases=20", "--verbose")->output.bytes,
               "copyinstr");
}
END_TEST

START_TEST(sarif_points_at_the_first_suspect)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    json_t *summary = drive_json(RUN(1, "replay", BUGGY, "a.trace", "--sarif=a.sarif", "--json"));
    json_t *suspect = drive_first(drive_first(summary, "findings"), "suspects"),
           *sarif = load("a.sarif");
    const char *rule, *listed, *uri;
    json_int_t line;
    ck_assert_str_eq(field_text(sarif, "version"), "2.1.0");
    ck_assert(json_unpack(drive_first(sarif, "runs"), "{s{s{s[{ss}]}} s[{ss s[{s{s{ss} s{sI}}}]}]}",
                          "tool", "driver", "rules", "id", &listed, "results", "ruleId", &rule,
                          "locations", "physicalLocation", "artifactLocation", "uri", &uri,
                          "region", "startLine", &line) == 0);
    ck_assert_str_eq(rule, SEEDED_RULE);
    ck_assert_str_eq(listed, SEEDED_RULE);
    ck_assert_int_eq(line, field_integer(suspect, "line"));
    ck_assert_msg(file_exists(text_format("%s/%s", BUGGY_KERNEL, uri)), "%s", uri);
}
END_TEST

static json_int_t lost_points(const char *path)
{
    json_t *results = load(path);
    json_int_t lost = 0;
    FIELD_EACH(test, results, "tests") {
        bool fails = field_integer(test, "score") < field_integer(test, "max_score");
        ck_assert_str_eq(field_text(test, "status"), fails ? "failed" : "passed");
        ck_assert(fails == (*field_text(test, "output") != '\0'));
        lost += fails;
    }
    return lost;
}

START_TEST(gradescope_gives_no_points_for_what_was_not_checked)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    RUN(0, "replay", "a.trace", "--gradescope=good.json");
    RUN(1, "replay", BUGGY, "a.trace", "--gradescope=bad.json");
    ck_assert(folder_create("empty", &(struct text){0}));
    RUN(2, "fuzz", "--kernel=empty", "--cases=1", "--gradescope=empty.json");
    ck_assert_int_eq(lost_points("good.json"), 0);
    ck_assert_int_eq(lost_points("bad.json"), 1);
    ck_assert_int_eq(lost_points("empty.json"), field_count(load("good.json"), "tests"));
}
END_TEST

TEST_MAIN("findings", a_finding_has_words_source_and_a_lesson,
          each_rule_has_a_lesson_with_two_different_examples,
          the_end_of_a_run_fits_a_small_terminal, sarif_points_at_the_first_suspect,
          gradescope_gives_no_points_for_what_was_not_checked)
