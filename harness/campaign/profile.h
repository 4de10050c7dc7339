// The execution counts of a VARIANT_COVER kernel, as a file for llvm-profdata.
//
// Clang's own profile runtime cannot live in a kernel's library: it would call the kernel's printf
// and memset, and the machine would roll its counts back with the kernel's other variables.
#pragma once

#include "campaign/section.h"

#include <stdint.h>

struct profile {
    struct section functions, counters, names;
    uint64_t *sums;
};

// The library must be open.
bool profile_open(struct profile *profile, const char *library, struct text *error);

// Moves the kernel's counts into the sums. Call it after each trace.
void profile_collect(struct profile *profile);

// Writes the sums in the raw format of the clang that built vmfuzz.
bool profile_write(const struct profile *profile, const char *path, struct text *error);
void profile_close(struct profile *profile);
