// A conventional fuzz target for the core, for services that bring their own engine, such as
// OSS-Fuzz. An input is the text of a trace, and a finding is a crash.

#include "base/file.h"
#include "report/record.h"
#include "run/run.h"
#include "trace/mutate.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);

enum {
    WORK_LIMIT = 100000,
    RAM_LIMIT = 256 << 20,
    NEW_MACHINE_ODDS = 50,
};

// The engine passes no context to its entry points.
static struct {
    struct runner *runner;
    struct kernel_profile profile;
    struct trace trace, extended;
    struct run_result result;
    struct text scratch;
} target;

// It happens at the first input, so that the machine's signal handlers replace the engine's.
static const struct kernel_profile *open_core(void)
{
    if (target.profile.maxva)
        return &target.profile;
    char *library = resource_path("core-checked.so");
    target.runner = run_open(library, CHECKS_STEP, &target.scratch);
    const struct kernel_profile *booted =
        target.runner ? run_boot(target.runner, &(struct machine_options){0}, &target.scratch)
                      : NULL;
    if (!booted)
        fatal("%s", text_string(&target.scratch));
    free(library);
    target.profile = *booted;
    return &target.profile;
}

static bool parse(const uint8_t *bytes, size_t size)
{
    text_clear(&target.scratch);
    if (!trace_parse(&target.trace, "input", bytes, size, &target.scratch))
        return false;
    // An engine that edits bytes would soon write a wrong result.
    VECTOR_EACH(step, &target.trace.steps)
        step->expectation = EXPECT_NOTHING;
    return target.trace.options.ram <= RAM_LIMIT;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    struct run_request request = {
        .describe = true, .extended = &target.extended, .work_limit = WORK_LIMIT};
    open_core();
    if (parse(bytes, size) &&
        run_trace(target.runner, &target.trace, &request, &target.result) == VERDICT_FINDING) {
        record_show(record_create(&target.extended, &target.result.finding));
        abort();
    }
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed)
{
    struct mutator mutator = {.random = {seed}, .profile = open_core()};
    if (!parse(bytes, size))
        trace_clear(&target.trace);
    if (!target.trace.options.ram || random_one_in(&mutator.random, NEW_MACHINE_ODDS)) {
        target.trace.options = (struct machine_options){0};
        mutate_options(&mutator.random, &target.trace.options);
    }
    for (mutate_trace(&mutator, &target.trace);; target.trace.steps.count /= 2) {
        text_clear(&target.scratch);
        trace_print(&target.trace, &target.scratch);
        if (target.scratch.length <= room || !target.trace.steps.count)
            break;
    }
    size = MINIMUM(target.scratch.length, room);
    memcpy(bytes, target.scratch.bytes, size);
    return size;
}
