// What a loader must make of a file.
#pragma once

#include "model/space.h"

struct loader_rules {
    bool narrow;    // ELF32
    uint64_t shift; // it adds this to every address
    uint64_t limit; // no segment may end above it

    // The core's loader: it takes exactly the sound files, and leaves gaps unmapped. Otherwise
    // xv6's: it need only take page-aligned files, need only refuse unsafe ones, and may fill gaps.
    bool sound;
    bool ignores_flags;
};

enum loadability {
    LOAD_MUST,
    LOAD_MAY, // and if it does, nothing is known of the result
    LOAD_MUST_NOT,
};

// Its space must have been through space_init. It may be judged into again and again.
struct executable {
    enum loadability loadability;
    const char *flaw; // unless LOAD_MUST: completes "an image whose ..."
    uint64_t entry, end;
    uint64_t text, data; // the first executable and the first writable segment, or 0
    struct space space;  // for LOAD_MUST
};

void executable_judge(struct executable *executable, const uint8_t *bytes, size_t size,
                      const struct loader_rules *rules);
