// A conventional fuzz target for the core, for services that bring their own engine, such as
// OSS-Fuzz. An input is the text of a trace, and a finding is a crash.

#include "base/file.h"
#include "campaign/record.h"
#include "run/run.h"
#include "trace/mutate.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);

enum {
    WORK_LIMIT = 100000,
    RAM_LIMIT = 256 << 20,
    NEW_MACHINE_ODDS = 50,
};

static struct runner *runner;
static struct trace trace;
static struct text scratch;

// It happens at the first input, so that the machine's signal handlers replace the engine's.
static const struct kernel_profile *open_core(void)
{
    static struct kernel_profile profile;
    if (profile.maxva)
        return &profile;
    char *library = resource_path("core-checked.so");
    runner = run_open(library, CHECKS_STEP, &scratch);
    const struct kernel_profile *booted =
        runner ? run_boot(runner, &(struct machine_options){0}, &scratch) : NULL;
    if (!booted)
        fatal("%s", text_string(&scratch));
    free(library);
    profile = *booted;
    return &profile;
}

static bool parse(const uint8_t *bytes, size_t size)
{
    text_clear(&scratch);
    if (!trace_parse(&trace, "input", bytes, size, &scratch))
        return false;
    // An engine that edits bytes would soon write a wrong result.
    VECTOR_EACH(step, &trace.steps)
        step->expectation = EXPECT_NOTHING;
    return trace.options.ram <= RAM_LIMIT;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static struct trace extended;
    static struct run_result result;
    struct run_request request = {
        .describe = true, .extended = &extended, .work_limit = WORK_LIMIT};
    open_core();
    if (parse(bytes, size) && run_trace(runner, &trace, &request, &result) == VERDICT_FINDING) {
        record_show(record_create(&extended, &result.finding));
        abort();
    }
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed)
{
    struct mutator mutator = {.random = {seed}, .profile = open_core()};
    if (!parse(bytes, size))
        trace_clear(&trace);
    if (!trace.options.ram || random_one_in(&mutator.random, NEW_MACHINE_ODDS)) {
        trace.options = (struct machine_options){0};
        mutate_options(&mutator.random, &trace.options);
    }
    for (mutate_trace(&mutator, &trace);; trace.steps.count /= 2) {
        text_clear(&scratch);
        trace_print(&trace, &scratch);
        if (scratch.length <= room || !trace.steps.count)
            break;
    }
    size = MINIMUM(scratch.length, room);
    memcpy(bytes, scratch.bytes, size);
    return size;
}
