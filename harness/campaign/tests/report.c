// The HTML report, as headless Chromium shows it.

#include "tests/drive.h"

#include "base/process.h"

#include <string.h>
#include <unistd.h>

#define FUZZ "fuzz", "--seed", "1", "--jobs", "1", "--no-corpus", "--cases"
#define MARKUP "<img src=x onerror=alert(1)>"

// On Ubuntu, a program of such a name may only say how to get the browser.
static char *find_working(const char *name)
{
    struct text output = {0};
    bool works = name && process_run(WORDS(name, "--version"), NULL, 60, &output) == 0;
    text_free(&output);
    return works ? process_find(name) : NULL;
}

static char *find_browser(void)
{
    const char *const names[] = {getenv("CHROMIUM"), "chromium", "chromium-browser",
                                 "google-chrome"};
    char *found = NULL;
    for (size_t i = 0; !found && i < COUNT_OF(names); i++)
        found = find_working(names[i]);
    if (!found)
        suite_skip("the report, which needs Chromium in PATH or its path in $CHROMIUM");
    return found;
}

// The copy loses the policy that forbids scripts: escaping must hold without it.
static json_t *inspect(const char *path)
{
    const char *page = drive_read(path);
    const char *policy = strstr(page, "<meta http-equiv='Content-Security-Policy'");
    ck_assert_ptr_nonnull(policy);
    char *copy =
        text_format("%.*s%s<script>%s</script>", (int)(policy - page), page, strchr(policy, '\n'),
                    drive_read(SOURCE_ROOT "/harness/campaign/tests/inspect.js"));
    drive_write("copy.html", copy);
    char *browser = find_browser();
    struct command_run *run = drive_start(
        WORDS(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
              "--disable-background-networking", "--disable-component-update", "--disable-sync",
              "--user-data-dir=profile", "--window-size=1100,900", "--dump-dom", "copy.html",
              geteuid() == 0 ? "--no-sandbox" : NULL));
    const char *start = strchr(drive_expect(run, 0)->output.bytes, '{');
    json_t *facts = start ? json_loads(start, JSON_DISABLE_EOF_CHECK, NULL) : NULL;
    ck_assert_msg(facts, "%.1500s", run->output.bytes);
    ck_assert_int_eq(field_integer(facts, "foreign"), 0);
    ck_assert(!field_flag(facts, "wider"));
    free(browser);
    free(copy);
    return facts;
}

START_TEST(the_page_shows_a_campaign_and_the_kernels_text_stays_text)
{
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", BUGGY_KERNEL, "kernel")), 0);
    char *source = text_format("%s// </li></ol>" MARKUP " caf\xe9\n", drive_read("kernel/vm.c"));
    drive_write("kernel/vm.c", source);
    free(source);
    drive_finish(START(FUZZ, "200", "--kernel", "kernel"));
    drive_write("vmfuzz-out/findings/old.trace", SEEDED_TRACE);
    RUN(1, FUZZ, "200", "--kernel", "kernel");
    ck_assert_str_eq(RUN(0, "report", "vmfuzz-out")->errors.bytes, "");

    json_t *facts = inspect("vmfuzz-out/report.html");
    ASSERT_HAS(field_text(facts, "text"), "FINDING " SEEDED_RULE);
    ASSERT_HAS(field_text(facts, "text"), "<- fails here");
    ASSERT_HAS(field_text(facts, "text"), "// </li></ol>" MARKUP " caf\\xe9");
    ck_assert_int_ge(field_integer(facts, "series"), 1);
    ck_assert_int_gt(field_integer(facts, "operations"), 20);
    ck_assert_int_gt(field_integer(facts, "reached"), field_integer(facts, "missed"));
    ck_assert(field_integer(facts, "missed") && field_flag(facts, "missed_stand_out"));
    ck_assert(field_integer(facts, "frames") && !field_integer(facts, "offending"));
    ck_assert(field_integer(facts, "links") && !field_integer(facts, "dead_links"));

    folder_remove("kernel");
    ASSERT_HAS(RUN(0, "report", "vmfuzz-out")->errors.bytes, "the report has no source");
    ASSERT_HAS(drive_read("vmfuzz-out/report.html"), SEEDED_RULE);
}
END_TEST

// In the test above, the kernel wrote through an entry that was right.
START_TEST(an_entry_that_is_wrong_stands_out)
{
    drive_begin();
    drive_copy_core("kernel");
    drive_expect(
        drive_start(WORDS("patch", "-p1", "--directory=kernel", "--input",
                          (SOURCE_ROOT "/ci/faults/core/protect-makes-shared-writable.patch"))),
        0);
    drive_suspect("a.trace",
                  drive_read(SOURCE_ROOT "/crash_repro/protect-makes-shared-writable.trace"));
    RUN(1, FUZZ, "1", "--kernel", "kernel");
    folder_remove("kernel"); // which spares the build that marks its source
    RUN(0, "report", "vmfuzz-out");
    json_t *facts = inspect("vmfuzz-out/report.html");
    ck_assert(field_integer(facts, "offending") && field_flag(facts, "offending_stands_out"));
    ck_assert_int_eq(field_integer(facts, "dead_links"), 0);
}
END_TEST

START_TEST(a_class_gets_a_row_for_each_tree_also_if_it_never_ran)
{
    drive_begin();
    ck_assert(folder_create("class/forgotten", &(struct text){0}));
    RUN(0, FUZZ, "50", "--out", ("class/" MARKUP));
    RUN(2, FUZZ, "50", "--out", "class/empty", "--kernel", "class/forgotten");
    RUN(0, FUZZ, "1", "--out", "class/buggy");
    drive_write("class/buggy/findings/old.trace", SEEDED_TRACE);
    RUN(1, FUZZ, "1", "--out", "class/buggy", BUGGY);
    ASSERT_HAS(RUN(0, "report", "class")->output.bytes, SEEDED_RULE);

    json_t *facts = inspect("class/report.html");
    ck_assert_int_eq(field_integer(facts, "campaigns"), 4);
    ASSERT_HAS(field_text(facts, "text"), MARKUP "\tno findings");
    ASSERT_HAS(field_text(facts, "text"), "buggy\t1 finding");
    ASSERT_HAS(field_text(facts, "text"), "empty\tfailed");
    ASSERT_HAS(field_text(facts, "text"), "forgotten\tfailed");
}
END_TEST

TEST_MAIN("report", the_page_shows_a_campaign_and_the_kernels_text_stays_text,
          an_entry_that_is_wrong_stands_out, a_class_gets_a_row_for_each_tree_also_if_it_never_ran)
