// replay --qemu: that it agrees, that it would notice if it did not, and that it outlasts a QEMU
// that misbehaves.
#include "tests/drive.h"

#include "backends/host/target.h"
#include "qemu/replay.h"
#include "qemu/session.h"

#include <signal.h>
#include <string.h>
#include <sys/stat.h>

#define CORPUS (SOURCE_ROOT "/corpus")
#define REPRODUCERS (SOURCE_ROOT "/crash_repro")

static const json_t *assert_all_agree(const struct command_run *run)
{
    const json_t *summary = drive_json(run);
    ck_assert_int_gt(field_integer(summary, "steps"), 0);
    ck_assert_int_eq(field_integer(summary, "passed"), field_count(summary, "traces"));
    ck_assert_int_le(field_integer(summary, "boots"), 2); // one for each word size
    return summary;
}

START_TEST(the_corpus_and_the_reproducers_agree)
{
    assert_all_agree(RUN(0, "replay", "--qemu", "--json", CORPUS, REPRODUCERS));
}

START_TEST(every_mode_agrees)
{
    static const char *const modes[] = {"sv32", "sv39", "sv48", "sv57"};
    for (size_t i = 0; i < COUNT_OF(modes); i++)
        assert_all_agree(RUN(0, "replay", "--qemu", "--json", "--mode", modes[i], CORPUS));
}

START_TEST(what_qemu_cannot_follow_is_listed)
{
    drive_begin();
    drive_write("a.trace", "vmfuzz-trace 1\noption layout far\noption ram 8M\np0 fork p1\n"
                           "p0 exit\np1 exit concurrent\ndrain\n");
    const char *output = RUN(0, "replay", "--qemu", "a.trace")->output.bytes;
    ASSERT_HAS(output, "in 1 trace, layout holes took the place of far");
    ASSERT_HAS(output, "concurrent steps ran one after another");
    ASSERT_HAS(output, "drain was left out");
    ASSERT_HAS(RUN(2, "replay", "--qemu", "--kernel", ".", "a.trace")->errors.bytes,
               "only the built-in core");
    drive_write("b.trace", "vmfuzz-trace 1\np0 thread p1\n");
    ASSERT_HAS(RUN(0, "replay", "--qemu", ".")->output.bytes, "cannot run in QEMU: 1\n");
    ASSERT_HAS(RUN(2, "replay", "--qemu", "a.trace", "b.trace")->errors.bytes, "`thread` steps");
    remove("a.trace");
    ASSERT_HAS(RUN(2, "replay", "--qemu", ".")->errors.bytes, "each trace has steps");
}

// Each of these makes the host's record wrong in one way.
static struct script_line *line_of(struct script *script, enum operation operation)
{
    VECTOR_EACH(line, &script->lines)
        if (line->step && line->step->operation == operation &&
            line->request.step.operation == operation)
            return line;
    ck_abort();
}

static void spoil_byte(struct script *script)
{
    line_of(script, OP_LOAD)->expected.kernel.value ^= 1;
}

static void spoil_outcome(struct script *script)
{
    line_of(script, OP_STORE)->expected.kernel.outcome = OUTCOME_OK;
}

static void spoil_copy(struct script *script)
{
    line_of(script, OP_COPYOUT)->request.step.operands[3] = 0; // no ramp
}

static void spoil_panic(struct script *script)
{
    line_of(script, OP_FREEWALK)->request.step.operation = OP_UVMFREE;
}

static void spoil_mapping(struct script *script)
{
    script->spaces.items[0].mappings.items[0].attributes[1] = 'w';
}

START_TEST(a_wrong_record_is_caught)
{
    static const char text[] = "vmfuzz-trace 1\noption ram 8M\np0 load DATA\n"
                               "p0 copyout DATA 300 0x41 ramp\np0 copyin DATA 300\np0 fork p1\n"
                               "p1 store TEXT 1\nt0 uvmalloc 0 1 r\nt0 freewalk => panic\n";
    static const struct {
        void (*spoil)(struct script *script);
        const char *place;
    } cases[] = {{NULL, ""},
                 {spoil_byte, "line 3: p0 load DATA\nhost: ok, value 0x23"},
                 {spoil_outcome, "line 7: p1 store TEXT"},
                 {spoil_copy, "line 5: p0 copyin"},
                 {spoil_panic, "line 9: t0 freewalk"},
                 {spoil_mapping, "the final mappings of p0"}};
    struct text report = {0};
    struct trace trace = {0};
    struct script script = {0};
    struct run_result result = {0};
    struct replayer replayer = {.patience = SESSION_PATIENCE};
    setenv("VMFUZZ_RESOURCES", BUILD_ROOT "/lib/vmfuzz", 1);
    char *library = target_build(NULL, VARIANT_CHECKED, &report);
    struct runner *runner = library ? run_open(library, CHECKS_STEP, &report) : NULL;
    ck_assert_msg(runner && trace_parse(&trace, "text", text, strlen(text), &report), "%s",
                  text_string(&report));
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert(script_record(&script, runner, &trace, &trace.options, &result) ==
                  VERDICT_PASSED);
        if (cases[i].spoil)
            cases[i].spoil(&script);
        text_clear(&report);
        ck_assert_int_eq(replay_script(&replayer, &script, 1, &report),
                         cases[i].spoil ? AGREEMENT_BROKEN : AGREEMENT_FULL);
        ASSERT_HAS(text_string(&report), cases[i].place);
    }
    run_close(runner);
    replay_end(&replayer);
    script_free(&script);
    trace_free(&trace);
    text_free(&report);
    free(library);
}

START_TEST(an_operation_that_the_agent_lacks_is_refused_by_name)
{
    static const char text[] = "vmfuzz-trace 1\np0 fork p1\np1 sp 0\n";
    struct trace trace = {0};
    struct text error = {0};
    ck_assert(trace_parse(&trace, "text", text, strlen(text), &error));
    ck_assert(script_can_follow(&trace, AGENT_OPERATIONS, &error));
    ck_assert(!script_can_follow(&trace, AGENT_OPERATIONS & ~OPERATION_BIT(OP_SP), &error));
    ASSERT_HAS(text_string(&error), "line 3: `sp` steps cannot run in QEMU");
    trace_free(&trace);
    text_free(&error);
}

// Runs a stand-in for QEMU, and returns what vmfuzz says of it.
static const char *complaint_about(const char *commands)
{
    struct text script = {0};
    text_printf(&script, "#!/bin/sh\necho $$ >\"${0%%/*}/pid\"\n%s\n", commands);
    drive_write("qemu-system-riscv64", script.bytes);
    ck_assert(chmod("qemu-system-riscv64", 0755) == 0);
    text_free(&script);
    const char *errors = RUN(2, "replay", "--qemu", ROUND)->errors.bytes;
    ck_assert_int_eq(kill((pid_t)strtol(drive_read("pid"), NULL, 10), 0), -1);
    return errors;
}

START_TEST(a_missing_crashed_or_hung_qemu_is_named_and_leaves_nothing)
{
    drive_begin();
    setenv("PATH", ".", 1);
    ASSERT_HAS(RUN(2, "replay", "--qemu", ROUND)->errors.bytes, "install qemu-system-misc");
    ASSERT_HAS(complaint_about("echo no such machine >&2; exit 3"),
               "ended early, with status 3: no such machine");
    ASSERT_HAS(complaint_about("kill -SEGV $$"), "was ended by signal 11");
    setenv("VMFUZZ_QEMU_TIMEOUT", "2s", 1);
    ASSERT_HAS(complaint_about("trap '' TERM; exec /bin/sleep 600"),
               "did not answer for 2 seconds");
}

TEST_MAIN("qemu-replay", the_corpus_and_the_reproducers_agree, every_mode_agrees,
          what_qemu_cannot_follow_is_listed, a_wrong_record_is_caught,
          an_operation_that_the_agent_lacks_is_refused_by_name,
          a_missing_crashed_or_hung_qemu_is_named_and_leaves_nothing)
