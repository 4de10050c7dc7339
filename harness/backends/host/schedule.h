// Several harts at once, interleaved on one thread in an order that the trace dictates.
//
// A hart runs until it reaches one of its chosen switch points, waits for a lock or finishes; then
// the next one does. Switch points are lock operations, atomics, stores to anything but the stack,
// and loads of shared variables that have changed since boot.
#pragma once

#include "backends/host/state.h"

// Has `serve` carry out each job on a stack of its own. The jobs have different harts. It ends when
// all have returned, or one has returned false.
void schedule_run(struct job *const *jobs, unsigned count, bool (*serve)(struct job *job));

// A switch point, just before the access.
void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from);

// Lets another hart run, if there is one, while this one waits at `site`.
void schedule_wait(site_t site);
