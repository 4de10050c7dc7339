// The blocks that a trace has taken from the allocator.
#pragma once

#include "interface/operation.h"

extern struct block {
    uint64_t start, size; // it stays known after its frames are freed; size 0 if it never was
} blocks[BLOCK_LIMIT];
