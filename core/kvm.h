// The kernel's own table.
#pragma once

#include "memory_map.h"
#include "table.h"

enum {
    KERNEL_DEVICE_LIMIT = 8,
    KERNEL_STACK_PAGES = 4,
};

// All ranges are page aligned, and may be empty. The image must be reserved in the memory map.
struct kernel_layout {
    struct memory_range text, constants, data;
    paddr_t trampoline; // one frame of the text
    unsigned device_count;
    struct memory_range devices[KERNEL_DEVICE_LIMIT];
    unsigned stack_count;
};

extern struct table kernel_table;
extern paddr_t trampoline_frame;

// After kinit. Maps usable RAM, the image and the devices at their physical addresses, with no page
// both writable and executable; the trampoline at the top; and the stacks below it. RAM above
// paging.kernel_limit stays unmapped, for hw_kernel_address to reach in its own way. It panics if
// it cannot.
void kvminit(const struct memory_map *memory, const struct kernel_layout *layout);

// Turns paging on for the calling hart.
void kvminithart(void);

// The lowest address of a stack of KERNEL_STACK_PAGES pages. The page below it is never mapped.
kaddr_t kernel_stack(unsigned index);
