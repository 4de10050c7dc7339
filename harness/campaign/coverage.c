#include "campaign/coverage.h"

#include "run/run.h"

#include <string.h>

bool coverage_open(struct coverage *coverage, struct runner *runner, struct text *error)
{
    run_collect_coverage(runner);
    struct run_coverage counters = run_coverage(runner);
    if (!counters.count)
        return text_fail(error, "the kernel was not built with coverage counters");
    if (counters.count > EDGE_LIMIT)
        return text_fail(error, "the kernel has %zu edges; the limit is %d", counters.count,
                         EDGE_LIMIT);
    *coverage = (struct coverage){.edges = counters.counters, .edge_count = counters.count};
    return true;
}

void coverage_clear(struct coverage *coverage)
{
    memset(coverage->edges, 0, coverage->edge_count);
    while (coverage->reached_count)
        coverage->features[coverage->reached[--coverage->reached_count]] = 0;
}

// Coarser than the engines' own classes, since each class may cost a file in the corpus.
static uint8_t hit_class(uint8_t hits)
{
    return (hits == 1) | (hits == 2 || hits == 3) << 1 | (hits >= 4 && hits < 32) << 2 |
           (hits >= 32) << 3;
}

static bool mark(_Atomic uint8_t *cell, uint8_t bit, _Atomic uint32_t *count)
{
    if (atomic_load_explicit(cell, memory_order_relaxed) & bit)
        return false;
    uint8_t before = atomic_fetch_or(cell, bit);
    if (!before)
        (*count)++;
    return !(before & bit);
}

// Nearly every case reaches nothing new, so this loop has no branch and is vectorised.
static bool has_new_edge(const struct coverage *coverage, const struct coverage_total *total)
{
    const uint8_t *seen = (const uint8_t *)total->edges;
    uint8_t fresh = 0;
    for (size_t i = 0; i < coverage->edge_count; i++)
        fresh |= hit_class(coverage->edges[i]) & ~seen[i];
    return fresh;
}

enum novelty coverage_add(const struct coverage *coverage, struct coverage_total *total)
{
    bool grew = false, is_first = false;
    for (size_t i = has_new_edge(coverage, total) ? 0 : SIZE_MAX; i < coverage->edge_count; i++) {
        if (!coverage->edges[i])
            continue;
        is_first |= !total->edges[i];
        grew |= mark(&total->edges[i], hit_class(coverage->edges[i]), &total->edge_count);
    }
    for (size_t i = 0; i < coverage->reached_count; i++)
        grew |= mark(&total->features[coverage->reached[i]], 1, &total->feature_count);
    return is_first ? NOVELTY_EDGE : grew ? NOVELTY_DEGREE : NOVELTY_NONE;
}
