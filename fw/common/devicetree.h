// What the kernel learns from a flattened device tree. It compiles for the host too.
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    BOARD_RANGE_LIMIT = 8,
    BOARD_HART_LIMIT = 4,
    BOARD_ARGUMENTS_LIMIT = 128,
};

struct board_ranges {
    unsigned count;
    struct board_range {
        uint64_t start, size; // never empty, and the end does not wrap
    } items[BOARD_RANGE_LIMIT];
};

// Addresses are the CPU's. Disabled nodes are left out, and so are harts past the limit and devices
// that no bus's `ranges` leads to.
struct board {
    struct board_ranges ram, reserved; // in the tree's order
    unsigned hart_count;
    uint64_t hart_ids[BOARD_HART_LIMIT];
    uint32_t ticks_per_second;
    uint64_t uart, clint, finisher;        // the first of each kind, or 0
    char arguments[BOARD_ARGUMENTS_LIMIT]; // the command line
};

// Reads no more than `limit` bytes, nor past the size that the tree claims. Returns NULL, or what
// is wrong with the tree; `board` then has what came before the mistake.
const char *devicetree_read(const void *tree, size_t limit, struct board *board);
