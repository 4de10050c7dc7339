#include "campaign/retime.h"

#include "base/clock.h"

#include <string.h>

enum {
    SEARCH_SECONDS = 20, // of CPU time
    SLACK = 8,           // another order of events may take a step a little further
};

enum moment_kind {
    MOMENT_FAILURE,
    MOMENT_PRESSURE,
    MOMENT_INTERRUPT,
    MOMENT_SWITCH, // the later switches of the step move with it
    MOMENT_ALL_SWITCHES,
};

struct moment {
    enum moment_kind kind;
    size_t step;
    unsigned place; // among the step's switches
};

// How many of each kind of moment a step has.
struct reach {
    int64_t allocations, switch_points, instructions;
};

struct search {
    const struct trace *trace;
    struct trace candidate;
    retime_test *shows;
    void *context;
    struct reach *reaches;
    int64_t allocations; // of all steps
    VECTOR(struct moment) moments;
    unsigned switches;
    double deadline;
};

static bool is_pressure(const struct step *step)
{
    return step->operation == OP_PRESSURE && step->operands[0].offset < INT32_MAX;
}

bool retime_applies(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->fail || step->interrupt || step->switches[0] || is_pressure(step))
            return true;
    return false;
}

static void add_moment(struct search *search, enum moment_kind kind, size_t step, unsigned place)
{
    *VECTOR_PUSH(&search->moments) = (struct moment){kind, step, place};
}

static void list_moments(struct search *search)
{
    for (size_t i = 0; i < search->trace->steps.count; i++) {
        const struct step *step = &search->trace->steps.items[i];
        if (step->fail)
            add_moment(search, MOMENT_FAILURE, i, 0);
        if (is_pressure(step))
            add_moment(search, MOMENT_PRESSURE, i, 0);
        if (step->interrupt)
            add_moment(search, MOMENT_INTERRUPT, i, 0);
        for (unsigned place = 0; place < SWITCH_LIMIT && step->switches[place]; place++) {
            add_moment(search, MOMENT_SWITCH, i, place);
            search->switches++;
        }
    }
    if (search->switches > 1)
        add_moment(search, MOMENT_ALL_SWITCHES, 0, 0);
}

// Written results hold only for the moments that they were written for.
static struct step *new_candidate(struct search *search)
{
    trace_copy(&search->candidate, search->trace);
    VECTOR_EACH(step, &search->candidate.steps)
        step->expectation = EXPECT_NOTHING;
    return search->candidate.steps.items;
}

static void note_reach(void *context, const struct run_event *event)
{
    struct search *search = context;
    struct reach *reach = &search->reaches[event->index];
    reach->allocations = MAXIMUM(reach->allocations, event->allocations);
    reach->switch_points = MAXIMUM(reach->switch_points, event->switch_points);
    reach->instructions = MAXIMUM(reach->instructions, event->instructions);
    search->allocations += event->allocations;
}

// A shortage cuts a step short or sends it down another path, so it runs with and without.
static void measure(struct search *search, struct runner *runner,
                    const struct machine_options *machine)
{
    struct run_observer observer = {.context = search, .after = note_reach};
    struct run_request request = {.options = *machine, .observer = &observer};
    struct run_result result = {0};
    new_candidate(search);
    run_trace(runner, &search->candidate, &request, &result);
    VECTOR_EACH(step, &search->candidate.steps) {
        step->fail = 0;
        if (step->operation == OP_PRESSURE)
            step->operands[0].offset = PRESSURE_OFF;
    }
    search->allocations = 0;
    run_trace(runner, &search->candidate, &request, &result);
    text_free(&result.error);
}

// False if the number would pass both its reach and where it was.
static bool shift(uint32_t *number, int64_t by, int64_t reach)
{
    int64_t moved = *number + by, limit = MAXIMUM(reach, *number) + SLACK;
    *number = (uint32_t)moved;
    return moved > 0 && moved <= MINIMUM(limit, UINT32_MAX);
}

static bool shift_switches(struct step *step, unsigned first, int64_t by, int64_t reach)
{
    if (!shift(&step->switches[first], by, reach) ||
        (first && step->switches[first] <= step->switches[first - 1]))
        return false;
    for (unsigned i = first + 1; i < SWITCH_LIMIT && step->switches[i]; i++)
        if (!shift(&step->switches[i], by, UINT32_MAX))
            return false;
    return true;
}

static bool shift_all_switches(struct search *search, int64_t by)
{
    bool fits = true;
    for (size_t i = 0; fits && i < search->candidate.steps.count; i++) {
        struct step *step = &search->candidate.steps.items[i];
        fits = !step->switches[0] || shift_switches(step, 0, by, search->reaches[i].switch_points);
    }
    return fits;
}

// Makes the candidate. False if the moment cannot move that far.
static bool move(struct search *search, const struct moment *moment, int64_t by)
{
    struct step *step = &new_candidate(search)[moment->step];
    const struct reach *reach = &search->reaches[moment->step];
    switch (moment->kind) {
    case MOMENT_FAILURE:
        return shift(&step->fail, by, reach->allocations);
    case MOMENT_PRESSURE:
        step->operands[0].offset += by;
        return step->operands[0].offset <= (uint64_t)search->allocations + SLACK;
    case MOMENT_INTERRUPT:
        return shift(&step->interrupt, by, reach->instructions);
    case MOMENT_SWITCH:
        return shift_switches(step, moment->place, by, reach->switch_points);
    default:
        return shift_all_switches(search, by);
    }
}

static bool is_late(const struct search *search)
{
    return clock_cpu_seconds() > search->deadline;
}

static bool move_each(struct search *search)
{
    bool fitted = true;
    for (int64_t distance = 1; fitted && !is_late(search); distance++) {
        fitted = false;
        VECTOR_EACH(moment, &search->moments) {
            for (int64_t by = -distance; by <= distance; by += 2 * distance) {
                if (!move(search, moment, by))
                    continue;
                if (search->shows(search->context, &search->candidate))
                    return true;
                fitted = true;
            }
        }
    }
    return false;
}

// Most races need only one switch, if the right step goes first and is switched out at its point.
static bool lead_with(struct search *search, size_t leader)
{
    struct step *steps = new_candidate(search);
    size_t first = leader, end = leader + 1;
    while (first > 0 && steps[first].concurrent)
        first--;
    while (end < search->candidate.steps.count && steps[end].concurrent)
        end++;
    if (end - first < 2)
        return false;
    struct step displaced = steps[first];
    steps[first] = steps[leader];
    steps[leader] = displaced;
    for (size_t i = first; i < end; i++) {
        steps[i].concurrent = i > first;
        memset(steps[i].switches, 0, sizeof steps[i].switches);
    }
    while (steps[first].switches[0]++ < search->reaches[leader].switch_points && !is_late(search))
        if (search->shows(search->context, &search->candidate))
            return true;
    return false;
}

enum retiming retime_search(struct runner *runner, struct trace *trace,
                            const struct machine_options *machine, retime_test *shows,
                            void *context)
{
    struct search search = {.trace = trace,
                            .shows = shows,
                            .context = context,
                            .reaches = memory_zeroed(trace->steps.count, sizeof *search.reaches),
                            .deadline = clock_cpu_seconds() + SEARCH_SECONDS};
    list_moments(&search);
    measure(&search, runner, machine);
    bool found = move_each(&search);
    for (size_t i = 0; !found && search.switches > 1 && i < trace->steps.count; i++)
        found = lead_with(&search, i);
    if (found)
        trace_copy(trace, &search.candidate);
    bool finished = search.switches <= 1 && !is_late(&search);
    trace_free(&search.candidate);
    VECTOR_FREE(&search.moments);
    free(search.reaches);
    return found ? RETIMING_FOUND : finished ? RETIMING_NONE : RETIMING_UNFINISHED;
}
