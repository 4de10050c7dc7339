// Odd names, odd encodings, damaged folders and Makefiles that hang.

#include "tests/drive.h"

#include "campaign/store.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define FUZZ "fuzz", "--seed", "1", "--jobs", "1", "--no-corpus", "--cases"

static void shell(const char *command, int status)
{
    drive_expect(drive_start(WORDS("sh", "-ec", command)), status);
}

static void write_as(const char *path, const char *text, const char *encoding)
{
    drive_write("plain", text);
    drive_expect(drive_start(WORDS("iconv", "-f", "UTF-8", "-t", encoding, "-o", path, "plain")),
                 0);
}

START_TEST(known_findings_may_be_in_any_encoding)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16", "UTF-16BE", "UTF-32", "CP1252"};
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        write_as("known", "# café\rframes/leak f\r\nisolation/shared-write\u00a0*\r", encodings[i]);
        RUN(0, "replay", BUGGY, "a.trace", "--known", "known");
    }
    write_as("known", "# one\rno/rule *\r", "UTF-16");
    ASSERT_HAS(RUN(2, "replay", "a.trace", "--known", "known")->errors.bytes, "known:2: ");
}
END_TEST

START_TEST(folders_may_have_any_bytes_in_their_names)
{
    static const char kernel[] = "caf\xe9\n::error::", out[] = "r\xe9sultats\033[2J";
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", BUGGY_KERNEL, kernel)), 0);
    drive_suspect("a", SEEDED_TRACE);
    ck_assert_int_eq(rename("vmfuzz-out", out), 0);
    RUN(1, FUZZ, "100", "--kernel", kernel, "--out", out);
    struct command_run *run = RUN(1, FUZZ, "1", "--kernel", kernel, "--out", out);
    ck_assert_uint_eq(store_count(out, "fixed"), 0);
    ASSERT_LACKS(run->output.bytes, "\n::");
    ASSERT_LACKS(run->errors.bytes, "\n::");
    ck_assert(!strchr(run->output.bytes, '\033') && !strchr(run->errors.bytes, '\033'));

    const char *command = strstr(run->output.bytes, "replay: ") + strlen("replay: ");
    char *line = text_format("%.*s", (int)strcspn(command, "\n"), command);
    shell(line, 1);
    free(line);
    ck_assert_uint_gt(field_count(drive_json(RUN(0, "report", out, "--json")), "source"), 0);
    ck_assert_uint_gt(field_count(drive_json(RUN(0, "merge", out, "--json")), "added"), 0);
}
END_TEST

START_TEST(a_panics_message_stays_text)
{
    drive_begin();
    drive_copy_core("tree");
    drive_edit("tree/space.c", "space_fork", "hw_panic(\"a\\n::error::b\\033[2J ##[group]\");");
    const char *output = RUN(1, "replay", "--kernel", "tree", ROUND)->output.bytes;
    ASSERT_HAS(output, "\"a\\x0a::error::b\\x1b[2J \\x23#[group]\"");
}
END_TEST

START_TEST(a_damaged_manifest_or_summary_loses_nothing_else)
{
    drive_begin();
    RUN(0, FUZZ, "20", BUGGY);
    drive_write("vmfuzz-out/campaign.json", "");
    drive_write("vmfuzz-out/runs/0.json", "{\"form");
    struct command_run *run = RUN(0, "merge", "vmfuzz-out");
    ASSERT_HAS(run->errors.bytes, "/buggy core");
    ASSERT_HAS(run->errors.bytes, "runs/0.json, which is damaged");
    ASSERT_HAS(RUN(0, FUZZ, "1", BUGGY)->errors.bytes, "campaign.json is damaged");
    ASSERT_HAS(drive_read("vmfuzz-out/campaign.json"), "/buggy core");
}
END_TEST

START_TEST(the_output_folder_ignores_itself_but_never_the_users_files)
{
    drive_begin();
    shell("git init -q . && mkdir mine && touch mine/notes", 0);
    RUN(0, FUZZ, "1");
    RUN(0, FUZZ, "1", "--out", "mine");
    const char *changes =
        drive_expect(drive_start(WORDS("git", "status", "--short", "-uall")), 0)->output.bytes;
    ASSERT_LACKS(changes, "vmfuzz-out");
    ASSERT_HAS(changes, "mine/notes");
}
END_TEST

START_TEST(ctrl_c_ends_all_that_a_makefile_has_started)
{
    drive_begin();
    prctl(PR_SET_CHILD_SUBREAPER, 1); // orphans become this process's children
    shell("mkdir -p tree/kernel; printf '%s\\n' \"\\$(shell touch '$PWD/started'; sleep 1000)\" "
          "qemu: "
          ">tree/Makefile",
          0);
    struct command_run *run = START(FUZZ, "1", "--kernel", "tree", IMAGE);
    AWAIT(file_exists("started"));
    kill(run->process, SIGINT);
    drive_expect(run, 2);
    AWAIT(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
}
END_TEST

TEST_MAIN("surroundings", known_findings_may_be_in_any_encoding,
          folders_may_have_any_bytes_in_their_names, a_panics_message_stays_text,
          a_damaged_manifest_or_summary_loses_nothing_else,
          the_output_folder_ignores_itself_but_never_the_users_files,
          ctrl_c_ends_all_that_a_makefile_has_started)
