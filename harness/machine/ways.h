// The ways that the kernel takes through its code: which places it reaches, and how each condition
// comes out. One outcome of one condition can also be barred, to see what follows from that.
#pragma once

#include "base/memory.h"
#include "interface/backend.h"

enum way_kind {
    WAY_REACHED,
    WAY_REACHED_AGAIN,
    WAY_FALSE,
    WAY_TRUE,
    WAY_KIND_COUNT
};

struct way {
    site_t site;
    enum way_kind kind;
};

// All zeroes covers no code, and so notes nothing.
struct ways {
    uint8_t *taken;           // for each byte of code, a bit for each kind
    uint64_t start, size;     // of the code
    VECTOR(uint32_t) touched; // the indices of the bytes that are not 0

    uint64_t decisions; // so far; a measure of the kernel's work
    struct way barred;  // none if its site is 0
    uint64_t bar_ends;  // at this many decisions, so that it cannot keep a loop going for ever
};

// Starts afresh, unless it covers this very code already.
void ways_cover(struct ways *ways, uint64_t start, uint64_t size);
void ways_free(struct ways *ways);

void ways_reach(struct ways *ways, uint64_t address);

// The condition at the address has this outcome. Returns the one that the kernel is to follow.
bool ways_decide(struct ways *ways, uint64_t address, bool outcome);

// Visits each way that has been taken, and forgets it. `visit` may be NULL.
void ways_drain(struct ways *ways, void (*visit)(void *context, struct way way), void *context);
