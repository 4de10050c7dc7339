// What the mutator takes from runs. When a kind of step first makes a certain number of
// allocations, a sweep follows: the same trace, with each of them failed once and from then on.
// Long steps take turns to have every one of theirs failed.
#include "trace/generate/builder.h"

#include <string.h>

enum {
    SWEPT_WHOLE = 24, // allocations; of more, only the first few, the odd one and the last
    SWEPT_FIRST = 6,
    COSTLY = 400,       // allocations in a case, up to and with the swept step
    TOO_COSTLY = 8000,  // it has then used up RAM, which no sweep adds to
    RESWEEP_ODDS = 512, // steps of one kind still differ in ways that no feature shows
    FAR_ODDS = 3,
    LONGEST_SWEPT = 1200, // allocations; a sweep of them all costs their square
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
           report->allocations == 0 && !delta.anchor && delta.offset >= FRAME_SIZE &&
           delta.offset < INT32_MAX;
}

static bool can_sweep(const struct trace *trace, const struct mutate_report *report)
{
    return report->allocations && report->outcome == OUTCOME_OK && !report->step->fail &&
           step_times(report->step) == 1 && !report->switch_points &&
           report->index < trace->steps.count && report->index + 1 < MUTATE_STEP_LIMIT &&
           trace->commands.length <= MUTATE_SWEEP_TEXT;
}

static bool is_new_kind(struct mutator *mutator, const struct mutate_report *report)
{
    uint32_t count = report->allocations;
    uint32_t class = count <= SWEPT_WHOLE ? count : SWEPT_WHOLE + 32 - __builtin_clz(count);
    uint64_t kind = hash_mix(report->feature, (uint64_t) class << 32) % MUTATE_SWEPT_BITS;
    uint8_t *cell = &mutator->swept[kind / 8], bit = 1 << kind % 8;
    bool is_new = !(*cell & bit);
    *cell |= bit;
    return is_new;
}

static void start_sweep(struct mutate_sweep *sweep, const struct trace *trace,
                        const struct mutate_report *report, uint32_t first, uint32_t last)
{
    sweep->step_count = report->index + 1;
    sweep->last = last;
    sweep->odd = report->odd_allocation;
    memcpy(sweep->steps, trace->steps.items, sweep->step_count * sizeof *sweep->steps);
    memcpy(sweep->commands, text_string(&trace->commands), trace->commands.length);
    sweep->steps[report->index].fail = first - 1; // as if that had had its turns
    sweep->steps[report->index].keeps_failing = true;
}

// A shrink that splits a superpage, or a fork that needs only tables, makes few allocations after a
// costly growth. The last two are not to wait for a long sweep.
static bool deserves_short_sweep(struct mutator *mutator, const struct mutate_report *report)
{
    enum operation operation = report->step->operation;
    if (mutator->case_allocations <= COSTLY || report->allocations > SWEPT_WHOLE)
        return false;
    if (operation_has(operation, TRAIT_SPAWNS))
        return random_one_in(&mutator->random, FAR_ODDS);
    return operation_has(operation, TRAIT_RELEASES) && report->allocations <= 2 &&
           is_new_kind(mutator, report);
}

// A failure far into a long step is seldom drawn, so those are tried again and again.
static void consider_sweeps(struct mutator *mutator, const struct trace *trace,
                            const struct mutate_report *report)
{
    struct mutate_sweep *far = &mutator->sweeps[SWEEP_FAR];
    struct mutate_sweep *whole =
        &mutator->sweeps[mutator->case_allocations > COSTLY ? SWEEP_COSTLY : SWEEP_CHEAP];
    uint32_t odd = report->odd_allocation;
    struct mutate_sweep *every = &mutator->sweeps[SWEEP_EVERY];
    if (!every->step_count && report->allocations > SWEPT_WHOLE &&
        mutator->case_allocations <= LONGEST_SWEPT &&
        random_below(&mutator->random, LONGEST_SWEPT) < report->allocations)
        start_sweep(every, trace, report, 1, report->allocations);
    if (!whole->step_count &&
        (is_new_kind(mutator, report) || random_one_in(&mutator->random, RESWEEP_ODDS)))
        start_sweep(whole, trace, report, 1, report->allocations);
    else if (!far->step_count && odd > SWEPT_WHOLE && random_one_in(&mutator->random, FAR_ODDS))
        start_sweep(far, trace, report, odd, odd);
    else if (!far->step_count && deserves_short_sweep(mutator, report))
        start_sweep(far, trace, report, MAXIMUM(report->allocations - 1, 1), report->allocations);
}

void mutate_learn(struct mutator *mutator, const struct trace *trace,
                  const struct mutate_report *report)
{
    struct mutate_costs *costs =
        &mutator->costs[report->step->operation][report->outcome != OUTCOME_OK];
    remember(costs->allocations, &costs->allocations_seen, report->allocations);
    remember(costs->switch_points, &costs->switch_points_seen, report->switch_points);
    remember(costs->instructions, &costs->instructions_seen, report->instructions);
    mutator->grows_lazily |= is_lazy_growth(report);
    if (report->index == 0)
        mutator->case_allocations = 0;
    mutator->case_allocations += report->allocations;
    if (can_sweep(trace, report) && mutator->case_allocations < TOO_COSTLY)
        consider_sweeps(mutator, trace, report);
}

// The odd allocation and the next may be for tables of two levels.
static bool is_swept(const struct mutate_sweep *sweep, uint32_t allocation)
{
    return sweep->last <= SWEPT_WHOLE || allocation <= SWEPT_FIRST ||
           allocation - sweep->odd <= 1 || allocation >= sweep->last;
}

// False, with the sweep over, once the last allocation has had its turns.
static bool advance(struct mutator *mutator, struct mutate_sweep *sweep)
{
    struct step *step = &sweep->steps[sweep->step_count - 1];
    bool takes_all = sweep == &mutator->sweeps[SWEEP_EVERY];
    step->keeps_failing = !step->keeps_failing && !takes_all;
    if (!step->keeps_failing)
        do
            step->fail++;
        while (!takes_all && !is_swept(sweep, step->fail));
    if (step->fail > sweep->last)
        sweep->step_count = 0;
    return sweep->step_count;
}

// Costly sweeps wait while their cases would be cut short.
static struct mutate_sweep *choose_sweep(struct mutator *mutator)
{
    if (mutator->frugal || random_one_in(&mutator->random, 2))
        return &mutator->sweeps[SWEEP_CHEAP];
    return &mutator->sweeps[SWEEP_COSTLY +
                            random_below(&mutator->random, SWEEP_KIND_COUNT - SWEEP_COSTLY)];
}

bool learn_continue_sweep(struct mutator *mutator, struct trace *trace)
{
    struct mutate_sweep *sweep = choose_sweep(mutator);
    if (mutator->profile->panics_without_memory || !sweep->step_count || !advance(mutator, sweep))
        return false;
    trace->steps.count = 0;
    text_clear(&trace->commands);
    for (const struct step *step = sweep->steps; step < sweep->steps + sweep->step_count; step++)
        trace_add(trace, step,
                  operation_has(step->operation, TRAIT_COMMAND) ? sweep->commands + step->command
                                                                : NULL);
    // What the failure left behind often shows when the step is tried again.
    struct step again = trace->steps.items[sweep->step_count - 1];
    again.fail = 0;
    again.keeps_failing = again.concurrent = false;
    *VECTOR_PUSH(&trace->steps) = again;
    return true;
}
