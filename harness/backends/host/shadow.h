// One byte for each 4096 bytes of the host's address space. Instrumented kernel code tests it
// before every load, and calls the machine if it is set. harness/cmake/kernel.cmake has the same
// scale and offset.
#pragma once

#include "base/text.h"

#include <stdint.h>

#define SHADOW_BASE UINT64_C(0x800000000)

enum {
    SHADOW_SHIFT = 12,
    SHADOW_TRAP = 0x80, // the lowest signed byte, so that no offset in the page passes the test
};

extern bool shadow_exists;

// Maps it, all clear. Under AddressSanitizer there is none, and the rest of this file does nothing.
bool shadow_create(struct text *error);

// Makes the bytes for a range writable, and sets them.
void shadow_trap_range(const void *start, size_t size, bool trap);

// For a page that has been in such a range.
static inline void shadow_trap(const void *page, bool trap)
{
    if (shadow_exists)
        *(uint8_t *)(SHADOW_BASE + ((uintptr_t)page >> SHADOW_SHIFT)) = trap ? SHADOW_TRAP : 0;
}
