#include "export/realistic.h"

#include <string.h>

enum {
    BUDGETS_TRIED = 8
};

// What the original run did.
struct history {
    bool *fetched; // for each step: it is a fetch that succeeded
    size_t last_index;
    uint32_t repeats; // of that step, which passed
};

static void note_step(void *context, const struct run_event *event)
{
    struct history *history = context;
    history->repeats = event->index == history->last_index ? history->repeats + 1 : 1;
    history->last_index = event->index;
    history->fetched[event->index] =
        event->step->operation == OP_FETCH && event->outcome == OUTCOME_OK;
}

static void run_with_history(struct runner *runner, const struct trace *trace,
                             struct history *history, bool describe, struct run_result *result)
{
    struct run_observer observer = {.context = history, .after = note_step};
    free(history->fetched);
    *history = (struct history){memory_zeroed(trace->steps.count + 1, sizeof(bool)), SIZE_MAX, 0};
    run_trace(runner, trace, &(struct run_request){.observer = &observer, .describe = describe},
              result);
}

static void add_pressure(struct trace *trace, uint64_t frames)
{
    trace_add(trace, &(struct step){.operation = OP_PRESSURE, .operands = {{.offset = frames}}},
              NULL);
}

// The host makes a child out of nothing; a real process must fork one.
static void add_child(struct trace *trace, uint16_t parent)
{
    struct step fork = {OP_FORK, SUBJECT_PROCESS, .name = parent, .other = WAITED_CHILD};
    trace_add(trace, &fork, NULL);
    trace_add(trace, &(struct step){OP_EXIT, SUBJECT_PROCESS, .name = WAITED_CHILD}, NULL);
}

// fail=N becomes N - 1 free frames, or `fewer` than that for a step that also frees some.
static void rewrite(const struct trace *trace, size_t count, const struct history *history,
                    unsigned fewer, struct trace *realistic)
{
    uint64_t pressure = PRESSURE_OFF;
    realistic->steps.count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct step *original = &trace->steps.items[i];
        struct step step = *original;
        if (step.operation == OP_DRAIN || step.subject > SUBJECT_PROCESS || history->fetched[i])
            continue; // real code at that address would do who knows what
        step.fail = step.hart = step.interrupt = 0;
        step.keeps_failing = step.concurrent = false;
        memset(step.switches, 0, sizeof step.switches);
        if (step.operation == OP_PRESSURE)
            pressure = step.operands[0].offset;
        if (step.operation == OP_WAIT)
            add_child(realistic, step.name);
        if (original->fail)
            add_pressure(realistic, original->fail - MINIMUM(original->fail, 1 + fewer));
        trace_add(realistic, &step, trace_command(trace, original));
        if (original->fail)
            add_pressure(realistic, pressure);
    }
    if (trace->steps.items[count - 1].operation == OP_DRAIN)
        trace_add_steps(realistic, trace, count - 1, 1);
}

static bool explain_loss(const struct trace *trace, size_t count, struct text *error)
{
    bool direct = false, races = false, fails = false, hops = false;
    for (const struct step *step = trace->steps.items; step < trace->steps.items + count; step++) {
        direct |= step->subject > SUBJECT_PROCESS;
        races |= step->concurrent;
        fails |= step->fail != 0;
        hops |= step->hart || step->interrupt;
    }
    const char *reason =
        direct  ? "it calls the kernel's functions directly, in steps on a table, and a process "
                  "can only make system calls"
        : races ? "it is a race, and a program cannot choose where the kernel switches harts"
        : fails ? "it takes one allocation that fails while others succeed, which running out of "
                  "memory does not bring about"
        : hops  ? "it takes steps on particular harts or an interrupt at one moment, which a "
                  "program cannot choose"
                : "it does not survive the fork that a real `wait` needs, or the loss of a `fetch`";
    return text_fail(error, "%s", reason);
}

static void end_at_finding(struct trace *trace, const struct history *history, size_t last)
{
    trace->steps.count = last + 1;
    if (trace->steps.items[last].repeat)
        trace->steps.items[last].repeat = history->last_index == last ? history->repeats + 1 : 0;
}

bool realistic_rewrite(struct runner *runner, const struct trace *trace, struct trace *realistic,
                       struct run_result *result, struct text *error)
{
    enum rule rule = result->finding.rule;
    size_t count = result->finding.step + 1;
    while (count < trace->steps.count && trace->steps.items[count].concurrent)
        count++;
    struct history original = {0}, history = {0};
    run_with_history(runner, trace, &original, false, result);
    realistic->options = trace->options;
    bool persists = false;
    for (unsigned fewer = 0; !persists && fewer < BUDGETS_TRIED; fewer++) {
        rewrite(trace, count, &original, fewer, realistic);
        run_with_history(runner, realistic, &history, true, result);
        persists = result->verdict == VERDICT_FINDING && result->finding.rule == rule;
    }
    if (persists)
        end_at_finding(realistic, &history, result->finding.step);
    free(original.fetched);
    free(history.fetched);
    return persists || explain_loss(trace, count, error);
}
