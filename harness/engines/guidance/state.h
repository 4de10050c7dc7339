// What the parts of the guidance share.
//
//   hearing.c   runs a case, and takes in what the kernel has compared
//   solve.c     makes the two sides of a comparison equal
//   climb.c     runs a loop until a count that rises in it passes a limit
//   leads.c     varies the cases that have lately reached something new
//   turns.c     shares the work between those, and with the engine
#pragma once

#include "engines/guidance.h"
#include "machine/comparisons.h"
#include "run/run.h"

enum {
    SITE_LIMIT = 1 << 14,
    RISE_LIMIT = 1 << 10,
    LEAD_LIMIT = 128,
    COMMON_EQUALITIES = 32, // after which a site needs little help
    SMALL_WORK = 3000,      // the limit of a case that is made on the off chance
    MODEST_COST = 20000,    // of a case that is worth running many times
};

enum activity {
    ACTIVITY_EXPLORING, // new cases, in which to find goals
    ACTIVITY_FOLLOWING,
    ACTIVITY_SOLVING,
    ACTIVITY_CLIMBING,
    ACTIVITY_COUNT
};

struct lead {
    struct trace trace;
    size_t step; // that reached the new thing, or SIZE_MAX if that is not known
    uint64_t cost;
    uint64_t visits, effort; // the second is how many cases it took to find
};

// All that has been heard from one comparison in the kernel's code.
struct site {
    uint32_t address;    // 0 for a free place
    uint32_t equalities; // in new cases, which had no help
    uint64_t closest, peak;
    uint64_t solving, climbing; // the cost of each so far
};

// A comparison in one step. All the closing steps that a run adds count as one, past the end.
struct sighting {
    struct site *site; // NULL for none
    size_t step;
    struct comparison comparison;
};

// A sighting in a step that runs several times: its peak after half of them, and after all.
struct rise {
    struct sighting sighting;
    uint64_t case_number, times, middle;
};

// The sighting with the lowest rank since the last one was taken up, and the case that had it.
struct goal {
    struct sighting sighting;
    uint64_t rank;
    struct trace trace;
};

// What one case has shown.
struct hearing {
    const struct trace *trace;
    struct sighting wanted; // set by the caller; it gets the comparison if that comes up
    bool has_wanted;
    struct sighting best, neighbour; // to solve next: of all, and of those beside the wanted one
    uint64_t best_rank;
    size_t news_step; // the last in which the kernel came further than ever before, or SIZE_MAX
    struct rise *rises[RISE_LIMIT];
    size_t rise_count;
};

struct guidance {
    struct worker *worker;
    struct breeder *breeder;
    struct mutator *mutator;
    struct random *random; // the mutator's

    uint64_t engine_cases, engine_cost, costs[ACTIVITY_COUNT], own_cost;
    enum activity activity;
    uint64_t case_number, last_cost;
    struct hearing hearing;
    struct goal to_solve, to_climb;
    struct lead leads[LEAD_LIMIT];
    size_t lead_count;
    struct trace base, candidate;

    struct comparisons comparisons;
    struct site sites[SITE_LIMIT];
    struct rise rises[RISE_LIMIT];
};

// hearing.c
// Runs the trace with this limit of work, and returns whether its own steps passed. `wanted` may be
// NULL.
bool hearing_run(struct guidance *guidance, const struct trace *trace, uint64_t work_limit,
                 const struct sighting *wanted);
// The wanted sighting's rise in the last case, or NULL if it did not rise.
const struct rise *hearing_wanted_rise(const struct guidance *guidance);

// solve.c and climb.c
// Each takes up its goal, which must have a sighting.
void solve_goal(struct guidance *guidance);
void climb_goal(struct guidance *guidance);

// leads.c
void leads_add(struct guidance *guidance, const struct trace *trace, size_t step, uint64_t effort,
               uint64_t cost);
// There must be one.
void leads_follow(struct guidance *guidance);
// Runs variations of any trace. `step` is as in a lead.
void leads_vary(struct guidance *guidance, const struct trace *trace, size_t step, unsigned count,
                uint64_t work_limit);

// Moves the goal's trace to `guidance->base`, so that the next goal can be found meanwhile.
static inline struct sighting guidance_take_up(struct guidance *guidance, struct goal *goal)
{
    struct sighting sighting = goal->sighting;
    trace_copy(&guidance->base, &goal->trace);
    goal->sighting.site = NULL;
    return sighting;
}
