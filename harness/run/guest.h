// The kernel's library, and calls into it.
#pragma once

#include "check/world.h"
#include "run/run.h"

struct runner {
    char *image_folder;
};

extern struct guest {
    struct runner *runner;
    const struct kernel_adapter *adapter; // NULL while none is loaded
    enum checks checks;
    double patience; // in CPU seconds, for a call of no particular size
} guest;

bool guest_load(const char *library, struct text *error);
void guest_unload(void);

// Runs the call on its hart. The kernel may write to the reply and to `buffer_size` bytes of the
// call's buffer, and may take longer the more `pages` it has to go through. False if `incident` is
// set afterwards.
bool guest_call(const struct kernel_call *call, size_t buffer_size, struct kernel_reply *reply,
                uint64_t pages);

// Makes a call that ought to panic. If it does, all that it did is undone and the result is true.
bool guest_panics(const struct kernel_call *call, struct kernel_reply *reply);

// For `world.ask_allocator`.
bool guest_ask_allocator(const struct frame *wanted, size_t limit);
