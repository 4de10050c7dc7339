// Several harts at once, interleaved on one thread in an order that the trace dictates.
//
// A hart runs until it reaches one of its chosen switch points, waits or finishes; then the next
// one does. It waits if it finds a lock taken, or only loads one word again and again.
// Switch points are lock operations, atomics, stores to anything but the stack,
// and loads of shared variables that have changed since boot.
#pragma once

#include "backends/host/state.h"

// Has `serve` carry out each job on a stack of its own. The jobs have different harts. It ends when
// all have returned, or one has returned false.
void schedule_run(struct job *const *jobs, unsigned count, bool (*serve)(struct job *job));

// A switch point, just before the access.
void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from);
void schedule_atomic_load(const volatile void *address, size_t length,
                          const struct call_frame *from);

// A load of a variable that nobody has written yet. It is no switch point, but a hart may be
// spinning on it.
void schedule_note_quiet_load(const struct call_frame *from);

// For the timer. Whether the running hart has made no access that could be seen since the last time
// that this was asked, while another hart has yet to finish.
bool schedule_may_be_starving(void);

// Lets another hart run, if there is one, while this one waits at `site`.
void schedule_wait(site_t site);
