// A function on a stack of its own, which can be paused. swapcontext would cost a system call for
// each switch.
#pragma once

#include <stddef.h>

// All zeroes at first. The stack is kept for the next start.
struct fiber {
    char *stack;
    void *own_pointer, *resumer_pointer; // the saved stack pointers
    const void *resumer_stack;           // for AddressSanitizer
    size_t resumer_size;
    void (*run)(void *context);
    void *context;
};

// Readies it, abandoning whatever it was doing. It first runs at fiber_resume.
void fiber_start(struct fiber *fiber, void (*run)(void *context), void *context);

// Runs it until it pauses or `run` returns.
void fiber_resume(struct fiber *fiber);

// From inside the fiber.
void fiber_pause(struct fiber *fiber);
