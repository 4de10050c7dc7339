// Runs a loop until a count that rises in it has passed the constant that it is compared with, or
// the next limit of a narrow variable. A count that wraps never passes its limit, so it is tried
// there again and again, with other steps after the loop.
#include "engines/guidance/state.h"

enum {
    TRIAL_TIMES = 32, // enough to tell a steady rise from the first few rounds
    HIGHEST = 1 << 17,
    COST_LIMIT = 8000000,
    SERIES_COST = 200000, // for which a cheap climb is made several times
    SERIES_LIMIT = 12,
    PATIENCE = 4, // a climb may cost so many times what all have cost so far
};

// 0 if the count has passed them all.
static uint64_t next_limit(const struct sighting *sighting)
{
    const struct comparison *comparison = &sighting->comparison;
    uint64_t peak = sighting->site->peak;
    if (comparison->has_constant && comparison->right > comparison->peak &&
        comparison->right < HIGHEST && comparison->right >= peak)
        return comparison->right;
    for (uint64_t limit = 1 << 8; limit <= 1 << 16; limit <<= 4)
        if (peak < limit)
            return limit;
    return 0;
}

// Returns the place after the step's loop.
static size_t set_times(struct guidance *guidance, size_t index, uint64_t times)
{
    struct trace *trace = &guidance->candidate;
    trace_copy(trace, &guidance->base);
    struct step *step = &trace->steps.items[index];
    bool loops = step->rounds;
    size_t end = loops ? trace_loop_end(trace, index) : index + 1;
    times = MINIMUM(times, REPEAT_LIMIT);
    if (loops)
        trace_set_rounds(trace, index, MAXIMUM(times / MAXIMUM(step->repeat, 1), 1));
    else
        step->repeat = times;
    mutate_finish(trace);
    return end;
}

// The harm may need the loop to end just before the limit, at it or past it.
static void climb_to(struct guidance *guidance, const struct sighting *goal, uint64_t times,
                     uint64_t cost)
{
    struct random *random = guidance->random;
    for (uint64_t i = 0; i < MINIMUM(1 + SERIES_COST / cost, SERIES_LIMIT); i++) {
        uint64_t slack = i % 2 ? random_below(random, 8) : 8 + random_below(random, 16);
        size_t end = set_times(guidance, goal->step, times + slack - 4);
        mutate_insert(guidance->mutator, &guidance->candidate, end);
        hearing_run(guidance, &guidance->candidate, 2 * cost + MODEST_COST, goal);
    }
}

void climb_goal(struct guidance *guidance)
{
    struct sighting goal = guidance_take_up(guidance, &guidance->to_climb);
    uint64_t before = guidance->own_cost, limit = next_limit(&goal), refused = 0;
    set_times(guidance, goal.step, TRIAL_TIMES);
    const struct rise *rise =
        limit && hearing_run(guidance, &guidance->candidate, 4 * MODEST_COST, &goal)
            ? hearing_wanted_rise(guidance)
            : NULL;
    uint64_t peak = rise ? rise->sighting.comparison.peak : 0;
    if (rise && peak < limit) {
        uint64_t times = TRIAL_TIMES + (limit - peak) * (TRIAL_TIMES / 2) / (peak - rise->middle);
        uint64_t cost = guidance->last_cost * times / TRIAL_TIMES;
        if (cost <=
            MINIMUM(COST_LIMIT, PATIENCE * guidance->costs[ACTIVITY_CLIMBING] + SERIES_COST))
            climb_to(guidance, &goal, times, cost);
        else
            refused = SERIES_COST / 4;
    }
    goal.site->climbing += limit ? guidance->own_cost - before + refused : COST_LIMIT;
}
