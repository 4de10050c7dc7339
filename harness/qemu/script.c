#include "qemu/script.h"

#include <string.h>

#define RAM_LIMIT (UINT64_C(1536) << 20) // with any gaps, it stays below AGENT_BASE
#define SCRIPT_LIMIT ((size_t)512 << 20)

const char *caveat_text(enum caveat caveat)
{
    static const char *const texts[CAVEAT_COUNT] = {
        [CAVEAT_LAYOUT] = "layout holes took the place of far, as QEMU has no RAM at address 0",
        [CAVEAT_RAM] = "RAM was cut to 1536M, the most that the agent can lend",
        [CAVEAT_CONCURRENT] = "concurrent steps ran one after another",
        [CAVEAT_DRAIN] = "drain was left out, as it is an audit by the host",
        [CAVEAT_PANICS] = "there were too many panics to confirm them all",
    };
    return texts[caveat];
}

struct recorder {
    struct script *script;
    const struct step *step;
    struct kernel_call call; // as the step began
    struct text payload;
    size_t last_payload;
};

static bool is_too_long(const struct script *script)
{
    return script->lines.count * sizeof(struct script_line) + script->payloads.length >
           SCRIPT_LIMIT;
}

static struct script_line *add_line(struct recorder *recorder, enum agent_verb verb)
{
    struct script_line *line = VECTOR_PUSH(&recorder->script->lines);
    *line = (struct script_line){.request.verb = verb, .step = recorder->step};
    return line;
}

// An exec of the same command as the last one shares its bytes.
static void add_payload(struct recorder *recorder, const struct kernel_call *call,
                        struct script_line *line)
{
    struct text *payload = &recorder->payload, *all = &recorder->script->payloads;
    text_clear(payload);
    if (call->image)
        text_append(payload, call->image, call->image_size);
    line->request.step.image_size = payload->length;
    line->request.step.argument_count = call->argument_count;
    for (unsigned i = 0; i < call->argument_count; i++)
        text_append(payload, call->arguments[i], strlen(call->arguments[i]) + 1);

    size_t last = recorder->last_payload;
    if (all->length - last != payload->length ||
        memcmp(text_string(all) + last, text_string(payload), payload->length) != 0) {
        recorder->last_payload = all->length;
        text_append(all, text_string(payload), payload->length);
    }
    line->payload = recorder->last_payload;
    line->request.payload_size = payload->length;
}

static struct script_line *add_call(struct recorder *recorder, const struct kernel_call *call,
                                    bool implied)
{
    struct script_line *line = add_line(recorder, AGENT_STEP);
    struct agent_step *step = &line->request.step;
    *step = (struct agent_step){
        .operation = call->operation,
        .hart = call->hart,
        .space = call->space,
        .other = call->other,
        .fail = implied ? 0 : recorder->step->fail,
        .keeps_failing = !implied && recorder->step->keeps_failing,
        .exempt = implied,
    };
    memcpy(step->operands, call->operands, sizeof step->operands);
    if (operation_has(call->operation, TRAIT_COMMAND))
        add_payload(recorder, call, line);
    return line;
}

static void before(void *context, const struct step *step, const struct kernel_call *call)
{
    struct recorder *recorder = context;
    recorder->step = step;
    recorder->call = *call;
}

static void called(void *context, const struct kernel_call *call, const struct kernel_reply *reply,
                   bool implied)
{
    struct recorder *recorder = context;
    if (is_too_long(recorder->script))
        return;
    struct step_reply *expected = &add_call(recorder, call, implied)->expected;
    expected->kernel = *reply;
    expected->checksum = agent_checksum(call, reply);
}

static void after(void *context, const struct run_event *event)
{
    struct recorder *recorder = context;
    struct script *script = recorder->script;
    enum operation operation = event->step->operation;
    recorder->step = event->step;
    if (event->outcome == OUTCOME_SKIPPED || is_too_long(script))
        return;
    if (operation == OP_DRAIN) {
        script->caveats |= 1U << CAVEAT_DRAIN;
        return;
    }
    if (operation == OP_PRESSURE) {
        add_line(recorder, AGENT_PRESSURE)->request.frames = event->step->operands[0].offset;
        return;
    }
    if (operation_has(operation, TRAIT_INSTRUCTION))
        add_call(recorder, &recorder->call, false)->expected.kernel = (struct kernel_reply){
            .outcome = event->outcome, .value = operation == OP_LOAD ? event->value : 0};
    script->lines.items[script->lines.count - 1].expected.allocations = event->allocations;
}

// Changes what QEMU cannot follow, and returns the caveats.
static unsigned adapt(struct trace *trace)
{
    unsigned caveats = 0;
    if (trace->options.layout == LAYOUT_FAR) {
        trace->options.layout = LAYOUT_HOLES;
        caveats |= 1U << CAVEAT_LAYOUT;
    }
    if (trace->options.ram > RAM_LIMIT) {
        trace->options.ram = RAM_LIMIT;
        caveats |= 1U << CAVEAT_RAM;
    }
    VECTOR_EACH(step, &trace->steps) {
        caveats |= step->concurrent << CAVEAT_CONCURRENT;
        step->concurrent = false;
        memset(step->switches, 0, sizeof step->switches);
    }
    VECTOR_EACH(step, &trace->steps)
        step->expectation = caveats ? EXPECT_NOTHING : step->expectation;
    return caveats;
}

static void record_mappings(struct script *script, struct runner *runner)
{
    for (unsigned number = 0; number < SPACE_LIMIT; number++) {
        struct script_space space = {.number = number};
        if (mappings_from_host(runner, number, &space.mappings))
            *VECTOR_PUSH(&script->spaces) = space;
    }
}

bool script_can_follow(const struct trace *trace, uint64_t operations, struct text *error)
{
    VECTOR_EACH(step, &trace->steps)
        if (!(operations & OPERATION_BIT(step->operation)))
            return text_fail(error,
                             "line %u: `%s` steps cannot run in QEMU; replay it without --qemu",
                             step->line, operation_name(step->operation));
    return true;
}

enum verdict script_record(struct script *script, struct runner *runner, const struct trace *trace,
                           const struct machine_options *options, struct run_result *result)
{
    script_free(script);
    if (!script_can_follow(trace, AGENT_OPERATIONS, &result->error)) {
        result->steps = result->skipped = 0;
        return result->verdict = VERDICT_ERROR;
    }
    trace_copy(&script->trace, trace);
    script->trace.options = *options;
    options_complete(&script->trace.options, &trace->options);
    if (run_trace(runner, &script->trace, &(struct run_request){.describe = true}, result) !=
        VERDICT_PASSED)
        return result->verdict;

    script->caveats = adapt(&script->trace);
    struct recorder recorder = {.script = script};
    struct run_observer observer = {&recorder, before, called, after};
    add_line(&recorder, AGENT_BOOT);
    run_trace(runner, &script->trace,
              &(struct run_request){.observer = &observer, .describe = true}, result);
    text_free(&recorder.payload);
    script->lines.items[0].request.options = result->options;
    script->mode = result->options.mode;
    if (result->verdict == VERDICT_PASSED && is_too_long(script)) {
        text_printf(&result->error, "it is too long for QEMU: its steps and images pass %zu MiB",
                    SCRIPT_LIMIT >> 20);
        result->verdict = VERDICT_ERROR;
    }
    if (result->verdict == VERDICT_PASSED)
        record_mappings(script, runner);
    return result->verdict;
}

void script_free(struct script *script)
{
    VECTOR_EACH(space, &script->spaces)
        VECTOR_FREE(&space->mappings);
    VECTOR_FREE(&script->spaces);
    VECTOR_FREE(&script->lines);
    text_free(&script->payloads);
    trace_free(&script->trace);
    *script = (struct script){0};
}
