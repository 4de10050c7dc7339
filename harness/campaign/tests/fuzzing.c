// What a campaign finds, says and keeps when nothing goes wrong.

#include "tests/drive.h"

#include "base/process.h"
#include "campaign/store.h"

#include <pty.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define FUZZ "fuzz", "--seed", "1", "--jobs", "1", "--no-corpus"

static json_int_t inner(const json_t *summary, const char *part, const char *name)
{
    return field_integer(json_object_get(summary, part), name);
}

static void finds_the_seeded_bug(const char *engine)
{
    drive_begin();
    json_t *summary =
        drive_json(RUN(1, FUZZ, BUGGY, "--engine", engine, "--first", "--time", "5m", "--json"));
    ck_assert_int_eq(inner(summary, "engines", engine), field_integer(summary, "cases"));
    const json_t *record = json_array_get(json_object_get(summary, "findings"), 0);
    ck_assert_uint_le(field_count(record, "steps"), 8);
    ck_assert_int_gt(inner(record, "found", "cases"), 0);
    struct command_run *run = drive_start(WORDS("sh", "-c", field_text(record, "replay")));
    ASSERT_HAS(drive_expect(run, 1)->output.bytes, field_text(record, "title"));
    RUN(0, "replay", "--any-kernel", field_text(record, "trace"));
}

START_TEST(libfuzzer_finds_a_seeded_bug)
{
    finds_the_seeded_bug("libfuzzer");
}
END_TEST

START_TEST(afl_finds_a_seeded_bug)
{
    finds_the_seeded_bug("afl");
}
END_TEST

START_TEST(so_does_the_generator_alone)
{
    finds_the_seeded_bug("random");
}
END_TEST

START_TEST(a_seed_repeats_a_campaign_that_covers_every_mode_and_races)
{
    drive_begin();
    json_t *first = drive_json(RUN(0, FUZZ, "--cases", "8000", "--json", "--out", "first"));
    json_t *second = drive_json(RUN(0, FUZZ, "--cases", "8000", "--json", "--out", "second"));
    ck_assert_int_eq(field_integer(first, "cases"), 8000);
    ck_assert(
        json_equal(json_object_get(first, "operations"), json_object_get(second, "operations")));
    drive_expect(drive_start(WORDS("diff", "-r", "first/corpus", "second/corpus")), 0);
    ck_assert(inner(first, "modes", "sv32") && inner(first, "modes", "sv39") &&
              inner(first, "modes", "sv48") && inner(first, "modes", "sv57"));
    ck_assert_int_gt(field_integer(first, "racing_cases"), 8000 / 50);
    ck_assert_int_lt(field_integer(first, "racing_cases"), 8000 / 2);
}
END_TEST

START_TEST(a_chosen_mode_holds_also_for_seeds)
{
    drive_begin();
    json_t *summary = drive_json(RUN(0, "fuzz", "--cases", "1500", "--mode", "sv48", "--json"));
    ck_assert_int_eq(inner(summary, "modes", "sv48"), 1500);
}
END_TEST

START_TEST(one_engine_takes_up_the_corpus_of_the_other)
{
    drive_begin();
    json_int_t saved = field_integer(drive_json(RUN(0, FUZZ, "--cases", "50", "--json")), "corpus");
    ck_assert_int_gt(saved, 0);
    // It is handed over last, and no mutant has so many of these steps.
    drive_write("vmfuzz-out/corpus/0.trace", "vmfuzz-trace 1\np0 sp STACK repeat=30000\n");
    struct command_run *run = RUN(0, FUZZ, "--engine", "afl", "--cases", "1000", "--json");
    ASSERT_HAS(run->errors.bytes, "resuming vmfuzz-out: loaded ");
    ck_assert_int_eq(inner(drive_json(run), "loaded", "corpus"), saved + 1);
    ck_assert_int_ge(inner(json_object_get(drive_json(run), "operations"), "sp", "ok"), 30000);
}
END_TEST

START_TEST(a_saved_finding_counts_until_it_is_known_or_fixed)
{
    drive_begin();
    RUN(0, FUZZ, "--cases", "1");
    drive_write("vmfuzz-out/findings/old.trace", SEEDED_TRACE);
    const char *output = RUN(1, FUZZ, BUGGY, "--cases", "1", "--junit", "out.xml")->output.bytes;
    ASSERT_HAS(drive_read("out.xml"), "<failure message=\"FINDING " SEEDED_RULE);

    drive_write("known", strstr(output, "1 finding:\n") + strlen("1 finding:\n"));
    ASSERT_HAS(RUN(0, FUZZ, BUGGY, "--cases", "1", "--known", "known")->output.bytes,
               "1 known finding\n");

    ASSERT_HAS(RUN(0, FUZZ, "--cases", "1", "--any-kernel")->errors.bytes,
               "no longer shows its finding");
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 0);
    RUN(1, "replay", BUGGY, "vmfuzz-out/fixed");
}
END_TEST

START_TEST(a_kernel_that_does_not_build_gets_no_clean_bill)
{
    drive_begin();
    drive_copy_core("broken");
    drive_write("broken/access.c", "#error caf\xe9\n");
    struct command_run *run = RUN(2, FUZZ, "--kernel", "broken", "--junit", "out.xml");
    ASSERT_HAS(run->errors.bytes, "access.c:1");
    ASSERT_LACKS(run->output.bytes, "no findings");
    ASSERT_HAS(drive_read("out.xml"), "errors=\"1\"");
}
END_TEST

START_TEST(a_users_program_is_run_and_travels_with_its_traces)
{
    drive_begin();
    drive_write("start.s", ".globl _start\n_start: j _start\n");
    drive_expect(drive_start(WORDS("sh", "-c",
                                   ("riscv64-linux-gnu-as start.s -o start.o &&"
                                    "riscv64-linux-gnu-ld start.o -o 'my program'"))),
                 0);
    ASSERT_HAS(RUN(2, FUZZ, "--elf", "start.s")->errors.bytes, "start.s");
    RUN(0, FUZZ, "--elf", "my program", "--mode", "sv39", "--cases", "3000");
    drive_expect(
        drive_start(WORDS("sh", "-c",
                          ("\"$0\" keep $(grep -l file:my vmfuzz-out/corpus/* | head -1) &&"
                           "rm -r vmfuzz-out 'my program'"),
                          VMFUZZ)),
        0);
    RUN(0, "replay", "crash_repro");
}
END_TEST

// What a terminal shows of a campaign that Ctrl-C ends after its status line was redrawn.
static const char *watch_on_terminal(const char *setting)
{
    static struct text screen;
    int terminal, device;
    ck_assert(openpty(&terminal, &device, NULL, NULL, &(struct winsize){24, 70, 0, 0}) == 0);
    struct process_request request = {.arguments =
                                          WORDS(VMFUZZ, FUZZ, "--backend=host", "--time", "1h"),
                                      .environment = WORDS("TERM=xterm", setting),
                                      .output = device,
                                      .errors = device};
    folder_remove("vmfuzz-out");
    text_clear(&screen);
    pid_t process = process_start(&request, &screen);
    close(device);
    bool interrupted = false;
    char block[256];
    for (ssize_t got; (got = read(terminal, block, sizeof block)) > 0;) {
        text_append(&screen, block, got);
        if (!interrupted && strstr(screen.bytes, "\033[K\r") &&
            store_count("vmfuzz-out", "corpus") > 1)
            interrupted = kill(process, SIGINT) == 0;
    }
    close(terminal);
    ck_assert_int_eq(process_wait(process), 0);
    return text_string(&screen);
}

START_TEST(a_terminal_gets_a_live_line_and_colour_unless_refused)
{
    drive_begin();
    const char *screen = watch_on_terminal("NO_COLOR=");
    ASSERT_HAS(screen, "\r\033[32m59m");
    ASSERT_HAS(screen, " left | 0 findings | ");
    ASSERT_HAS(screen, "no findings");
    screen = watch_on_terminal("NO_COLOR=1");
    ASSERT_HAS(screen, "\r59m");
    ASSERT_LACKS(screen, "\033[3");
}
END_TEST

TEST_MAIN("fuzzing", libfuzzer_finds_a_seeded_bug, afl_finds_a_seeded_bug,
          so_does_the_generator_alone, a_seed_repeats_a_campaign_that_covers_every_mode_and_races,
          a_chosen_mode_holds_also_for_seeds, one_engine_takes_up_the_corpus_of_the_other,
          a_saved_finding_counts_until_it_is_known_or_fixed,
          a_kernel_that_does_not_build_gets_no_clean_bill,
          a_users_program_is_run_and_travels_with_its_traces,
          a_terminal_gets_a_live_line_and_colour_unless_refused)
