// What a case reached: the edges of an image or a VARIANT_FUZZ kernel, and situations in the
// model's terms.
#pragma once

#include "base/text.h"

#include <stdatomic.h>
#include <stdint.h>

enum {
    EDGE_LIMIT = 1 << 18,
    FEATURE_COUNT = 1 << 14,
    FEATURES_PER_CASE = 1024,
};

// What all cases so far reached. All zeroes is nothing, and processes may share one.
struct coverage_total {
    _Atomic uint32_t edge_count, feature_count;
    _Atomic uint8_t edges[EDGE_LIMIT]; // a bit for each order of magnitude of the hit count
    _Atomic uint8_t features[FEATURE_COUNT];
};

struct coverage {
    uint8_t *edges; // the kernel's own counters
    size_t edge_count;
    uint8_t features[FEATURE_COUNT];
    uint16_t reached[FEATURES_PER_CASE]; // the indices of the features that are set
    size_t reached_count;
};

struct runner;

// Finds the counters of the runner's kernel.
bool coverage_open(struct coverage *coverage, struct runner *runner, struct text *error);

void coverage_clear(struct coverage *coverage);

// Notes a run_event's feature.
static inline void coverage_note(struct coverage *coverage, uint32_t feature)
{
    uint16_t index = feature % FEATURE_COUNT;
    if (coverage->features[index] || coverage->reached_count == FEATURES_PER_CASE)
        return;
    coverage->features[index] = 1;
    coverage->reached[coverage->reached_count++] = index;
}

// What a case has added to the total.
enum novelty {
    NOVELTY_NONE,
    NOVELTY_DEGREE, // a situation, or an edge more often or less often
    NOVELTY_EDGE,
};

enum novelty coverage_add(const struct coverage *coverage, struct coverage_total *total);
