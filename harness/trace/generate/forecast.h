// A guess at what exists after some steps, so that the next step can aim at it. It runs no kernel
// and is often wrong in detail: that wastes a step, but no verdict depends on it.
#pragma once

#include "interface/kernel.h"
#include "trace/syntax.h"

enum {
    FORECAST_SPACES = 12, // followed at once; of a crowd of processes, only the first and the last
    FORECAST_RANGES = 6,
    FORECAST_HOT = 8,
};

struct forecast_range {
    uint64_t start, end;
    uint64_t permissions;
};

// Its addresses are made up: each name has a place of its own, far from all else.
struct forecast_mapping {
    uint64_t start, end; // of what is left of it
    uint64_t permissions;
};

struct forecast_space {
    enum subject subject; // SUBJECT_NONE for a free slot
    uint16_t name;
    uint8_t hart;                   // where its last step ran
    uint64_t text, data, heap, end; // TEXT, DATA, HEAP and BRK
    uint64_t pages;                 // that have frames
    unsigned range_count;           // ever added; the newest FORECAST_RANGES are kept
    struct forecast_range ranges[FORECAST_RANGES]; // segments, growths, maps and protections
    struct forecast_mapping mappings[MAPPING_NAMES];
    uint8_t named_mappings, open_files, segments; // a bit for each
    uint16_t threads; // not 0, and the same for all that share one space
};

struct forecast {
    const struct kernel_profile *profile;
    struct forecast_space spaces[FORECAST_SPACES];
    uint64_t names[SUBJECT_COUNT][PROCESS_LIMIT / 64]; // a bit for each that is in use
    uint8_t orders[BLOCK_LIMIT];
    bool grows_lazily, pressure;
    uint16_t threaded_spaces;
    uint64_t segment_sizes[SEGMENT_NAMES];
    unsigned hot_count;
    struct operand hot[FORECAST_HOT]; // addresses that recent steps used
};

void forecast_start(struct forecast *forecast, const struct kernel_profile *profile,
                    bool grows_lazily);
void forecast_apply(struct forecast *forecast, const struct trace *trace, const struct step *step);

// NULL if it is not followed. A table is created on demand, as its first step would create it.
struct forecast_space *forecast_find(struct forecast *forecast, enum subject subject,
                                     unsigned name);

bool forecast_name_used(const struct forecast *forecast, enum subject subject, unsigned name);

// The lowest name that starts `count` free ones; if there is none, the last that could.
uint16_t forecast_free_name(const struct forecast *forecast, enum subject subject, unsigned count);

// How many processes or tables are followed.
unsigned forecast_count(const struct forecast *forecast, enum subject subject);

uint64_t forecast_resolve(const struct forecast *forecast, const struct forecast_space *space,
                          struct operand operand);

// The mapping whose made-up place holds the address, or MAPPING_NAMES.
unsigned forecast_mapping_near(const struct forecast *forecast, const struct forecast_space *space,
                               uint64_t address);

// The bytes that the step's operands cover, or add to the space; 0 if they name no range.
uint64_t forecast_extent(const struct forecast *forecast, const struct forecast_space *space,
                         const struct step *step);

// Whether the step is an access that will end its process.
bool forecast_is_fatal(const struct forecast *forecast, const struct forecast_space *space,
                       const struct step *step);
