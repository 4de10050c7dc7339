// The kernel's variables, which live in its library and not in RAM, with the same ways back in
// time.
#pragma once

#include "base/memory.h"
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

extern struct area areas[AREA_COUNT];

void globals_open(unsigned index, void *bytes, size_t size);
void globals_close(void);

// Back to how the library was loaded.
void globals_reset(void);

void globals_save_line(struct area *area, size_t line);

// NULL unless the whole range lies in one area.
static inline struct area *globals_area(uintptr_t address, size_t length)
{
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        size_t offset = address - (uintptr_t)area->bytes;
        if (offset < area->size && length <= area->size - offset)
            return area;
    }
    return NULL;
}

// Call it before a non-empty range of the area is written.
static inline void globals_write(struct area *area, uintptr_t address, size_t length)
{
    size_t offset = address - (uintptr_t)area->bytes;
    for (size_t line = offset >> LINE_SHIFT; line <= (offset + length - 1) >> LINE_SHIFT; line++)
        if (area->marks[line] != ram.epoch)
            globals_save_line(area, line);
}

// A quick test for a range of at most a line: true only if globals_write would have nothing to do.
static inline bool globals_are_saved(uintptr_t address, size_t length)
{
    const struct area *area = &areas[AREA_COUNT - 1]; // where most variables are
    size_t offset = address - (uintptr_t)area->bytes;
    return offset < area->size && length <= area->size - offset &&
           area->marks[offset >> LINE_SHIFT] == ram.epoch &&
           area->marks[(offset + length - 1) >> LINE_SHIFT] == ram.epoch;
}

static inline bool globals_were_written(const struct area *area, uintptr_t address)
{
    return area->marks[(address - (uintptr_t)area->bytes) >> LINE_SHIFT] != 0;
}

// Each goes with the function of ram.h that has the same verb.
void globals_snapshot(void);
void globals_restore(void);
void globals_undo(void);
