// A race needs the switch to fall between two accesses of one hart. When it comes as late as it
// can, the very next access is the one that does the harm.
#include "run/runner.h"

#include <string.h>

enum {
    // In switch points. A switch does no harm while the hart holds a lock that the other needs.
    LONGEST_WINDOW = 1 << 16,
    LONGEST_GAP = 200,
};

struct search {
    struct runner *runner;
    struct trace trace;
    struct run_request request;
    struct run_result result;
    enum rule rule;
};

static bool still_fails(struct search *search)
{
    return run_trace(search->runner, &search->trace, &search->request, &search->result) ==
               VERDICT_FINDING &&
           search->result.finding.rule == search->rule;
}

// The later switches of the step move with it.
static bool try_later(struct search *search, struct step *step, unsigned first, uint32_t distance)
{
    struct step before = *step;
    for (unsigned i = first; i < SWITCH_LIMIT && step->switches[i]; i++)
        step->switches[i] += distance;
    if (still_fails(search))
        return true;
    *step = before;
    return false;
}

static void delay(struct search *search, struct step *step, unsigned place)
{
    uint32_t limit = step->switches[place] + LONGEST_WINDOW;
    for (uint32_t gap = 1; gap <= LONGEST_GAP && step->switches[place] < limit; gap++) {
        if (!try_later(search, step, place, gap))
            continue;
        while (step->switches[place] < limit && try_later(search, step, place, gap *= 2))
            continue;
        gap = 0;
    }
}

void run_pin_race(struct runner *runner, const struct trace *trace,
                  const struct run_request *request, struct finding *finding)
{
    struct search search = {runner, .request = *request, .rule = finding->rule};
    trace_copy(&search.trace, trace);
    search.request.describe = request->tolerated_count; // the signatures depend on it
    VECTOR_EACH(step, &search.trace.steps)
        for (unsigned place = 0; place < SWITCH_LIMIT && step->switches[place]; place++)
            delay(&search, step, place);
    search.request.describe = runner->checker.switches_are_latest = true;
    const struct finding *pinned = &search.result.finding;
    if (still_fails(&search) && pinned->needs_race) {
        memcpy(finding->title, pinned->title, sizeof finding->title);
        memcpy(finding->clues, pinned->clues, sizeof finding->clues);
        finding->clue_count = pinned->clue_count;
    }
    runner->checker.switches_are_latest = false;
    trace_free(&search.trace);
    text_free(&search.result.error);
}
