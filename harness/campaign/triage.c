#include "campaign/triage.h"

#include "base/clock.h"
#include "campaign/plain.h"
#include "trace/shrink.h"

enum {
    EARLY_ALLOCATIONS = 8,
};

static const double SHRINK_PATIENCE = 0.02;

struct shrinking {
    struct runner *runner;
    struct run_request request;
    struct run_result result;
    struct machine_options options; // in force for the last trace that was kept
    uint64_t signature;
    double deadline;
    uint64_t first_break;
    bool cuts_program; // the last trace that was kept does; if not, no later one may
};

static enum shrink_answer still_fails(void *context, const struct trace *candidate)
{
    struct shrinking *shrinking = context;
    if (clock_seconds() > shrinking->deadline)
        return SHRINK_STOP;
    bool cuts_program = plain_cuts_program(shrinking->runner, candidate, &shrinking->request,
                                           shrinking->first_break, &shrinking->result);
    if (shrinking->result.verdict != VERDICT_FINDING ||
        shrinking->result.finding.signature != shrinking->signature ||
        cuts_program > shrinking->cuts_program)
        return SHRINK_LOST;
    // Without its option `ram` a trace looks simpler, but may only have been given more.
    if (shrinking->result.options.ram > shrinking->options.ram)
        return SHRINK_LOST;
    shrinking->options = shrinking->result.options;
    shrinking->cuts_program = cuts_program;
    return SHRINK_KEPT;
}

struct exhaustion {
    struct trace explicit;
    bool pressed, seen;
};

static void note_shortage(void *context, const struct run_event *event)
{
    struct exhaustion *exhaustion = context;
    struct step *step = &exhaustion->explicit.steps.items[event->index];
    if (step->operation == OP_PRESSURE)
        exhaustion->pressed = step->operands[0].offset != PRESSURE_OFF;
    if (!event->starved || event->step->fail || exhaustion->pressed)
        return;
    exhaustion->seen = true;
    step->fail = step_times(step) > 1 ? 0 : event->allocations;
    step->keeps_failing = step->fail;
}

// A step that breaks a rule reports nothing, so its first allocations are tried.
static void starve_last(struct shrinking *shrinking, struct trace *trace, size_t last)
{
    struct step *step = &trace->steps.items[last];
    step->keeps_failing = true;
    for (step->fail = 1; step->fail <= EARLY_ALLOCATIONS; step->fail++)
        if (still_fails(shrinking, trace) == SHRINK_KEPT)
            return;
    step->fail = 0;
    step->keeps_failing = false;
}

// A step that really runs out of memory is made to fail at that allocation, so that the steps which
// used up the RAM can go. What is left is the finding that a shortage on purpose gives too.
static void spell_out_exhaustion(struct shrinking *shrinking, struct trace *trace, size_t last)
{
    struct exhaustion exhaustion = {0};
    struct run_observer observer = {.context = &exhaustion, .after = note_shortage};
    struct run_request request = shrinking->request;
    request.observer = &observer;
    request.describe = false;
    trace_copy(&exhaustion.explicit, trace);
    run_trace(shrinking->runner, trace, &request, &shrinking->result);
    if (exhaustion.seen && still_fails(shrinking, &exhaustion.explicit) == SHRINK_KEPT)
        trace_copy(trace, &exhaustion.explicit);
    if (exhaustion.seen && last < trace->steps.count && !trace->steps.items[last].fail)
        starve_last(shrinking, trace, last);
    trace_free(&exhaustion.explicit);
}

static void adopt(struct shrinking *shrinking, struct trace *trace, const struct trace *plain)
{
    if (still_fails(shrinking, plain) != SHRINK_KEPT)
        return;
    trace_copy(trace, plain);
    shrink_trace(trace, still_fails, shrinking);
}

static void make_plain(struct shrinking *shrinking, struct trace *trace)
{
    struct runner *runner = shrinking->runner;
    struct trace plain = {0};
    if (plain_count_bytes(runner, trace, &shrinking->request, &plain))
        adopt(shrinking, trace, &plain);
    if (shrinking->cuts_program &&
        plain_move_to_heap(runner, trace, &shrinking->request, shrinking->first_break, &plain)) {
        shrinking->cuts_program = false;
        adopt(shrinking, trace, &plain);
    }
    trace_free(&plain);
}

enum verdict triage_shrink(struct runner *runner, struct trace *trace,
                           const struct triage_request *request, struct run_result *result)
{
    struct run_request first = behind_request(
        (struct run_request){.describe = true, .patience = request->patience}, request->tolerance);
    if (run_trace(runner, trace, &first, result) == VERDICT_FINDING) {
        struct shrinking shrinking = {.runner = runner,
                                      .request = first,
                                      .options = result->options,
                                      .signature = result->finding.signature,
                                      .deadline = clock_seconds() + request->seconds,
                                      .first_break = plain_first_break(runner, &result->options),
                                      .cuts_program = true};
        shrinking.request.patience = SHRINK_PATIENCE;
        // A simpler operand can ask for far more work than the original did.
        shrinking.request.work_limit = 2 * result->work + 200000;
        trace->options = result->options;
        spell_out_exhaustion(&shrinking, trace, result->finding.step);
        still_fails(&shrinking, trace); // to learn whether it cuts the program
        shrink_trace(trace, still_fails, &shrinking);
        make_plain(&shrinking, trace);
        trace->options = shrinking.options;
        text_free(&shrinking.result.error);
    }
    return result->verdict;
}
