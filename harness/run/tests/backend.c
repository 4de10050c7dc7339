// The runner on a back end of the tests' own, which passes calls on to the core's and meddles.

#include "backends/host/backend.h"
#include "base/tests/suite.h"
#include "machine/machine.h"
#include "run/run.h"

#include <string.h>

static const struct backend_methods *real;
static struct backend_methods meddling;
static struct runner *runner;
static struct run_result result;
static struct text order; // the index of each step that has ended

static void note_end(void *context, const struct run_event *event)
{
    text_printf(context, "%zu ", event->index);
}

static enum verdict play(enum checks checks, const char *steps,
                         void (*run)(struct backend *, struct job *const *, unsigned))
{
    static const enum watching watching[] = {WATCH_NOTHING, WATCH_CHANGES, WATCH_EVERYTHING};
    static struct trace trace;
    run_close(runner);
    struct backend *backend =
        host_backend_open(checks == CHECKS_NONE ? BUILD_ROOT "/lib/vmfuzz/core-plain.so"
                                                : BUILD_ROOT "/lib/vmfuzz/core-checked.so",
                          watching[checks], &result.error);
    ck_assert_msg(backend, "%s", text_string(&result.error));
    real = backend->methods;
    meddling = *real;
    meddling.run = run;
    backend->methods = &meddling;
    runner = run_open_on(backend, checks);
    char *text = text_format("vmfuzz-trace 1\n%s", steps);
    ck_assert(trace_parse(&trace, "test", text, strlen(text), &result.error));
    free(text);
    text_clear(&order);
    struct run_observer observer = {.context = &order, .after = note_end};
    return run_trace(runner, &trace, &(struct run_request){.observer = &observer}, &result);
}

// A wait blocks until some process has exited.
static void run_with_real_waits(struct backend *backend, struct job *const *jobs, unsigned count)
{
    static bool has_exited;
    struct job *ready[HART_LIMIT];
    unsigned ready_count = 0;
    for (unsigned i = 0; i < count; i++) {
        bool waits = jobs[i]->call.operation == OP_WAIT;
        jobs[i]->state = JOB_BLOCKED;
        if (!waits || has_exited)
            ready[ready_count++] = jobs[i];
        has_exited = jobs[i]->call.operation == OP_EXIT || (has_exited && !waits);
    }
    if (ready_count)
        real->run(backend, ready, ready_count);
}

START_TEST(a_step_may_block_and_end_later)
{
    const char *steps = "p0 fork p1\np0 wait DATA => ok\np0 load DATA => skipped\n"
                        "p1 load DATA => 0x22\np1 exit\np0 load DATA => 0x57\n";
    ck_assert_int_eq(play(CHECKS_STEP, steps, run_with_real_waits), VERDICT_PASSED);
    ck_assert_str_eq(text_string(&order), "0 2 3 4 1 5 ");
}
END_TEST

START_TEST(a_step_of_a_group_may_block)
{
    const char *steps = "p0 fork p1\np0 wait DATA => ok\np1 store DATA 1 concurrent => ok\n"
                        "p1 exit\np0 load DATA => 0x57\n";
    ck_assert_int_eq(play(CHECKS_STEP, steps, run_with_real_waits), VERDICT_PASSED);
    ck_assert_str_eq(text_string(&order), "0 2 3 1 4 ");
}
END_TEST

START_TEST(a_blocked_step_is_judged_when_it_ends)
{
    const char *steps = "p0 fork p1\np0 wait TEXT => ok\np1 exit\n";
    ck_assert_int_eq(play(CHECKS_STEP, steps, run_with_real_waits), VERDICT_FINDING);
    ck_assert(result.finding.rule == RULE_UNEXPECTED && result.finding.step == 1);
}
END_TEST

START_TEST(a_step_that_never_ends_is_no_pass)
{
    ck_assert_int_eq(play(CHECKS_STEP, "p0 wait DATA\n", run_with_real_waits), VERDICT_ABANDONED);
}
END_TEST

static uint8_t *byte_behind(struct machine *machine, uint64_t physical)
{
    struct frame *frame = ram_frame(&machine->ram, physical);
    ram_read(&machine->ram, frame, ALL_LINES);
    return ram_raw(&machine->ram, frame) + frame_offset(physical);
}

// An sp step changes p0's text or its entry, and no record of the machine's says so.
static void run_with_unseen_stores(struct backend *backend, struct job *const *jobs, unsigned count)
{
    struct translation text;
    real->run(backend, jobs, count);
    if (jobs[0]->call.operation != OP_SP || !run_translate(runner, 0, 0, ACCESS_LOAD, &text))
        return;
    if (jobs[0]->call.operands[0])
        *byte_behind(backend->machine, text.path[text.depth - 1].address) |= ENTRY_W;
    else
        *byte_behind(backend->machine, text.physical + 0x900) ^= 1;
}

START_TEST(full_checks_rely_on_no_record_of_stores)
{
    static const enum rule rules[] = {RULE_WRONG_BYTES, RULE_EXCESS_PERMISSION};
    static const char *const steps[] = {"p0 sp 0\n", "p0 sp 1\n"};
    for (unsigned i = 0; i < COUNT_OF(steps); i++) {
        ck_assert_int_eq(play(CHECKS_STEP, steps[i], run_with_unseen_stores), VERDICT_PASSED);
        ck_assert_int_eq(play(CHECKS_FULL, steps[i], run_with_unseen_stores), VERDICT_FINDING);
        ck_assert_int_eq(result.finding.rule, rules[i]);
    }
}
END_TEST

static void attempt_without_panic(struct backend *backend, struct job *job)
{
    (void)backend;
    job->state = JOB_DONE;
    job->reply = (struct kernel_reply){.outcome = OUTCOME_OK};
}

static void run_and_stop_panicking(struct backend *backend, struct job *const *jobs, unsigned count)
{
    meddling.attempt = attempt_without_panic;
    real->run(backend, jobs, count);
}

START_TEST(without_checks_a_panic_is_still_the_kernels_own)
{
    const char *steps = "t0 uvmalloc 0 1 rw\nt0 freewalk => panic\n";
    ck_assert_int_eq(play(CHECKS_NONE, steps, run_with_real_waits), VERDICT_PASSED);
    ck_assert_int_eq(play(CHECKS_NONE, steps, run_and_stop_panicking), VERDICT_FINDING);
    ck_assert_str_eq(result.finding.detail, "expected panic, got ok\n");
}
END_TEST

TEST_MAIN("backend", a_step_may_block_and_end_later, a_step_of_a_group_may_block,
          a_blocked_step_is_judged_when_it_ends, a_step_that_never_ends_is_no_pass,
          full_checks_rely_on_no_record_of_stores, without_checks_a_panic_is_still_the_kernels_own)
