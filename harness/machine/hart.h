// The harts, and running kernel code on one so that whatever it does, the harness gets control
// back.
#pragma once

#include "base/memory.h"
#include "interface/operation.h"
#include "machine/incident.h"

#include <setjmp.h>

enum {
    HART_STACK_SIZE = 1 << 20,
    WINDOW_COUNT = 2,
};

// Memory of the harness that the kernel's adapter may write to during a call.
struct window {
    void *start;
    size_t size;
};

// What one step may allocate, and what it did.
struct allowance {
    uint32_t fail_at; // the attempt that fails, counted from 1; or 0
    bool keeps_failing;
    bool exempt; // from both that and pressure
    uint32_t attempts;
    uint32_t deeper_attempt; // the last that came from a deeper call than the one before it
    uintptr_t last_frame;    // on the stack
    bool starved;
    site_t starved_at;
};

struct hart {
    unsigned id;
    uintptr_t stack_top; // kernel frames lie below it
    struct window windows[WINDOW_COUNT];
    jmp_buf *escape; // set while kernel code runs
    volatile int64_t ticks_left;
    struct allowance allowance;

    // Inside the allocator's wrappers.
    unsigned allocating, releasing;
    uint64_t asked_frames;
    struct release {
        uint64_t start, written_end; // the frames from `start` that the allocator has written to
        bool settled;                // another hart has been given the frame already
        site_t site;
    } release;
};

extern struct hart harts[HART_LIMIT];
extern struct hart *hart; // the one that is running

// Installs the signal handlers and the timer. A child process does not inherit the timer.
void hart_setup(void);

// Runs kernel code on the current hart. Returns false, with `incident` set, if it did not return.
// After `patience` seconds of CPU time it is an endless loop.
bool hart_call(void (*code)(void *context), void *context, double patience);

// Ends the current hart_call.
_Noreturn void hart_escape(void);
