// The page size and the bits of a page-table entry, which are also how permissions are written
// everywhere in the harness. Freestanding.
#pragma once

#include <stdint.h>

// A page and the frame of RAM behind it have this size.
#define FRAME_SHIFT 12
#define FRAME_SIZE (UINT64_C(1) << FRAME_SHIFT)

enum {
    ENTRY_V = 1 << 0,
    ENTRY_R = 1 << 1,
    ENTRY_W = 1 << 2,
    ENTRY_X = 1 << 3,
    ENTRY_U = 1 << 4,
    ENTRY_G = 1 << 5,
    ENTRY_A = 1 << 6,
    ENTRY_D = 1 << 7,
    ENTRY_RWX = ENTRY_R | ENTRY_W | ENTRY_X,
};

static inline uint64_t frame_down(uint64_t address)
{
    return address & ~(FRAME_SIZE - 1);
}

static inline uint64_t frame_up(uint64_t address)
{
    return frame_down(address + FRAME_SIZE - 1);
}

static inline uint64_t frame_offset(uint64_t address)
{
    return address & (FRAME_SIZE - 1);
}
