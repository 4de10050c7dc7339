#include "campaign/behind.h"

#include <string.h>

// A description changes a signature, so the trace runs again without one. False if there is no room
// for it, or if it is tolerated already and so cannot be passed.
static bool tolerate(struct runner *runner, const struct trace *trace, struct run_request request,
                     struct tolerance *tolerance, struct run_result *result)
{
    size_t place = tolerance->count;
    if (place == TOLERANCE_LIMIT || result->finding.rule == RULE_ENDLESS_LOOP)
        return false;
    tolerance->findings[place].rule = result->finding.rule;
    memcpy(tolerance->findings[place].function, result->finding.function, NAME_LIMIT);
    request = behind_request(request, tolerance);
    request.describe = false;
    if (run_trace(runner, trace, &request, result) != VERDICT_FINDING)
        return false;
    for (size_t i = 0; i < place; i++)
        if (tolerance->signatures[i] == result->finding.signature)
            return false;
    tolerance->signatures[tolerance->count++] = result->finding.signature;
    return true;
}

bool behind_seek(struct runner *runner, const struct trace *trace,
                 const struct run_request *request, behind_test *wanted, const void *context,
                 struct tolerance *tolerance, struct run_result *result)
{
    tolerance->count = 0;
    if (result->verdict != VERDICT_FINDING || wanted(context, &result->finding))
        return result->verdict == VERDICT_FINDING;

    struct trace extended = {0};
    struct run_request quiet = *request;
    quiet.observer = NULL;
    quiet.extended = request->extended ? &extended : NULL;
    struct run_result deeper = {.finding = result->finding};
    bool found = false;
    while (!found && tolerate(runner, trace, quiet, tolerance, &deeper)) {
        struct run_request further = behind_request(quiet, tolerance);
        if (run_trace(runner, trace, &further, &deeper) != VERDICT_FINDING)
            break;
        found = wanted(context, &deeper.finding);
    }
    text_free(&deeper.error);
    if (found) {
        deeper.error = result->error;
        *result = deeper;
    }
    if (found && request->extended)
        trace_copy(request->extended, &extended);
    tolerance->count = found ? tolerance->count : 0;
    trace_free(&extended);
    return found;
}

bool behind_has_rule_of(const void *wanted, const struct finding *finding)
{
    return finding->rule == ((const struct finding *)wanted)->rule;
}
