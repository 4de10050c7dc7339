// The outcomes that each of the kernel's branches has had.
#pragma once

#include "base/memory.h"
#include "interface/backend.h"

struct ways {
    uint8_t *outcomes;        // a bit for each kind, for each two bytes of code; NULL until wanted
    uint64_t start, size;     // of the code in RAM
    VECTOR(uint32_t) touched; // the indices of those that are not 0
};

// For the CPU: an outcome is that the left operand was less, equal or greater.
void ways_note(void *context, uint64_t physical, uint64_t left, uint64_t right);

// The back end's `visit_ways`.
void ways_visit(struct backend *backend, void (*visit)(void *context, site_t site, unsigned kind),
                void *context);
void ways_free(struct ways *ways);
