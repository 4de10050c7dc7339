#include "trace/shrink/shrinker.h"

enum {
    ALLOCATION_DRIFT = 4, // how far a moment may have moved
    SWITCH_DRIFT = 32,
    EARLY_ALLOCATIONS = 12,
    SWITCH_SEARCH_LIMIT = 1024,
};

// False if the step has no such moment, or it cannot move that far.
static bool move_moment(struct step *step, int32_t by)
{
    uint64_t *frames = &step->operands[0].offset;
    if (step->switches[0]) {
        bool fits = (int64_t)step->switches[0] + by > 0;
        for (unsigned i = 0; i < SWITCH_LIMIT && step->switches[i]; i++) {
            fits = fits && step->switches[i] <= INT32_MAX;
            step->switches[i] += by;
        }
        return fits;
    }
    if (step->interrupt)
        return (int32_t)(step->interrupt += by) > 0;
    if (abs(by) > ALLOCATION_DRIFT)
        return false;
    if (step->operation == OP_PRESSURE)
        return *frames <= INT32_MAX && (int64_t)(*frames += by) >= 0;
    return step->fail && (int32_t)(step->fail += by) > 0;
}

bool shrink_try_retimed(struct shrinker *shrinker)
{
    if (shrink_try_candidate(shrinker))
        return true;
    for (int32_t by = -1; by <= SWITCH_DRIFT && by >= -SWITCH_DRIFT; by = by < 0 ? -by : -by - 1) {
        VECTOR_EACH(step, &shrinker->candidate.steps) {
            struct step unmoved = *step;
            if (move_moment(step, by) && shrink_try_candidate(shrinker))
                return true;
            *step = unmoved;
        }
    }
    return false;
}

// A step that is repeated until RAM runs out can give way to a failure that is asked for.
void shrink_exhaustion(struct shrinker *shrinker)
{
    for (size_t i = 0; i < shrinker->best->steps.count && !shrinker->stopped; i++) {
        for (uint32_t fail = 0; fail <= EARLY_ALLOCATIONS && shrinker->best->steps.items[i].repeat;
             fail++) {
            struct step *step = &shrink_new_candidate(shrinker)[i];
            step->repeat = 0;
            step->fail = fail;
            step->keeps_failing = true;
            if (fail == 0)
                *step = (struct step){.operation = OP_PRESSURE};
            shrink_try_candidate(shrinker);
        }
    }
}

// Clears the switches of some steps. Returns how many there were, and adds up the last of each.
static unsigned clear_switches(struct step *steps, size_t count, uint64_t *reach)
{
    unsigned cleared = 0;
    for (struct step *step = steps; step < steps + count; step++) {
        unsigned own = 0;
        while (own < SWITCH_LIMIT && step->switches[own])
            own++;
        *reach += own ? step->switches[own - 1] : 0;
        cleared += own;
        memset(step->switches, 0, sizeof step->switches);
    }
    return cleared;
}

// Most races need one switch, in one of the steps, if only it is at the right point.
static void seek_single_switch(struct shrinker *shrinker, size_t first, size_t count, size_t leader)
{
    struct step *steps = shrink_new_candidate(shrinker) + first;
    uint64_t reach = 2 * SWITCH_DRIFT;
    if (clear_switches(steps, count, &reach) < 2)
        return;
    struct step displaced = steps[0];
    steps[0] = steps[leader];
    steps[leader] = displaced;
    steps[leader].concurrent = true;
    steps[0].concurrent = false;
    for (steps->switches[0] = 1; steps->switches[0] <= MINIMUM(reach, SWITCH_SEARCH_LIMIT);
         steps->switches[0]++)
        if (shrink_try_candidate(shrinker))
            return;
}

// A step may be in a group only to get another hart.
static void leave_group(struct shrinker *shrinker, size_t index)
{
    for (uint8_t hart = 0; hart < HART_LIMIT && shrinker->best->steps.items[index].concurrent;
         hart++) {
        struct step *step = &shrink_new_candidate(shrinker)[index];
        step->concurrent = false;
        step->hart = hart;
        shrink_try_candidate(shrinker);
    }
}

void shrink_races(struct shrinker *shrinker)
{
    size_t total = shrinker->best->steps.count;
    for (size_t i = 0; i < total; i++)
        leave_group(shrinker, i);
    for (size_t first = 0, count; first < total; first += count) {
        for (count = 1; first + count < total; count++)
            if (!shrinker->best->steps.items[first + count].concurrent)
                break;
        for (size_t leader = 0; leader < count && count > 1; leader++)
            seek_single_switch(shrinker, first, count, leader);
    }
}
