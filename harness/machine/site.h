// Where in the kernel something happened, in 32 bits.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// 0 is nowhere. A site is one return address, or while `sites.deep` is set, a whole call stack.
typedef uint32_t site_t;

enum {
    SITE_DEPTH = 24
};

// What a frame pointer points at on x86-64.
struct call_frame {
    const struct call_frame *caller;
    uintptr_t return_address;
};

#define THIS_FRAME ((const struct call_frame *)__builtin_frame_address(0))

extern struct sites {
    uintptr_t base, size; // of the kernel's library in memory
    bool deep;
} sites;

// Follows frames that lie on the current hart's stack, passing over the harness's own.
site_t site_search(const struct call_frame *frame);

// `frame` is that of a function that the kernel called.
static inline site_t site_of(const struct call_frame *frame)
{
    uintptr_t offset = frame->return_address - sites.base;
    return sites.deep || offset >= sites.size ? site_search(frame) : (site_t)offset;
}

// Return addresses as offsets into the library, innermost first. Returns how many.
unsigned site_expand(site_t site, uint32_t offsets[SITE_DEPTH]);
