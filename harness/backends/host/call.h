// Running the library's code on a hart so that whatever it does, the harness gets control back.
#pragma once

#include "backends/host/state.h"

// Several times what the slowest loop over pages takes, instrumented and on a slow host.
#define SECONDS_PER_PAGE 2e-6

// Installs the signal handlers and the timer. A child process does not inherit the timer.
void call_setup(void);

// Runs kernel code on the current hart. Returns false, with an incident, if it did not return.
// After `patience` seconds of CPU time it is an endless loop.
bool call_guarded(void (*code)(void *context), void *context, double patience);

// The current call_guarded has got somewhere, so its patience starts anew.
static inline void call_note_progress(void)
{
    host.call->ticks_left = host.call->ticks_allowed;
}

// The same for an allocation that may have been slow. A call that makes more of them than there are
// frames is getting nowhere.
static inline void call_note_allocation(void)
{
    if (host.call->allocations++ < host.machine.ram.size >> FRAME_SHIFT)
        call_note_progress();
}

// Gives the current call_guarded more patience.
void call_extend(double seconds);

// Ends the current call_guarded.
_Noreturn void call_escape(void);
