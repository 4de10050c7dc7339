// What the mutator takes from runs. When a kind of step first makes a certain number of
// allocations, a sweep follows: the same trace, with each of them failed once and from then on.
#include "trace/mutate/builder.h"

#include <string.h>

enum {
    SWEPT_WHOLE = 24,   // allocations; past these only the ends, and where a new table is due
    SWEPT_MARGIN = 8,   // around those places
    TABLE_PAGES = 512,  // or a multiple
    RESWEEP_ODDS = 512, // steps of one kind still differ in ways that no feature shows
};

static void remember(uint32_t *counts, unsigned *seen, uint32_t count)
{
    if (count == 0)
        return;
    counts[*seen % MUTATE_MEMORY] = MINIMUM(count, UINT32_MAX / (2 * SWITCH_LIMIT));
    *seen = *seen + 1 < 2 * MUTATE_MEMORY ? *seen + 1 : MUTATE_MEMORY;
}

static bool is_lazy_growth(const struct mutate_report *report)
{
    struct operand delta = report->step->operands[0];
    return report->step->operation == OP_SBRK && report->outcome == OUTCOME_OK &&
           report->allocations == 0 && !delta.anchor && delta.offset >= PAGE_BYTES &&
           delta.offset < INT32_MAX;
}

static bool deserves_sweep(struct mutator *mutator, const struct mutate_report *report)
{
    uint32_t count = report->allocations;
    uint32_t class = count <= SWEPT_WHOLE ? count : SWEPT_WHOLE + 32 - __builtin_clz(count);
    uint64_t kind = hash_mix(report->feature, (uint64_t) class << 32) % MUTATE_SWEEP_KINDS;
    uint8_t *cell = &mutator->sweep.swept[kind / 8], bit = 1 << kind % 8;
    bool is_new = !(*cell & bit);
    *cell |= bit;
    return is_new || (count <= SWEPT_WHOLE && random_one_in(&mutator->random, RESWEEP_ODDS));
}

static void consider_sweep(struct mutator *mutator, const struct trace *trace,
                           const struct mutate_report *report)
{
    struct mutate_sweep *sweep = &mutator->sweep;
    const struct step *step = report->step;
    if (sweep->step_count || !report->allocations || step->fail || step->repeat ||
        report->switch_points || report->index >= trace->steps.count ||
        report->index + 1 >= MUTATE_STEP_LIMIT || trace->commands.length > MUTATE_SWEEP_TEXT ||
        !deserves_sweep(mutator, report))
        return;
    sweep->step_count = report->index + 1;
    sweep->allocations = report->allocations;
    memcpy(sweep->steps, trace->steps.items, sweep->step_count * sizeof *sweep->steps);
    memcpy(sweep->commands, text_string(&trace->commands), trace->commands.length);
    sweep->steps[report->index].keeps_failing = false;
}

void mutate_learn(struct mutator *mutator, const struct trace *trace,
                  const struct mutate_report *report)
{
    struct mutate_costs *costs =
        &mutator->costs[report->step->operation][report->outcome != OUTCOME_OK];
    remember(costs->allocations, &costs->allocations_seen, report->allocations);
    remember(costs->switch_points, &costs->switch_points_seen, report->switch_points);
    mutator->grows_lazily |= is_lazy_growth(report);
    consider_sweep(mutator, trace, report);
}

static bool is_swept(uint32_t allocation, uint32_t count)
{
    bool near_table =
        count <= 4 * TABLE_PAGES && (allocation + SWEPT_MARGIN) % TABLE_PAGES <= 2 * SWEPT_MARGIN;
    return count <= SWEPT_WHOLE || allocation <= SWEPT_MARGIN ||
           allocation + SWEPT_MARGIN > count || near_table;
}

// False once the last allocation has had both its turns.
static bool advance(struct step *step, uint32_t count)
{
    step->keeps_failing = step->fail && !step->keeps_failing;
    if (!step->keeps_failing)
        do
            step->fail++;
        while (!is_swept(step->fail, count));
    return step->fail <= count;
}

bool learn_continue_sweep(struct mutator *mutator, struct trace *trace)
{
    struct mutate_sweep *sweep = &mutator->sweep;
    if (!sweep->step_count)
        return false;
    struct step *last = &sweep->steps[sweep->step_count - 1];
    if (mutator->profile->panics_without_memory || !advance(last, sweep->allocations)) {
        sweep->step_count = 0;
        return false;
    }
    trace->steps.count = 0;
    text_clear(&trace->commands);
    for (const struct step *step = sweep->steps; step <= last; step++)
        trace_add(trace, step, step->operation == OP_EXEC ? sweep->commands + step->command : NULL);
    // What the failure left behind often shows when the step is tried again.
    struct step again = trace->steps.items[sweep->step_count - 1];
    again.fail = 0;
    again.keeps_failing = again.concurrent = false;
    *VECTOR_PUSH(&trace->steps) = again;
    return true;
}
