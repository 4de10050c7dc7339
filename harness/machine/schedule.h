// Several harts at once, interleaved on one thread in an order that the trace dictates.
//
// A hart runs until it reaches one of its chosen switch points, waits for a lock or finishes; then
// the next one does. Switch points are lock operations, atomics, stores to anything but the stack,
// and loads of shared variables that have changed since boot.
#pragma once

#include "machine/hart.h"

struct task {
    unsigned hart;
    void (*run)(void *context); // makes its hart_calls; stops at the first that fails
    void *context;
    const uint32_t *switches; // ascending numbers of switch points, counted from 1
    unsigned switch_count;
    uint32_t points; // result: how many it passed
};

enum touch {
    TOUCH_LOAD,
    TOUCH_STORE,
    TOUCH_ATOMIC,
    TOUCH_LOCK,
};

// One switch point, for explaining a race.
struct touch_record {
    uintptr_t address; // in the host
    size_t length;
    site_t site;
    uint8_t hart, kind;
};

// A hart was switched out.
struct pause {
    bool chosen; // by the trace, and not to wait for a lock
    site_t site;
    unsigned hart;
    size_t log_length;
};

extern struct schedule {
    bool active;
    VECTOR(struct touch_record) log; // of the last group, in the order done; kept if sites are deep
    VECTOR(struct pause) pauses;     // likewise
} schedule;

// Runs the tasks, which have different harts, to their ends or until one is stopped by an incident.
void schedule_run(struct task *tasks, unsigned count);

// A switch point, just before the access.
void schedule_point(enum touch kind, const volatile void *address, size_t length,
                    const struct call_frame *from);

// Lets another hart run, if there is one, while this one waits at `site`.
void schedule_wait(site_t site);

// Called from a task once its hart has been stopped: no other may go on.
void schedule_stop(void);
