// What a campaign reaches late is rare, and the next rare thing often lies just behind it. An
// engine spreads its effort over a thousand cases; these few get far more.
#include "engines/guidance/state.h"

enum {
    VARIATIONS = 32
};

// Each gets visits in proportion to the effort that it took to find.
static bool is_due_before(const struct lead *one, const struct lead *other)
{
    return (one->visits + 1) * other->effort < (other->visits + 1) * one->effort;
}

static struct lead *find_lead(struct guidance *guidance, bool first)
{
    struct lead *found = guidance->leads;
    for (struct lead *lead = found + 1; lead < guidance->leads + guidance->lead_count; lead++)
        if (is_due_before(lead, found) == first)
            found = lead;
    return found;
}

void leads_add(struct guidance *guidance, const struct trace *trace, size_t step, uint64_t effort,
               uint64_t cost)
{
    struct lead *lead = guidance->lead_count < LEAD_LIMIT ? &guidance->leads[guidance->lead_count++]
                                                          : find_lead(guidance, false);
    trace_copy(&lead->trace, trace);
    trace_cut_after(&lead->trace, step);
    lead->step = step;
    lead->visits = 0;
    lead->effort = effort;
    lead->cost = cost;
}

void leads_vary(struct guidance *guidance, const struct trace *trace, size_t step, unsigned count,
                uint64_t work_limit)
{
    for (unsigned i = 0; i < count; i++) {
        trace_copy(&guidance->candidate, trace);
        if (step < trace->steps.count && i % 2)
            mutate_insert(guidance->mutator, &guidance->candidate, step + (i % 8 != 1));
        else
            mutate_vary(guidance->mutator, &guidance->candidate);
        hearing_run(guidance, &guidance->candidate, work_limit, NULL);
        if (guidance->last_cost > MODEST_COST)
            i += count / 8;
    }
}

void leads_follow(struct guidance *guidance)
{
    struct lead *chosen = find_lead(guidance, true);
    chosen->visits += 1 + chosen->cost / SMALL_WORK;
    trace_copy(&guidance->base, &chosen->trace);
    leads_vary(guidance, &guidance->base, chosen->step, VARIATIONS, SMALL_WORK + chosen->cost);
}
