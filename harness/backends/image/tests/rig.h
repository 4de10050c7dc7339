// Runs traces on the image of fw/, or of an edited copy of the xv6-style example.
#pragma once

#include "backends/host/compile/tests/copy.h"
#include "backends/image/description.h"
#include "run/run.h"
#include "trace/mutate.h"

#define TRACE(steps) ("vmfuzz-trace 1\n" steps)

// With no folder it is the kernel in fw/.
static inline struct runner *rig_open(const char *folder, const char *command, enum checks checks)
{
    struct text error = {0};
    char *path;
    ck_assert_msg(description_make(&(struct launch_request){.folder = folder, .command = command},
                                   &path, &error) == LAUNCH_READY,
                  "%s", text_string(&error));
    struct runner *runner = run_open(path, checks, &error);
    ck_assert_msg(runner, "%s", text_string(&error));
    free(path);
    return runner;
}

// The result is valid until the next call.
static inline const struct run_result *rig_run(struct runner *runner, const char *text,
                                               struct run_request request)
{
    static struct run_result result;
    struct trace trace = {0};
    struct text error = {0};
    ck_assert_msg(trace_parse(&trace, "test", text, strlen(text), &error), "%s",
                  text_string(&error));
    request.describe = true;
    run_trace(runner, &trace, &request, &result);
    trace_free(&trace);
    return &result;
}

static inline void rig_assert_passed(const struct run_result *result)
{
    ck_assert_msg(result->verdict == VERDICT_PASSED, "%s\n%s%s",
                  result->verdict == VERDICT_FINDING ? result->finding.title : "",
                  result->verdict == VERDICT_FINDING ? result->finding.detail : "",
                  text_string(&result->error));
}

// Every step must have run, so every written result has been checked.
static inline void rig_pass(struct runner *runner, const char *text)
{
    const struct run_result *result = rig_run(runner, text, (struct run_request){0});
    rig_assert_passed(result);
    ck_assert_uint_eq(result->skipped, 0);
}

static inline void rig_find(struct runner *runner, const char *text, enum rule rule,
                            const char *function)
{
    const struct run_result *result = rig_run(runner, text, (struct run_request){0});
    ck_assert_msg(result->verdict == VERDICT_FINDING, "no finding: %s",
                  text_string(&result->error));
    ck_assert_str_eq(rule_name(result->finding.rule), rule_name(rule));
    ck_assert_str_eq(result->finding.function, function);
}

static inline const struct kernel_profile *rig_boot(struct runner *runner)
{
    struct text error = {0};
    const struct kernel_profile *profile = run_boot(runner, &(struct machine_options){0}, &error);
    ck_assert_msg(profile, "%s", text_string(&error));
    return profile;
}

// Each operation, with outcomes that any correct kernel gives.
#define EVERY_STEP                                                                                 \
    TRACE("p0 sbrk 0x3000 => ok\np0 store HEAP 0x41\np0 fork p1\np1 load HEAP hart=1 => 0x41\n"    \
          "p1 copyout HEAP+0xff8 16 0x61 ramp => ok\np1 load HEAP+0x1000 => 0x69\n"                \
          "p1 copyin HEAP+0xf00 0x300 => ok\np1 copyinstr HEAP+0xffc 64 => 12\n"                   \
          "p1 copyout HEAP+0x2ff0 0x20 0x01 => error\np1 copyin HEAP+0x2ff0 0x20 => error\n"       \
          "p1 copyin HEAP+0xff0 0x20 => ok\np1 wait HEAP => ok\np1 load HEAP+3 => 0x57\n"          \
          "p0 load HEAP+3 => 0\np1 fork p2\np0 store DATA 0x01 switch=9\np2 store DATA 0x02 "      \
          "concurrent\n"                                                                           \
          "p1 store BRK+0x1000 0x01 => killed\np2 exec default one two interrupt=900 => ok\n"      \
          "p2 exec elf,load=0:0x10:0x10:rx,load=0x4000:0x20:0x1800:rw => ok\n"                     \
          "p2 exec missing => error\np2 fork p3 fail=2+ => error\np2 fetch TEXT => ok\n"           \
          "p2 exit\ndrain\np0 exit\n")

// A hash of all that the steps of one run did.
static inline void rig_note_event(void *context, const struct run_event *event)
{
    uint64_t *hash = context;
    *hash = hash_mix(hash_mix(*hash, event->outcome << 8 | event->starved), event->value);
    *hash = hash_mix(*hash, (uint64_t)event->instructions << 32 | event->switch_points);
}

// Seeded cases that must all pass. `hashes` is NULL, or gets one for each.
static inline void rig_fuzz(struct runner *runner, unsigned count, bool backwards, uint64_t *hashes)
{
    struct mutator *mutator = memory_zeroed(1, sizeof *mutator);
    struct trace trace = {0};
    struct run_result result = {0};
    struct text text = {0};
    uint64_t steps = 0;
    for (unsigned i = 0; i < count; i++) {
        unsigned seed = backwards ? count - 1 - i : i;
        uint64_t hash = 0;
        struct run_observer observer = {.context = &hash, .after = rig_note_event};
        *mutator = (struct mutator){.random = {seed}, .profile = rig_boot(runner), .frugal = true};
        mutate_generate(mutator, &trace);
        run_trace(runner, &trace, &(struct run_request){.observer = &observer, .work_limit = 20000},
                  &result);
        text_clear(&text);
        trace_print(&trace, &text);
        bool is_unjudged = result.over_limit || strstr(text_string(&result.error), "a wait met") ||
                           strstr(text_string(&result.error), "in which to pass its arguments");
        ck_assert_msg(result.verdict == VERDICT_PASSED || is_unjudged, "%s %s\n%.1500s",
                      result.finding.title, text_string(&result.error), text.bytes);
        steps += result.steps;
        if (hashes)
            hashes[seed] = result.over_limit ? 0 : hash;
    }
    ck_assert_uint_gt(steps, 3 * count);
    text_free(&text);
    trace_free(&trace);
    free(mutator);
}
