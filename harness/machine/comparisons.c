#include "machine/comparisons.h"

#include "base/memory.h"

enum {
    HIGHEST_COUNT = 1 << 20 // a larger number is an address or a size
};

// NULL if there is no room. Two sites with one bucket may each get several records.
static struct comparison *record_of(struct comparisons *comparisons, uint32_t site)
{
    uint16_t *bucket = &comparisons->buckets[(site ^ site >> 13) % COMPARISON_BUCKETS];
    if (*bucket < comparisons->count && comparisons->items[*bucket].site == site)
        return &comparisons->items[*bucket];
    if (comparisons->count == COMPARISON_LIMIT)
        return NULL;
    *bucket = comparisons->count++;
    comparisons->items[*bucket] = (struct comparison){.site = site};
    return &comparisons->items[*bucket];
}

uint32_t comparisons_note(struct comparisons *comparisons, uint32_t site, uint64_t left,
                          uint64_t right, bool has_constant)
{
    struct comparison *record = record_of(comparisons, site);
    if (!record)
        return UINT32_MAX;
    record->has_constant = has_constant;
    uint64_t higher = has_constant ? left : MAXIMUM(left, right);
    if (higher < HIGHEST_COUNT)
        record->peak = MAXIMUM(record->peak, higher);
    record->was_equal |= left == right;
    if (comparison_distance(left, right) - 1 <=
        comparison_distance(record->left, record->right) - 1) {
        record->left = left;
        record->right = right;
    }
    return ++record->times;
}
