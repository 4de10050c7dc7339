#include "trace/shrink/shrinker.h"

enum {
    SHORT_TRACE = 24, // steps; passes that cost their square wait until the trace is this short
    PLAIN_TRACE = 3,  // and below this, nobody would gain from the costliest
};

static bool passes(struct shrinker *shrinker, const struct trace *trace)
{
    if (shrinker->stopped)
        return false;
    if (shrinker->recipe)
        recipe_store(shrinker->recipe, shrinker->best, shrinker->recipe_step);
    shrinker->tested++;
    enum shrink_answer answer = shrinker->test(shrinker->context, trace);
    shrinker->stopped = answer == SHRINK_STOP;
    shrinker->progress |= answer == SHRINK_KEPT;
    return answer == SHRINK_KEPT;
}

bool shrink_test_best(struct shrinker *shrinker)
{
    return passes(shrinker, shrinker->best);
}

struct step *shrink_new_candidate(struct shrinker *shrinker)
{
    trace_copy(&shrinker->candidate, shrinker->best);
    return shrinker->candidate.steps.items;
}

bool shrink_try_candidate(struct shrinker *shrinker)
{
    if (!passes(shrinker, &shrinker->candidate))
        return false;
    trace_copy(shrinker->best, &shrinker->candidate);
    return true;
}

static void cut_coarsely(struct shrinker *shrinker)
{
    shrink_chunks(shrinker);
    shrink_loops(shrinker);
    shrink_copies(shrinker, shrink_try_candidate);
    shrink_growths(shrinker);
    shrink_values(shrinker);
}

static void substitute(struct shrinker *shrinker)
{
    shrink_exhaustion(shrinker);
    shrink_heap_addresses(shrinker);
    shrink_choices(shrinker);
    if (shrinker->best->steps.count <= SHORT_TRACE) {
        shrink_pairs(shrinker);
        shrink_subjects(shrinker);
        shrink_operations(shrinker, shrink_try_candidate);
    }
    for (unsigned subject = SUBJECT_PROCESS; subject < SUBJECT_COUNT; subject++)
        shrink_names(shrinker, (enum subject)subject);
}

static void retime(struct shrinker *shrinker)
{
    if (shrinker->best->steps.count > SHORT_TRACE)
        return;
    shrink_races(shrinker);
    shrink_operations(shrinker, shrink_try_retimed);
    if (shrinker->best->steps.count <= PLAIN_TRACE)
        return;
    shrink_singles(shrinker, shrink_try_retimed);
    shrink_copies(shrinker, shrink_try_retimed);
    shrink_tail(shrinker);
}

size_t shrink_trace(struct trace *trace, shrink_test *test, void *context)
{
    // From the cheapest on; each try of an option boots the kernel again.
    static void (*const stages[])(struct shrinker *) = {cut_coarsely, substitute, shrink_options,
                                                        retime};
    struct shrinker shrinker = {.best = trace, .test = test, .context = context};
    for (size_t stage = 0; stage < COUNT_OF(stages) && !shrinker.stopped;) {
        shrinker.progress = false;
        stages[stage](&shrinker);
        stage = shrinker.progress ? 0 : stage + 1;
    }
    trace_free(&shrinker.candidate);
    return shrinker.tested;
}
