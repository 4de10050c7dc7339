// What the shrinker's passes share. Each pass keeps only changes that make the trace simpler, so
// repeating them all comes to an end.
#pragma once

#include "trace/recipe.h"
#include "trace/shrink.h"
#include "trace/syntax.h"

#include <string.h>

enum {
    PLAIN_BYTE = 0x41,
};

// Small edits are made in `best` itself, and undone if the finding is lost.
struct shrinker {
    struct trace *best;
    struct trace candidate;
    shrink_test *test;
    void *context;
    size_t tested;
    bool stopped, progress;

    // While an exec step is being edited: the recipe to store in it before each test.
    const struct recipe *recipe;
    struct step *recipe_step;
};

// shrink.c
bool shrink_test_best(struct shrinker *shrinker);
// Makes the candidate a copy of the best trace, and returns its steps.
struct step *shrink_new_candidate(struct shrinker *shrinker);
// If the candidate keeps the finding, it becomes the best trace.
bool shrink_try_candidate(struct shrinker *shrinker);

// How a pass tries its candidates: shrink_try_candidate or shrink_try_retimed.
typedef bool shrink_attempt(struct shrinker *shrinker);

// steps.c: fewer steps.
void shrink_chunks(struct shrinker *shrinker);
void shrink_singles(struct shrinker *shrinker, shrink_attempt *attempt);
void shrink_loops(struct shrinker *shrinker);
void shrink_pairs(struct shrinker *shrinker);
void shrink_copies(struct shrinker *shrinker, shrink_attempt *attempt);
void shrink_growths(struct shrinker *shrinker);
void shrink_tail(struct shrinker *shrinker);

// substitute.c: plainer steps, subjects and places, which often let other steps go.
void shrink_operations(struct shrinker *shrinker, shrink_attempt *attempt);
void shrink_subjects(struct shrinker *shrinker);
void shrink_heap_addresses(struct shrinker *shrinker);
void shrink_choices(struct shrinker *shrinker);
void shrink_names(struct shrinker *shrinker, enum subject subject);

// values.c: operands, suffixes, images and options.
void shrink_values(struct shrinker *shrinker);
void shrink_options(struct shrinker *shrinker);

// timing.c: when allocations fail and harts switch.
// Any change may move the moment that matters, so this also tries the moments nearby.
bool shrink_try_retimed(struct shrinker *shrinker);
void shrink_exhaustion(struct shrinker *shrinker);
void shrink_races(struct shrinker *shrinker);

static inline void shrink_remove_items(void *items, size_t size, size_t total, size_t first,
                                       size_t count)
{
    char *start = (char *)items + first * size;
    memmove(start, start + count * size, (total - first - count) * size);
}
