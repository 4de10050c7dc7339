// Campaigns that are interrupted, killed, robbed of workers, or not alone.

#include "tests/drive.h"

#include "campaign/store.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define ENDLESS "fuzz", "--time", "1h", "--no-corpus"

static void await_corpus(size_t count)
{
    AWAIT(store_count("vmfuzz-out", "corpus") >= count);
}

static struct command_run *interrupt(struct command_run *run, int status)
{
    kill(run->process, SIGINT);
    return drive_expect(run, status);
}

// Or 0 if there is none.
static pid_t first_child(pid_t parent)
{
    char *path = text_format("/proc/%d/task/%d/children", parent, parent);
    pid_t child = (pid_t)strtol(drive_read(path), NULL, 10);
    free(path);
    return child;
}

START_TEST(ctrl_c_ends_with_the_summary_after_plain_lines)
{
    drive_begin();
    struct command_run *run = START(ENDLESS, "--jobs", "1");
    drive_await(run, " edges | ");
    await_corpus(2);
    interrupt(run, 0);
    ASSERT_HAS(run->output.bytes, "interrupted");
    ASSERT_HAS(run->output.bytes, "\nno findings\n");
    ck_assert(!strpbrk(run->errors.bytes, "\033\r"));
}
END_TEST

START_TEST(after_kill_9_nothing_lingers_and_the_same_command_resumes)
{
    drive_begin();
    prctl(PR_SET_CHILD_SUBREAPER, 1); // orphans become this process's children
    struct command_run *run = START(ENDLESS, BUGGY, "--jobs", "2", "--engine", "both");
    drive_await(run, "replay: ");
    AWAIT(file_exists("vmfuzz-out/.scratch/0/1/out/default/fuzzer_stats"));
    kill(run->process, SIGKILL);
    drive_expect(run, 128 + SIGKILL);
    AWAIT(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);

    RUN(0, "replay", BUGGY, "vmfuzz-out/corpus");
    RUN(1, "replay", BUGGY, "vmfuzz-out/findings");
    drive_write("vmfuzz-out/corpus/.draft-host-1", "vmfuzz-tr");
    char *loaded =
        text_format("loaded %zu corpus traces, and %zu finding",
                    store_count("vmfuzz-out", "corpus"), store_count("vmfuzz-out", "findings"));
    run = START(ENDLESS, BUGGY, "--jobs", "2", "--engine", "both");
    drive_await(run, "replay: ");
    ASSERT_HAS(interrupt(run, 1)->errors.bytes, loaded);
    drive_assert_tidy("vmfuzz-out");
    free(loaded);
}
END_TEST

static void replaces_a_dead_worker(const char *engine)
{
    drive_begin();
    struct command_run *run = START(ENDLESS, "--jobs", "1", "--engine", engine, "--json");
    await_corpus(20);
    kill(first_child(run->process), SIGKILL);
    drive_await(run, "died of signal 9");
    await_corpus(store_count("vmfuzz-out", "corpus") + 20);
    json_t *summary = drive_json(interrupt(run, 0));
    ck_assert_int_eq(field_integer(summary, "worker_deaths"), 1);
}

START_TEST(a_dead_libfuzzer_worker_is_replaced)
{
    replaces_a_dead_worker("libfuzzer");
}
END_TEST

START_TEST(a_dead_afl_worker_is_replaced)
{
    replaces_a_dead_worker("afl");
}
END_TEST

// The resources again, with one program replaced by a script.
static void replace_program(const char *name, const char *script)
{
    drive_write("script", script);
    drive_expect(drive_start(WORDS("sh", "-c",
                                   ("cp -Rs \"$0\" resources && chmod +x script &&"
                                    "mv script resources/$1"),
                                   (BUILD_ROOT "/lib/vmfuzz"), name)),
                 0);
    setenv("VMFUZZ_RESOURCES", "resources", 1);
}

START_TEST(workers_that_cannot_run_are_an_error)
{
    drive_begin();
    replace_program("worker-libfuzzer", "#!/bin/sh\necho its last words; exit 3\n");
    struct command_run *run = RUN(2, ENDLESS, "--jobs", "1");
    ASSERT_HAS(run->errors.bytes, "its last words");
    ASSERT_LACKS(run->output.bytes, "no findings");
}
END_TEST

START_TEST(a_case_that_is_not_confirmed_is_kept_but_is_no_finding)
{
    drive_begin();
    replace_program("confirm", "#!/bin/sh\necho '{\"reason\": \"it passes\"}'\n");
    struct command_run *run = START(ENDLESS, BUGGY, "--jobs", "1");
    AWAIT(store_count("vmfuzz-out", "unconfirmed"));
    ASSERT_HAS(interrupt(run, 0)->output.bytes, "not confirmed");
    ASSERT_LACKS(run->output.bytes, "FINDING");
    unsetenv("VMFUZZ_RESOURCES");
    RUN(1, "fuzz", BUGGY, "--cases", "1", "--no-corpus");
}
END_TEST

START_TEST(campaigns_share_a_folder_only_for_one_kernel)
{
    drive_begin();
    struct command_run *first = START(ENDLESS, "--jobs", "1");
    await_corpus(10);
    ASSERT_HAS(RUN(2, ENDLESS, BUGGY)->errors.bytes, "another campaign is fuzzing the core");
    ASSERT_HAS(RUN(0, "fuzz", "--cases", "100", "--jobs", "1")->errors.bytes,
               "sharing vmfuzz-out with 1 other running campaign");
    interrupt(first, 0);
    ck_assert_uint_eq(field_count(store_load("vmfuzz-out", &(struct text){0}), "runs"), 2);
    drive_assert_tidy("vmfuzz-out");
}
END_TEST

START_TEST(a_folder_of_another_format_is_left_alone)
{
    drive_begin();
    ck_assert(folder_create("vmfuzz-out", &(struct text){0}));
    drive_write("vmfuzz-out/campaign.json", "{\"format\": 2}");
    ASSERT_HAS(RUN(2, ENDLESS)->errors.bytes, "is not in format 1");
    ck_assert_str_eq(drive_read("vmfuzz-out/campaign.json"), "{\"format\": 2}");
}
END_TEST

TEST_MAIN("mishaps", ctrl_c_ends_with_the_summary_after_plain_lines,
          after_kill_9_nothing_lingers_and_the_same_command_resumes,
          a_dead_libfuzzer_worker_is_replaced, a_dead_afl_worker_is_replaced,
          workers_that_cannot_run_are_an_error,
          a_case_that_is_not_confirmed_is_kept_but_is_no_finding,
          campaigns_share_a_folder_only_for_one_kernel, a_folder_of_another_format_is_left_alone)
