// A guess at what exists after some steps, so that the next step can aim at it. It runs no kernel
// and is often wrong in detail: that wastes a step, but no verdict depends on it.
#pragma once

#include "interface/kernel.h"
#include "trace/syntax.h"

enum {
    SKETCH_SPACES = 12, // followed at once; of a crowd of processes, only the first and the last
    SKETCH_RANGES = 6,
    SKETCH_HOT = 8,
};

struct sketch_range {
    uint64_t start, end;
    uint64_t permissions;
};

struct sketch_space {
    enum subject subject; // SUBJECT_NONE for a free slot
    uint16_t name;
    uint8_t hart;                              // where its last step ran
    uint64_t text, data, heap, end;            // TEXT, DATA, HEAP and BRK
    uint64_t pages;                            // that have frames
    unsigned range_count;                      // ever added; the newest SKETCH_RANGES are kept
    struct sketch_range ranges[SKETCH_RANGES]; // segments, growths, maps and protections
};

struct sketch {
    const struct kernel_profile *profile;
    struct sketch_space spaces[SKETCH_SPACES];
    uint64_t names[SUBJECT_COUNT][PROCESS_LIMIT / 64]; // a bit for each that is in use
    uint8_t orders[BLOCK_LIMIT];
    bool grows_lazily, pressure;
    unsigned hot_count;
    struct operand hot[SKETCH_HOT]; // addresses that recent steps used
};

void sketch_start(struct sketch *sketch, const struct kernel_profile *profile, bool grows_lazily);
void sketch_apply(struct sketch *sketch, const struct trace *trace, const struct step *step);

// NULL if it is not followed. A table is created on demand, as its first step would create it.
struct sketch_space *sketch_find(struct sketch *sketch, enum subject subject, unsigned name);

bool sketch_name_used(const struct sketch *sketch, enum subject subject, unsigned name);

// The lowest name that starts `count` free ones; if there is none, the last that could.
uint16_t sketch_free_name(const struct sketch *sketch, enum subject subject, unsigned count);

// How many processes or tables are followed.
unsigned sketch_count(const struct sketch *sketch, enum subject subject);

uint64_t sketch_resolve(const struct sketch *sketch, const struct sketch_space *space,
                        struct operand operand);

// Whether the step is an access that will end its process.
bool sketch_is_fatal(const struct sketch *sketch, const struct sketch_space *space,
                     const struct step *step);

static inline uint64_t page_floor(uint64_t address)
{
    return address - address % PAGE_BYTES;
}

static inline uint64_t page_ceiling(uint64_t address)
{
    return page_floor(address + PAGE_BYTES - 1);
}
