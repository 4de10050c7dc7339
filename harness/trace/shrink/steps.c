#include "trace/shrink/shrinker.h"

static void remove_steps(struct trace *trace, size_t first, size_t count)
{
    shrink_remove_items(trace->steps.items, sizeof(struct step), trace->steps.count, first, count);
    trace->steps.count -= count;
}

void shrink_chunks(struct shrinker *shrinker)
{
    for (size_t size = shrinker->best->steps.count; size > 0 && !shrinker->stopped; size /= 2) {
        for (size_t end = shrinker->best->steps.count; end > 0 && !shrinker->stopped;) {
            size_t count = MINIMUM(size, end);
            end -= count;
            shrink_new_candidate(shrinker);
            remove_steps(&shrinker->candidate, end, count);
            shrink_try_candidate(shrinker);
        }
    }
}

void shrink_singles(struct shrinker *shrinker, shrink_attempt *attempt)
{
    for (size_t i = shrinker->best->steps.count; i-- > 0;) {
        shrink_new_candidate(shrinker);
        remove_steps(&shrinker->candidate, i, 1);
        attempt(shrinker);
    }
}

static bool try_rounds(struct shrinker *shrinker, size_t first, uint32_t rounds)
{
    shrink_new_candidate(shrinker);
    trace_set_rounds(&shrinker->candidate, first, rounds > 1 ? rounds : 0);
    return shrink_try_candidate(shrinker);
}

// The exact threshold says something: 256 rounds, not 300.
void shrink_loops(struct shrinker *shrinker)
{
    const struct trace *best = shrinker->best;
    for (size_t first = 0; first < best->steps.count; first = trace_loop_end(best, first)) {
        uint32_t lost = 1, kept = best->steps.items[first].rounds;
        if (!kept || try_rounds(shrinker, first, 1) || !try_rounds(shrinker, first, --kept))
            continue;
        while (lost + 1 < kept) {
            uint32_t middle = lost + (kept - lost) / 2;
            *(try_rounds(shrinker, first, middle) ? &kept : &lost) = middle;
        }
    }
}

// Some steps only go together: a growth and the shrink that undoes it.
void shrink_pairs(struct shrinker *shrinker)
{
    for (size_t first = 0; first < shrinker->best->steps.count; first++) {
        for (size_t second = first + 1; second < shrinker->best->steps.count; second++) {
            shrink_new_candidate(shrinker);
            remove_steps(&shrinker->candidate, second, 1);
            remove_steps(&shrinker->candidate, first, 1);
            shrink_try_candidate(shrinker);
        }
    }
}

// Removes a fork or uvmcopy, and lets the original do what the copy did.
void shrink_copies(struct shrinker *shrinker, shrink_attempt *attempt)
{
    for (size_t i = shrinker->best->steps.count; i-- > 0;) {
        struct step copy = shrinker->best->steps.items[i];
        if (!operation_starts_other(copy.operation))
            continue;
        struct trace *candidate = &shrinker->candidate;
        shrink_new_candidate(shrinker);
        remove_steps(candidate, i, 1);
        for (size_t later = i; later < candidate->steps.count; later++) {
            struct step *step = &candidate->steps.items[later];
            if (step->subject == copy.subject && step->name >= copy.other &&
                step->name < copy.other + MAXIMUM(copy.repeat, 1))
                step->name = copy.name;
        }
        attempt(shrinker);
    }
}

static bool is_plain_sbrk(const struct step *step)
{
    return step->operation == OP_SBRK && !step->operands[0].anchor && !step->repeat;
}

void shrink_growths(struct shrinker *shrinker)
{
    for (size_t i = shrinker->best->steps.count; i-- > 1;) {
        const struct step *later = &shrinker->best->steps.items[i], *earlier = later - 1;
        if (!is_plain_sbrk(later) || earlier->operation != OP_SBRK || earlier->name != later->name)
            continue;
        shrink_new_candidate(shrinker);
        shrinker->candidate.steps.items[i - 1].operands[0].offset += later->operands[0].offset;
        remove_steps(&shrinker->candidate, i, 1);
        shrink_try_candidate(shrinker);
    }
}

// Harm to the allocator may take many steps to come to light, where an audit takes one.
void shrink_tail(struct shrinker *shrinker)
{
    for (size_t kept = 0; kept + 1 < shrinker->best->steps.count; kept++) {
        shrink_new_candidate(shrinker)[kept] = (struct step){.operation = OP_DRAIN};
        shrinker->candidate.steps.count = kept + 1;
        shrink_try_candidate(shrinker);
    }
}
