// Shares are counted in cost, not in seconds, so that a seeded campaign takes the same course every
// time.
#include "engines/guidance/state.h"

enum {
    HEAD_START = 300000, // for the engine, whose cases find the shallow bugs
    TURN = 200000,       // to start and stop listening takes time on an emulated CPU
    NEW_CASES = 16,
};

static const unsigned shares[ACTIVITY_COUNT] = {[ACTIVITY_EXPLORING] = 2,
                                                [ACTIVITY_FOLLOWING] = 3,
                                                [ACTIVITY_SOLVING] = 4,
                                                [ACTIVITY_CLIMBING] = 3};

struct guidance *guidance_open(struct worker *worker, struct breeder *breeder)
{
    struct guidance *guidance = memory_zeroed(1, sizeof *guidance);
    guidance->worker = worker;
    guidance->breeder = breeder;
    guidance->own_cost = HEAD_START;
    return guidance;
}

void guidance_note(struct guidance *guidance, const struct worker_outcome *outcome)
{
    if (outcome->origin != ORIGIN_MUTATOR)
        return;
    guidance->engine_cases++;
    guidance->engine_cost += outcome->cost;
    if (outcome->has_new_edge && outcome->cost <= MODEST_COST &&
        outcome->trace->steps.count <= MUTATE_STEP_LIMIT)
        leads_add(guidance, outcome->trace, SIZE_MAX, guidance->engine_cases, outcome->cost);
}

static void explore(struct guidance *guidance)
{
    for (unsigned i = 0; i < NEW_CASES; i++) {
        breeder_generate(guidance->breeder, &guidance->candidate);
        hearing_run(guidance, &guidance->candidate, SMALL_WORK, NULL);
    }
}

// The one that is furthest behind its share, of those that have something to do.
static enum activity choose_activity(const struct guidance *guidance)
{
    const bool is_ready[ACTIVITY_COUNT] = {
        [ACTIVITY_FOLLOWING] = guidance->lead_count,
        [ACTIVITY_SOLVING] = guidance->to_solve.sighting.site,
        [ACTIVITY_CLIMBING] = guidance->to_climb.sighting.site,
    };
    enum activity chosen = ACTIVITY_EXPLORING;
    for (enum activity activity = 0; activity < ACTIVITY_COUNT; activity++)
        if (is_ready[activity] &&
            guidance->costs[activity] * shares[chosen] < guidance->costs[chosen] * shares[activity])
            chosen = activity;
    return chosen;
}

void guidance_take_turn(struct guidance *guidance)
{
    static void (*const activities[ACTIVITY_COUNT])(struct guidance * guidance) = {
        explore, leads_follow, solve_goal, climb_goal};
    if (guidance->engine_cost < guidance->own_cost + TURN)
        return;
    guidance->mutator = breeder_mutator(guidance->breeder);
    guidance->random = &guidance->mutator->random;
    if (guidance->mutator->profile->is_watched) // its steps have nothing to solve for
        return;
    run_listen(worker_runner(guidance->worker), &guidance->comparisons);
    while (guidance->own_cost < guidance->engine_cost) {
        guidance->activity = choose_activity(guidance);
        activities[guidance->activity](guidance);
    }
    run_listen(worker_runner(guidance->worker), NULL);
}
