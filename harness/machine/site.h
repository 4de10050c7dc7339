// Where in the kernel something happened, in 32 bits.
//
// A site is one offset into the kernel's code, or while `deep` is set, a whole call stack. Like a
// return address, an offset lies just past the instruction that it stands for.
#pragma once

#include "base/memory.h"
#include "interface/backend.h"

enum {
    SITE_DEPTH = 24,
    SITE_BUCKETS = 4096,
};

// Offsets, innermost first and padded with zeroes.
struct call_stack {
    uint32_t offsets[SITE_DEPTH];
};

struct stored_stack {
    struct call_stack stack;
    site_t next;     // in its bucket
    uint64_t moment; // at which it was last seen
};

// All zeroes is an empty one. Stacks are stored once each, so that an endless loop cannot fill
// memory with them.
struct sites {
    bool deep;
    VECTOR(struct stored_stack) stacks;
    site_t buckets[SITE_BUCKETS];

    // Each stack that is seen is a moment. A debugger can have one of them call `stop`.
    uint64_t moment, stopping_moment;
    void (*stop)(void *context);
    void *context;
};

site_t site_of_stack(struct sites *sites, const struct call_stack *stack);

// Returns how many offsets the stack has.
unsigned site_expand(const struct sites *sites, site_t site, struct call_stack *stack);

// The moment at which the site was last seen, or 0 if that is not known.
uint64_t site_moment(const struct sites *sites, site_t site);

// The stored stacks are numbered from 0.
site_t site_of_index(size_t index);
