// From the folder that a user names to a library that the harness can load.
#pragma once

#include "base/text.h"

// How the kernel is compiled. Each has a file of compiler flags, flags/NAME among the resources.
enum variant {
    VARIANT_PLAIN,    // "plain": no instrumentation, for --checks none
    VARIANT_CHECKED,  // "checked": its loads and stores report to the machine
    VARIANT_FUZZ,     // "fuzz": checked, with coverage counters for the engines
    VARIANT_COVER,    // "cover": checked, with source coverage for llvm-cov
    VARIANT_DETAILED, // "detailed": checked and not optimised; it reports each decision
    VARIANT_COUNT
};

// Builds the kernel in `folder` (an xv6 tree, a port or a copy of core/), or finds it in the cache.
// NULL means the core that ships with vmfuzz. Returns the library's path, which the caller frees,
// or NULL with an error that holds the compiler's message and what to do next.
char *target_build(const char *folder, enum variant variant, struct text *error);

// The same for a port that is to be compiled for RISC-V, and run on the emulated CPU.
char *target_build_for_cpu(const char *folder, struct text *error);

const char *target_variant_name(enum variant variant);
