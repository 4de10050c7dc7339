// Boots the copy of the xv6-style example, and plays traces on it.
#pragma once

#include "backends/host/compile/tests/copy.h"
#include "run/run.h"
#include "trace/mutate.h"

enum {
    GENERATED_TRACES = 500,
    WORK_LIMIT = 50000,
};

static struct runner *runner;
static struct run_result result;
static struct trace trace;

static inline void open_copy(void)
{
    run_close(runner);
    runner = run_open(copy_build(), CHECKS_STEP, &result.error);
    ck_assert_msg(runner, "%s", text_string(&result.error));
}

static inline const struct kernel_profile *boot_copy(struct machine_options options)
{
    open_copy();
    const struct kernel_profile *profile = run_boot(runner, &options, &result.error);
    ck_assert_msg(profile, "%s", text_string(&result.error));
    return profile;
}

// `patch` may be NULL.
static inline const struct kernel_profile *boot(const char *patch, struct machine_options options)
{
    copy_make();
    if (patch)
        copy_patch(patch);
    return boot_copy(options);
}

static inline enum verdict play(const char *steps)
{
    char *text = text_format("vmfuzz-trace 1\n%s", steps);
    text_clear(&result.error);
    ck_assert_msg(trace_parse(&trace, "test", text, strlen(text), &result.error), "%s",
                  text_string(&result.error));
    free(text);
    return run_trace(runner, &trace, &(struct run_request){.describe = true, .patience = 0.2},
                     &result);
}

static inline void expect_pass(const char *steps)
{
    ck_assert_msg(play(steps) == VERDICT_PASSED, "%s%s", result.finding.title,
                  text_string(&result.error));
    ck_assert_uint_eq(result.unsupported, 0);
}

static inline void expect_finding(const char *steps, enum rule rule, const char *function)
{
    ck_assert_int_eq(play(steps), VERDICT_FINDING);
    ck_assert_str_eq(rule_name(result.finding.rule), rule_name(rule));
    ck_assert_str_eq(result.finding.function, function);
}

// Whatever the generator thinks of.
static inline void expect_no_false_alarm(const struct kernel_profile *profile)
{
    struct mutator mutator = {.profile = profile};
    struct run_request request = {.options = profile->options, .work_limit = WORK_LIMIT};
    unsigned passed = 0;
    for (unsigned i = 0; i < GENERATED_TRACES; i++) {
        struct text text = {0};
        mutate_generate(&mutator, &trace);
        trace_print(&trace, &text);
        passed += run_trace(runner, &trace, &request, &result) == VERDICT_PASSED;
        ck_assert_msg(result.verdict != VERDICT_FINDING, "%s\n%.2000s", result.finding.title,
                      text.bytes);
        text_free(&text);
    }
    ck_assert_uint_gt(passed, GENERATED_TRACES * 9 / 10);
}

// Every kind of process step, and then those.
static inline void expect_clean(const struct kernel_profile *profile)
{
    expect_pass("p0 sbrk 0x2000 => ok\np0 fork p1 => ok\np1 copyout HEAP 2 0x41 => ok\n"
                "p1 copyinstr HEAP 8 => 2\np1 copyin HEAP 2 => ok\np0 load HEAP => 0\n"
                "p0 wait HEAP => ok\np0 load HEAP => 0x57\np1 exec default a b => ok\n"
                "p1 fetch TEXT => ok\np1 store GUARD 1 => killed\np0 exit => ok\n");
    expect_no_false_alarm(profile);
}

static const struct machine_options usual = {0};
