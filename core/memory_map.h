// What RAM the machine has, and which parts of it are reserved.
#pragma once

#include "address.h"

enum {
    MEMORY_REGION_LIMIT = 8,
    MEMORY_RESERVED_LIMIT = 16,
    // Each reserved range cuts at most one region in two.
    MEMORY_USABLE_LIMIT = MEMORY_REGION_LIMIT + MEMORY_RESERVED_LIMIT,
};

struct memory_range {
    paddr_t start, end;
};

// Ranges may come in any order and need no alignment. Regions must not overlap one another.
struct memory_map {
    unsigned region_count, reserved_count;
    struct memory_range regions[MEMORY_REGION_LIMIT];
    struct memory_range reserved[MEMORY_RESERVED_LIMIT]; // firmware, the kernel's image, ...
};

// Lists the runs of whole frames that are RAM and not reserved, and returns how many there are. The
// frame at address 0 is left out, because 0 means "no frame".
unsigned memory_usable(const struct memory_map *map,
                       struct memory_range usable[MEMORY_USABLE_LIMIT]);
