// The kernel's variables, which live in its library and not in RAM. Like RAM, they can go
// back to a snapshot or undo a trial. Functions that take an epoch are given RAM's.
#pragma once

#include "machine/ram.h"

enum {
    AREA_COUNT = 2 // .data and .bss
};

struct area {
    uint8_t *bytes;
    size_t size;
    uint8_t *as_loaded, *at_snapshot;
    uint8_t *marks;           // one a line, counted from `bytes`: the epoch of its last write
    VECTOR(uint32_t) touched; // lines written since the snapshot
};

struct variables {
    struct area areas[AREA_COUNT];
    VECTOR(struct tried_line) tried;
};

void variables_open(struct area *area, void *bytes, size_t size);
void variables_close(struct variables *variables);
// Back to how the library was loaded.
void variables_reset(struct variables *variables);

// A copy that may cross the gaps which AddressSanitizer keeps between variables.
void variables_copy(uint8_t *to, const uint8_t *from, size_t length);

void variables_save_line(struct variables *variables, struct area *area, size_t line,
                         enum epoch epoch);

// NULL unless the whole range lies in one area.
static inline struct area *variables_area(struct variables *variables, uintptr_t address,
                                          size_t length)
{
    for (struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++) {
        size_t offset = address - (uintptr_t)area->bytes;
        if (offset < area->size && length <= area->size - offset)
            return area;
    }
    return NULL;
}

// Call it before a non-empty range of the area is written.
static inline void variables_write(struct variables *variables, struct area *area,
                                   uintptr_t address, size_t length, enum epoch epoch)
{
    size_t offset = address - (uintptr_t)area->bytes;
    for (size_t line = offset >> LINE_SHIFT; line <= (offset + length - 1) >> LINE_SHIFT; line++)
        if (area->marks[line] != epoch)
            variables_save_line(variables, area, line, epoch);
}

// A quick test for a range of at most a line: true only if variables_write has nothing to do.
static inline bool variables_are_saved(const struct variables *variables, uintptr_t address,
                                       size_t length, enum epoch epoch)
{
    const struct area *area = &variables->areas[AREA_COUNT - 1]; // where most variables are
    size_t offset = address - (uintptr_t)area->bytes;
    return offset < area->size && length <= area->size - offset &&
           area->marks[offset >> LINE_SHIFT] == epoch &&
           area->marks[(offset + length - 1) >> LINE_SHIFT] == epoch;
}

static inline bool variables_were_written(const struct area *area, uintptr_t address)
{
    return area->marks[(address - (uintptr_t)area->bytes) >> LINE_SHIFT] != 0;
}

// Visits the lines that have been written since the snapshot.
void variables_visit(const struct variables *variables,
                     void (*visit)(void *context, const uint8_t *bytes, size_t size),
                     void *context);

// Each goes with the function of ram.h that has the same verb.
void variables_snapshot(struct variables *variables);
void variables_restore(struct variables *variables);
void variables_undo(struct variables *variables);
