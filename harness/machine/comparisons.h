// What the kernel compares, for a fuzzer to aim at. Each place in its code has one record.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    COMPARISON_LIMIT = 1024,
    COMPARISON_BUCKETS = 1 << 13,
};

struct comparison {
    uint32_t site, times;
    bool has_constant; // the right operand is known to be a constant
    bool was_equal;
    uint64_t left, right; // when they were closest without being equal, if they ever differed
    uint64_t peak;        // the highest count that an operand has been, apart from a constant
};

// All zeroes is an empty list.
struct comparisons {
    uint32_t focus; // a site that is always noted; a back end may drop other very busy ones
    size_t count;
    struct comparison items[COMPARISON_LIMIT];
    uint16_t buckets[COMPARISON_BUCKETS]; // by site: where its record is, if it has one
};

static inline uint64_t comparison_distance(uint64_t left, uint64_t right)
{
    return left - right < right - left ? left - right : right - left;
}

// Whether the value looks like an address of the host. Those differ from run to run, so a seeded
// campaign must not depend on them.
static inline bool comparison_may_be_of_host(uint64_t value)
{
    return (value >> 44) - 1 < 15;
}

// Operands that are narrower than 64 bits come with their sign extended, or without. Returns how
// often the site has been noted.
uint32_t comparisons_note(struct comparisons *comparisons, uint32_t site, uint64_t left,
                          uint64_t right, bool has_constant);
