// For a kernel with no calls that vmfuzz could make: it is left to run its own programs, and the
// steps only type on its console and let time pass.
#pragma once

#include "interface/backend.h"

struct image;

struct watch {
    const char *reason; // why the kernel is watched, as a clause; or NULL if it is not
    bool has_halted;    // by a panic or a power-off, which its own programs may well intend
    uint64_t entries;   // into user mode
};

// Runs the machine from its reset until a program is about to start, or nothing more happens. It
// leaves an incident if the kernel breaks down on the way.
void watch_boot(struct image *image, struct kernel_profile *profile);

void watch_run(struct image *image, struct job *job);
