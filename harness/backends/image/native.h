// The kernel's memset, memmove and memcpy are most of its instructions, so vmfuzz does their work
// itself. With `--checks full` they really run, though in no more time, so that interrupts and
// switches land at the same places.
#pragma once

#include "backends/image/hooks.h"

struct native {
    struct hook hooks[3];
    bool is_genuine; // they really run
    site_t site;     // of the call, while one does
};

void native_watch(struct image *image);
