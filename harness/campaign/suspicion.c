#include "campaign/suspicion.h"

#include "campaign/behind.h"
#include "campaign/retime.h"

// The same finding, in the host's detailed build.
struct likeness {
    struct runner *runner;
    struct run_request request;
    struct trace trace;
    struct tolerance tolerance;
    const struct finding *finding;
};

static bool shows(void *context, const struct trace *trace)
{
    struct likeness *likeness = context;
    struct run_request request = likeness->request;
    struct run_result result = {0};
    bool lies_behind = request.tolerated_count;
    request.tolerated_count = 0; // another build gives those findings other signatures
    request.describe = lies_behind;
    bool found = run_trace(likeness->runner, trace, &request, &result) == VERDICT_FINDING &&
                 (lies_behind ? behind_seek(likeness->runner, trace, &request, behind_has_rule_of,
                                            likeness->finding, &likeness->tolerance, &result)
                              : behind_has_rule_of(likeness->finding, &result.finding));
    text_free(&result.error);
    return found;
}

// Code that is not optimised has more switch points.
static bool find_likeness(struct likeness *likeness)
{
    return shows(likeness, &likeness->trace) ||
           (likeness->finding->needs_race &&
            retime_search(likeness->runner, &likeness->trace, &likeness->request.options, shows,
                          likeness) == RETIMING_FOUND);
}

static bool raise_in_detail(struct builds *builds, const struct trace *trace,
                            const struct run_request *request, struct finding *finding)
{
    struct likeness likeness = {builds_open_detailed(builds), *request, .finding = finding};
    trace_copy(&likeness.trace, trace);
    bool found = likeness.runner && find_likeness(&likeness);
    struct run_request behind = behind_request(*request, &likeness.tolerance);
    if (found)
        run_find_suspects(likeness.runner, &likeness.trace, &behind, builds->choice.folder,
                          finding);
    run_close(likeness.runner);
    trace_free(&likeness.trace);
    return found;
}

void suspicion_raise(struct builds *builds, enum backend_choice backend, const struct trace *trace,
                     const struct run_request *request, struct finding *finding)
{
    if (backend == BACKEND_HOST && raise_in_detail(builds, trace, request, finding))
        return;
    enum checks checks = builds->checks;
    builds->checks = CHECKS_STEP; // full checks are slow, and would give the same suspects
    if (builds_open(builds, backend))
        run_find_suspects(builds->runner, trace, request, builds->choice.folder, finding);
    builds->checks = checks;
}
