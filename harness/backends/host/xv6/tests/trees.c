// Copies of the xv6-style example, in each dialect and with bugs, run through the adapter.
#define COPY_NAME "xv6"
#include "backends/host/xv6/tests/play.h"

#define DIALECTS "harness/backends/host/xv6/tests/dialects/"
#define FAULTS "ci/faults/xv6/"

enum {
    REPLAYS = 100,
    MOST_SWITCH_POINTS = 2000,
};

START_TEST(the_example_is_clean_even_on_strict_hardware)
{
    const struct kernel_profile *profile = boot(NULL, (struct machine_options){.strict = 1});
    ck_assert(profile->switches_tables);
    ck_assert_pstr_eq(profile->unfit, NULL);
    ck_assert_uint_eq(profile->options.ram, 32 << 20);
    expect_clean(profile);
}
END_TEST

START_TEST(the_interfaces_of_2020_are_recognised)
{
    const struct kernel_profile *profile = boot(DIALECTS "2020", usual);
    ck_assert(profile->ignores_segment_flags);
    ck_assert_str_eq(profile->functions[OP_EXEC], "exec");
    expect_clean(profile);
}
END_TEST

START_TEST(the_interfaces_of_2026_are_recognised)
{
    const struct kernel_profile *profile = boot(DIALECTS "2026", usual);
    ck_assert(!profile->ignores_segment_flags);
    expect_clean(profile);
}
END_TEST

START_TEST(a_page_below_the_trapframe_is_a_feature)
{
    expect_clean(boot(DIALECTS "shared-page", usual));
    expect_pass("p0 load TRAPFRAME-1 => ok\np0 store TRAPFRAME-1 1 => killed\n");
}
END_TEST

START_TEST(what_is_not_exercised_is_named)
{
    const struct kernel_profile *profile = boot(DIALECTS "odd", usual);
    assert_mentions(profile->unchecked, "not exercised:");
    assert_mentions(profile->unchecked, " sigalarm");
    expect_clean(profile);
}
END_TEST

START_TEST(superpages_are_checked)
{
    const struct kernel_profile *profile = boot(DIALECTS "superpages", usual);
    assert_mentions(profile->detected, "superpages from superalloc");
    expect_clean(profile);
    copy_edit("kernel/vm.c", "? SUPERSIZE : PGSIZE", "? PGSIZE : PGSIZE");
    open_copy();
    expect_finding("p0 sbrk 0x400000\np0 copyout 0x201000 1 0x41\n", RULE_WRONG_BYTES, "copyout");
}
END_TEST

START_TEST(reads_go_through_the_kernel_table_of_the_process)
{
    const struct kernel_profile *profile = boot(DIALECTS "kernel-tables", usual);
    assert_mentions(profile->detected, "a kernel table for each process");
    expect_clean(profile);
    copy_edit("kernel/trap.c", "= process->pagetable;", "= proc[0].pagetable;");
    copy_edit("kernel/trap.c", "enum {", "extern struct proc proc[];\nenum {");
    open_copy();
    expect_pass("p0 copyin TEXT 1 => ok\n");
    expect_finding("p0 sbrk 1\np0 copyin HEAP 1\n", RULE_WILD_ACCESS, "transfer");
}
END_TEST

START_TEST(hardware_rules_apply_only_when_asked_for)
{
    static const struct {
        const char *patch;
        enum rule rule;
        const char *function;
    } faults[] = {
        {FAULTS "accessed-dirty-clear", RULE_ACCESSED_DIRTY, "usertrap"},
        {FAULTS "no-fence-i", RULE_STALE_INSTRUCTION, "userret"},
        {FAULTS "no-fence-after-satp", RULE_STALE_TRANSLATION, "userret"},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        boot(faults[i].patch, usual);
        expect_pass("p0 fetch TEXT\n");
        expect_finding("option strict on\np0 fetch TEXT\n", faults[i].rule, faults[i].function);
    }
}
END_TEST

// Tries each switch point of p0's step, with p1's beside it, until there is a finding.
static char *search_schedules(const char *first, const char *second)
{
    for (unsigned point = 1; point < MOST_SWITCH_POINTS; point++) {
        char *steps = text_format("p0 fork p1\np0 %s switch=%u\np1 %s concurrent\ndrain\n", first,
                                  point, second);
        if (play(steps) == VERDICT_FINDING)
            return steps;
        free(steps);
    }
    return NULL;
}

START_TEST(each_race_is_found_and_replays_exactly)
{
    static const char *const races[][3] = {
        {FAULTS "race-unlocked-count", "store DATA 1", "store DATA 2"},
        {FAULTS "race-drop-and-test-apart", "exit", "exit"},
        {FAULTS "race-drop-before-copy", "store DATA 1", "exit"},
        {FAULTS "race-steal-in-opposite-order", "exit", "exit"},
    };
    for (size_t i = 0; i < COUNT_OF(races); i++) {
        boot(races[i][0], usual);
        char *steps = search_schedules(races[i][1], races[i][2]);
        ck_assert_msg(steps, "%s was not found", races[i][0]);
        struct finding first = result.finding;
        for (unsigned replay = 0; replay < REPLAYS; replay++) {
            expect_pass("p0 fork p1\np1 exec default\n");
            expect_finding(steps, first.rule, first.function);
            ck_assert_str_eq(result.finding.title, first.title);
            ck_assert_str_eq(result.finding.detail, first.detail);
            ck_assert_uint_eq(result.finding.clue_count, first.clue_count);
            for (unsigned clue = 0; clue < first.clue_count; clue++)
                ck_assert_uint_eq(result.finding.clues[clue].line, first.clues[clue].line);
        }
        free(steps);
    }
}
END_TEST

START_TEST(a_shortage_in_wait_is_that_of_its_copy)
{
    boot(FAULTS "starved-copyout-writes-shared-page", usual);
    expect_finding("p0 fork p1\np0 wait DATA fail=1\n", RULE_SHARED_WRITE, "copyout");
}
END_TEST

START_TEST(a_leak_is_blamed_on_whoever_let_go_of_the_frame)
{
    copy_make();
    copy_edit("kernel/vm.c", "        kfree(frame);\n        frame = copy;", "frame = copy;");
    open_copy();
    expect_finding("p0 fork p1\np1 store DATA 1\np0 exit\n", RULE_LEAK, "unshare");
}
END_TEST

START_TEST(harts_may_start_each_others_children)
{
    boot(NULL, usual);
    for (unsigned point = 1; point < MOST_SWITCH_POINTS; point++) {
        char *steps =
            text_format("p0 fork p1\np0 wait DATA switch=%u\np1 wait DATA concurrent\n", point);
        expect_pass(steps);
        free(steps);
    }
}
END_TEST

START_TEST(a_tree_that_cannot_run_never_passes)
{
    static const struct {
        const char *file, *old, *new;
        enum verdict verdict;
        const char *message;
    } cases[] = {
        {"kernel/main.c", "kvminit();", "panic(\"not yet\");", VERDICT_ERROR, "not yet"},
        {"kernel/main.c", "kvminit();", "*(volatile int *)8 = 1;", VERDICT_ERROR,
         "kernel/main.c:10"},
        {"kernel/sysproc.c", "return kfork();", "return -1;", VERDICT_ERROR, "cannot fork"},
        {"kernel/sysproc.c", "process->sz = new_size;",
         "if (change == 5) asm(\"ecall\"); process->sz = new_size;", VERDICT_ABANDONED,
         "does not emulate: ecall"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        copy_make();
        copy_edit(cases[i].file, cases[i].old, cases[i].new);
        open_copy();
        ck_assert_int_eq(play("p0 sbrk 5\n"), cases[i].verdict);
        assert_mentions(text_string(&result.error), cases[i].message);
    }
}
END_TEST

START_TEST(options_that_a_tree_cannot_have_are_refused)
{
    boot(NULL, usual);
    ck_assert_int_eq(play("option mode sv48\n"), VERDICT_ERROR);
    assert_mentions(text_string(&result.error), "its own paging mode");
    ck_assert_int_eq(play("option ram 8M\n"), VERDICT_ERROR);
    assert_mentions(text_string(&result.error), "PHYSTOP");
}
END_TEST

TEST_MAIN("xv6", the_example_is_clean_even_on_strict_hardware,
          the_interfaces_of_2020_are_recognised, the_interfaces_of_2026_are_recognised,
          a_page_below_the_trapframe_is_a_feature, what_is_not_exercised_is_named,
          superpages_are_checked, reads_go_through_the_kernel_table_of_the_process,
          hardware_rules_apply_only_when_asked_for, each_race_is_found_and_replays_exactly,
          a_shortage_in_wait_is_that_of_its_copy, a_leak_is_blamed_on_whoever_let_go_of_the_frame,
          harts_may_start_each_others_children, a_tree_that_cannot_run_never_passes,
          options_that_a_tree_cannot_have_are_refused)
