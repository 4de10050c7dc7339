// Counts how often each key was seen, in fixed room. Processes may share one.
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    TALLY_SIZE = 1 << 16,
    TALLY_PROBES = 64,
};

// All zeroes is an empty one.
struct tally {
    struct {
        _Atomic uint64_t key, count;
    } cells[TALLY_SIZE];
};

// Returns the key's count, with this time. When the tally is nearly full, keys share counts.
static inline uint64_t tally_add(struct tally *tally, uint64_t key)
{
    uint64_t index = key;
    key |= 1; // 0 marks a free cell
    for (unsigned probe = 0; probe < TALLY_PROBES; probe++) {
        index = (index + probe) % TALLY_SIZE;
        uint64_t found = 0;
        if (atomic_compare_exchange_strong(&tally->cells[index].key, &found, key) || found == key)
            break;
    }
    return atomic_fetch_add(&tally->cells[index].count, 1) + 1;
}
