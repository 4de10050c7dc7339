// The executor on the core: outcomes, and that nothing but the trace decides them.
#include "run/run.h"

#include "base/tests/suite.h"
#include "trace/mutate.h"

enum {
    CASES = 600,
    WORK_LIMIT = 5000,
};

static struct runner *runner;
static struct run_result result;

static void open_core(enum checks checks)
{
    const char *library = checks == CHECKS_NONE ? BUILD_ROOT "/lib/vmfuzz/core-plain.so"
                                                : BUILD_ROOT "/lib/vmfuzz/core-checked.so";
    run_close(runner);
    runner = run_open(library, checks, &result.error);
    ck_assert_msg(runner, "%s", text_string(&result.error));
}

static enum verdict run(const char *steps, const struct run_request *request)
{
    static struct trace trace;
    char *text = text_format("vmfuzz-trace 1\n%s", steps);
    ck_assert_msg(trace_parse(&trace, "test", text, strlen(text), &result.error), "%s",
                  text_string(&result.error));
    free(text);
    return run_trace(runner, &trace, request ? request : &(struct run_request){.describe = true},
                     &result);
}

static void assert_passes(const char *steps)
{
    for (enum checks checks = CHECKS_NONE; checks <= CHECKS_FULL; checks++) {
        open_core(checks);
        for (unsigned round = 0; round < 2; round++)
            ck_assert_msg(run(steps, NULL) == VERDICT_PASSED, "step %zu: %s\n%s",
                          result.finding.step + 1, result.finding.title, result.finding.detail);
    }
}

START_TEST(a_step_without_a_subject_is_skipped)
{
    assert_passes(
        "p1 exit => skipped\np0 fork p0 => skipped\nf0 kfree 0 => skipped\n"
        "t0 uvmalloc 0 0x1000 rw => ok\nt0 uvmcreate => skipped\np0 exit\np0 load 0 => skipped\n");
    ck_assert(result.steps == 2 && result.skipped == 5);
}
END_TEST

START_TEST(neighbours_with_the_same_rounds_are_one_loop)
{
    assert_passes(
        "p0 fork p1 rounds=5 => ok\np0 sbrk 0x1000 repeat=2 rounds=5\np1 exit rounds=5 => ok\n"
        "p0 sbrk -0x1000 rounds=3\np0 load HEAP+0x6fff => 0\np0 load HEAP+0x7000 => killed\n");
    ck_assert_uint_eq(result.steps, 5 * 4 + 3 + 2);
}
END_TEST

START_TEST(shortages_end_where_they_should)
{
    assert_passes("pressure 2\np0 sbrk 0x3000 => error\np0 sbrk 0x2000 => ok\np0 sbrk 1 => error\n"
                  "p0 sbrk -0x1000\np0 sbrk 1 => ok\npressure off\n"
                  "p0 fork p1 fail=6 => error\np0 fork p1 fail=7 => ok\n"
                  "p1 store DATA 1 fail=1 => killed\np0 store DATA 2 fail=1 => ok\n");
}
END_TEST

START_TEST(a_documented_panic_is_undone)
{
    assert_passes("t0 uvmalloc 0 1 rw\nt0 store 0 7\nt0 freewalk => panic\nt0 load 0 => 7\n"
                  "f0 kalloc 1\nf0 kfree 0\nf0 kfree 0 => panic\nf0 kfree 1 => panic\nf0 kfree "
                  "0x1000 => ok\ndrain\n");
}
END_TEST

START_TEST(a_failed_copy_keeps_its_first_pages)
{
    assert_passes("p0 copyout DATA+0xfff 2 0x41 => error\np0 load DATA+0xfff => 0x41\n"
                  "p0 copyinstr DATA+0x7fd 3 => error\np0 copyinstr DATA+0x7fd 4 => 3\n");
}
END_TEST

START_TEST(harts_keep_their_own_results)
{
    assert_passes(
        "p0 fork p1 repeat=3\np0 store DATA 1 switch=3\np1 store DATA 2 concurrent switch=2,9\n"
        "p2 exec default concurrent switch=20\np3 store TEXT 0 concurrent => killed\n"
        "p0 load DATA => 1\np1 load DATA => 2\np2 load DATA => 0x22\n");
}
END_TEST

START_TEST(another_result_than_written_is_a_finding)
{
    open_core(CHECKS_STEP);
    ck_assert_int_eq(run("p0 store DATA 1\np0 load DATA => 2\n", NULL), VERDICT_FINDING);
    ck_assert(result.finding.rule == RULE_UNEXPECTED && result.finding.step == 1);
    ck_assert_str_eq(result.finding.detail, "expected 0x02, got 0x01\n");
    ck_assert_str_eq(result.finding.clues[0].file, "core/access.c");
    ck_assert_int_eq(run("p0 store TEXT 1 => ok\n", NULL), VERDICT_FINDING);
}
END_TEST

START_TEST(too_much_work_is_no_verdict)
{
    open_core(CHECKS_STEP);
    ck_assert_int_eq(run("p0 sbrk 64M\n", &(struct run_request){.work_limit = 100}),
                     VERDICT_ABANDONED);
    ck_assert_int_eq(run("p0 sbrk 64M => ok\n", NULL), VERDICT_PASSED);
    ck_assert_int_eq(run("p0 exec file:nowhere\n", NULL), VERDICT_ERROR);
}
END_TEST

static void digest_event(void *context, const struct run_event *event)
{
    uint64_t fields[] = {event->index,       event->outcome,       event->value,
                         event->allocations, event->switch_points, event->feature};
    *(uint64_t *)context = hash_bytes(*(uint64_t *)context, fields, sizeof fields);
}

static uint64_t digest_of_case(unsigned number)
{
    static struct trace trace, extended;
    struct mutator mutator = {.random = {number / 50}};
    uint64_t digest = 0;
    trace.options = (struct machine_options){.ram = 8 << 20};
    mutate_options(&mutator.random, &trace.options);
    mutator.random.state = number;
    mutator.profile = run_boot(runner, &trace.options, &result.error);
    mutate_generate(&mutator, &trace);
    struct run_observer observer = {.context = &digest, .after = digest_event};
    run_trace(runner, &trace,
              &(struct run_request){
                  .observer = &observer, .extended = &extended, .work_limit = WORK_LIMIT},
              &result);
    ck_assert_msg(result.verdict != VERDICT_FINDING, "case %u: %s", number, result.finding.title);
    return hash_mix(digest, result.verdict);
}

START_TEST(neither_history_nor_thoroughness_changes_a_run)
{
    static uint64_t digests[CASES];
    open_core(CHECKS_STEP);
    for (unsigned i = 0; i < CASES; i++)
        digests[i] = digest_of_case(i);
    for (enum checks checks = CHECKS_STEP; checks <= CHECKS_FULL; checks++) {
        open_core(checks);
        for (unsigned i = CASES; i-- > 0;)
            ck_assert_msg(digests[i] == digest_of_case(i), "case %u differs", i);
    }
}
END_TEST

TEST_MAIN("run", a_step_without_a_subject_is_skipped, neighbours_with_the_same_rounds_are_one_loop,
          shortages_end_where_they_should, a_documented_panic_is_undone,
          a_failed_copy_keeps_its_first_pages, harts_keep_their_own_results,
          another_result_than_written_is_a_finding, too_much_work_is_no_verdict,
          neither_history_nor_thoroughness_changes_a_run)
