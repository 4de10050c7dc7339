// What a campaign reaches late is rare, and the next rare thing often lies just behind it. An
// engine spreads its effort over a thousand cases; these few get far more.
#include "engines/guidance/state.h"

enum {
    VARIATIONS = 32
};

void leads_add(struct guidance *guidance, const struct trace *trace, size_t step)
{
    struct lead *lead = &guidance->leads[guidance->lead_count++ % LEAD_LIMIT];
    trace_copy(&lead->trace, trace);
    lead->step = step;
    lead->visits = 0;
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

// Of those with the fewest visits, the newest.
void leads_follow(struct guidance *guidance)
{
    struct lead *chosen = &guidance->leads[(guidance->lead_count - 1) % LEAD_LIMIT];
    for (size_t age = 2; age <= MINIMUM(guidance->lead_count, LEAD_LIMIT); age++) {
        struct lead *lead = &guidance->leads[(guidance->lead_count - age) % LEAD_LIMIT];
        chosen = lead->visits < chosen->visits ? lead : chosen;
    }
    chosen->visits++;
    trace_copy(&guidance->base, &chosen->trace);
    leads_vary(guidance, &guidance->base, chosen->step, VARIATIONS, 0);
}
