#include "campaign/triage.h"

#include "base/clock.h"
#include "trace/shrink.h"

static const double SHRINK_PATIENCE = 0.02;

struct shrinking {
    struct runner *runner;
    struct run_request request;
    struct run_result result;
    struct machine_options options; // in force for the last trace that was kept
    uint64_t signature;
    double deadline;
};

static enum shrink_answer still_fails(void *context, const struct trace *candidate)
{
    struct shrinking *shrinking = context;
    if (clock_seconds() > shrinking->deadline)
        return SHRINK_STOP;
    if (run_trace(shrinking->runner, candidate, &shrinking->request, &shrinking->result) !=
            VERDICT_FINDING ||
        shrinking->result.finding.signature != shrinking->signature)
        return SHRINK_LOST;
    shrinking->options = shrinking->result.options;
    return SHRINK_KEPT;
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
                                      .deadline = clock_seconds() + request->seconds};
        shrinking.request.patience = SHRINK_PATIENCE;
        // A simpler operand can ask for far more work than the original did.
        shrinking.request.work_limit = 2 * result->work + 200000;
        trace->options = result->options;
        shrink_trace(trace, still_fails, &shrinking);
        trace->options = shrinking.options;
        text_free(&shrinking.result.error);
    }
    return result->verdict;
}
