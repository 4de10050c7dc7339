// A section of a loaded kernel. The compiler keeps its coverage counters in such sections, and the
// library exports no name for them.
#pragma once

#include "base/text.h"

struct section {
    void *bytes;
    size_t size;
};

bool section_find(const char *library, const char *name, struct section *section,
                  struct text *error);
