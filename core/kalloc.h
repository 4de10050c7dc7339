// The frame allocator: a buddy system with a reference count for each frame. Any hart may call it.
#pragma once

#include "hw.h"
#include "memory_map.h"

enum {
    KALLOC_MAX_ORDER = 10, // 4 MiB, the superpage of Sv32
    // Frames are filled, so that relying on their contents fails early and visibly.
    KALLOC_JUNK_ISSUED = 0xa5,
    KALLOC_JUNK_FREED = 0xdb,
};

// Takes over all usable RAM, and returns the part that it keeps for its own records. It panics if
// no run of usable frames can hold them.
struct memory_range kinit(const struct memory_map *map);

// One frame with one reference, or address 0 if there is none.
paddr_t kalloc(void);

// 2^order adjacent frames, aligned to their size, or address 0. Each frame has a reference of its
// own and is freed on its own.
paddr_t kalloc_block(unsigned order);

// These three panic unless the address is that of a frame in use.
void kshare(paddr_t frame);  // adds a reference
bool kfree(paddr_t frame);   // drops one; true if it was the last, so that the frame is now free
bool kshared(paddr_t frame); // for a holder of one: are there others?

// How many frames are free; out of date at once if other harts are running.
uint64_t kalloc_free_frames(void);

static inline void *frame_pointer(paddr_t address)
{
    return kaddr_pointer(hw_kernel_address(address));
}
