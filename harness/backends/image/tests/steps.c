// The steps on the project's own two kernels.
#define COPY_NAME "steps"
#include "backends/image/tests/rig.h"

#define EXAMPLE (SOURCE_ROOT "/harness/examples/xv6-style")

enum {
    CASES = 40,
    SWITCH_POINTS = 20,
};

START_TEST(the_example_takes_every_step)
{
    struct runner *runner = rig_open(EXAMPLE, NULL, CHECKS_STEP);
    const struct kernel_profile *profile = rig_boot(runner);
    ck_assert_uint_eq(profile->options.harts, 3);
    ck_assert_uint_eq(profile->trapframe, (UINT64_C(1) << 38) - 2 * FRAME_SIZE);
    assert_mentions(profile->detected, "frames from kalloc");
    rig_pass(runner, EVERY_STEP);
    run_close(runner);
}
END_TEST

START_TEST(the_core_takes_every_step_in_each_mode_and_on_each_firmware)
{
    struct runner *runner = rig_open(NULL, NULL, CHECKS_STEP);
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        for (enum firmware firmware = FIRMWARE_OPENSBI; firmware < FIRMWARE_COUNT; firmware++) {
            struct run_request request = {
                .options = {.mode = mode, .firmware = firmware, .ram = 32 << 20}};
            const struct run_result *result = rig_run(runner, EVERY_STEP, request);
            rig_assert_passed(result);
            ck_assert_uint_eq(result->skipped, 0);
            ck_assert_int_eq(result->options.firmware,
                             mode == MODE_SV32 ? FIRMWARE_NONE : firmware);
        }
    }
    run_close(runner);
}
END_TEST

// The parent's wait is the trap that races in place of the exit, and it finds the other child
// first.
START_TEST(two_children_may_end_at_once)
{
    struct runner *runner = rig_open(EXAMPLE, NULL, CHECKS_STEP);
    for (unsigned point = 1; point <= SWITCH_POINTS; point++) {
        char *trace = text_format("vmfuzz-trace 1\np0 fork p1 repeat=3\np2 exit switch=%u\n"
                                  "p1 store TEXT 0x41 concurrent => killed\n",
                                  point);
        rig_pass(runner, trace);
        free(trace);
    }
    run_close(runner);
}
END_TEST

// The status of a killed child is not the one that the model expects, also in a copy that fails.
START_TEST(a_wait_that_may_have_met_another_child_has_no_verdict)
{
    struct runner *runner = rig_open(EXAMPLE, NULL, CHECKS_STEP);
    const struct run_result *result = rig_run(
        runner, TRACE("p0 fork p1\np0 wait STACK+0xffd switch=1\np1 store TEXT 0x41 concurrent\n"),
        (struct run_request){0});
    ck_assert_int_eq(result->verdict, VERDICT_ABANDONED);
    assert_mentions(text_string(&result->error), "a wait met a child");
    run_close(runner);
}
END_TEST

// An interrupt may move either to the other's hart before its string is fetched.
START_TEST(two_strings_at_one_address_are_told_apart)
{
    struct runner *runner = rig_open(EXAMPLE, NULL, CHECKS_STEP);
    for (unsigned moment = 100; moment < 400; moment += 10) {
        char *trace = text_format("vmfuzz-trace 1\np0 fork p1\np1 store STACK 0x41\n"
                                  "p0 copyinstr STACK 8 interrupt=%u => 0\n"
                                  "p1 copyinstr STACK 8 interrupt=%u concurrent => 1\n",
                                  moment, moment);
        rig_pass(runner, trace);
        free(trace);
    }
    run_close(runner);
}
END_TEST

START_TEST(a_refusal_is_one_whatever_the_low_half_of_the_break)
{
    struct runner *runner = rig_open(NULL, NULL, CHECKS_STEP);
    rig_pass(runner, TRACE("p0 sbrk TEXT+0xffffffff lazy => ok\np0 sbrk -0x100000000 => error\n"));
    run_close(runner);
}
END_TEST

// With full checks memset and memmove really run, and that too must move no interrupt or switch.
static void assert_deterministic(const char *folder)
{
    uint64_t hashes[3][CASES];
    struct runner *runner = rig_open(folder, NULL, CHECKS_STEP);
    rig_fuzz(runner, CASES, false, hashes[0]);
    rig_fuzz(runner, CASES, true, hashes[1]);
    run_close(runner);
    runner = rig_open(folder, NULL, CHECKS_FULL);
    rig_fuzz(runner, CASES, false, hashes[2]);
    run_close(runner);
    for (unsigned i = 0; i < CASES; i++) {
        ck_assert_msg(hashes[0][i] == hashes[1][i], "case %u depends on those before it", i);
        ck_assert_msg(hashes[0][i] == hashes[2][i] || !hashes[2][i],
                      "case %u differs with full checks", i);
    }
}

START_TEST(a_case_runs_alike_after_any_other_and_under_any_checks)
{
    assert_deterministic(EXAMPLE);
    assert_deterministic(NULL);
}
END_TEST

START_TEST(without_checks_only_written_results_count)
{
    struct runner *runner = rig_open(EXAMPLE, NULL, CHECKS_NONE);
    rig_pass(runner, EVERY_STEP);
    rig_find(runner, TRACE("p0 load DATA => 0x23\n"), RULE_UNEXPECTED, "usertrap");
    run_close(runner);
}
END_TEST

TEST_MAIN("image-steps", the_example_takes_every_step, two_children_may_end_at_once,
          two_strings_at_one_address_are_told_apart,
          a_wait_that_may_have_met_another_child_has_no_verdict,
          a_refusal_is_one_whatever_the_low_half_of_the_break,
          the_core_takes_every_step_in_each_mode_and_on_each_firmware,
          a_case_runs_alike_after_any_other_and_under_any_checks,
          without_checks_only_written_results_count)
