// Makes new traces and varies old ones, for any fuzzing engine. Every result prints to text that
// parses, and depends only on the mutator's state and the arguments.
#pragma once

#include "base/random.h"
#include "interface/kernel.h"
#include "trace/trace.h"

enum {
    MUTATE_STEP_LIMIT = 96,       // no result has more steps than this
    MUTATE_TEXT_LIMIT = 64 << 10, // or prints to more bytes than this
    MUTATE_MEMORY = 16,
    MUTATE_HINTS = 128,
    MUTATE_SWEEP_TEXT = 4096,
    MUTATE_SWEPT_BITS = 1 << 17,
};

// What recent executions of one operation took. Only the mutator reads it.
struct mutate_costs {
    uint32_t allocations[MUTATE_MEMORY], switch_points[MUTATE_MEMORY], instructions[MUTATE_MEMORY];
    unsigned allocations_seen, switch_points_seen, instructions_seen;
};

// A step whose allocations are being failed in turn. Only the mutator reads it.
struct mutate_sweep {
    struct step steps[MUTATE_STEP_LIMIT]; // it is the last
    size_t step_count;                    // 0 between sweeps
    char commands[MUTATE_SWEEP_TEXT];
    uint32_t odd, last; // among its allocations
};

// Sweeps of these kinds go on side by side, so that none holds up the others.
enum mutate_sweep_kind {
    SWEEP_CHEAP,
    SWEEP_COSTLY,
    SWEEP_FAR,   // of an allocation or two, far into a long step or case
    SWEEP_EVERY, // of all the allocations of a long step, each failed once
    SWEEP_KIND_COUNT
};

// Sets of OPERATION_BITs, worked out once from the table of operations. Only the mutator reads it.
struct mutate_groups {
    uint64_t of_subject[SUBJECT_COUNT];
    uint64_t accesses, touches;      // at one address; and of those, the user's own instructions
    uint64_t reads, writes, fetches; // `writes` are of bytes that the trace chooses
    uint64_t copies, growths, releases, changes, allocations;
};

// The latest numbers of one kind that the kernel has shown.
struct mutate_hints {
    uint64_t values[MUTATE_HINTS], count;
};

// Zero it, then set the first six members; they may change between calls. It owns no memory.
struct mutator {
    struct random random;
    const struct kernel_profile *profile; // of the booted kernel, from run_boot
    const char *const *images;            // the user's programs, each a NAME for `file:NAME`
    size_t image_count;
    bool frugal;    // a case that reaches far would be cut short now, so make few
    bool unrefined; // treat every operation as a new one, which has only its description

    // The numbers that the kernel compares with, and those in its free frames. See mutate_hint.
    struct mutate_hints numbers, free_words;

    struct mutate_groups groups;
    struct mutate_costs costs[OPERATION_COUNT][2]; // when it succeeded, and when it did not
    struct mutate_sweep sweeps[SWEEP_KIND_COUNT];
    uint8_t swept[MUTATE_SWEPT_BITS / 8]; // a bit for each kind of step and count of allocations
    uint64_t case_allocations;            // so far in the case that is running
    bool grows_lazily;                    // an sbrk has been seen to take no frames
};

// These leave `trace->options` as they are: the engine decides when the machine changes.

// Replaces the steps with new ones.
void mutate_generate(struct mutator *mutator, struct trace *trace);

// Makes a few changes. A trace without steps is replaced, and so more often than not is any other:
// by a new one, or by the next of a sweep.
void mutate_trace(struct mutator *mutator, struct trace *trace);

// Only makes changes, to a trace that has steps.
void mutate_vary(struct mutator *mutator, struct trace *trace);

// Puts a few new steps at this place, which is at most the trace's end.
void mutate_insert(struct mutator *mutator, struct trace *trace, size_t place);

// Brings a trace that was edited in any other way within the limits above.
void mutate_finish(struct trace *trace);

// Offers a number for changes to use.
void mutate_hint(struct mutate_hints *hints, uint64_t value);

// Mixes steps of `other` into `trace`.
void mutate_cross(struct mutator *mutator, struct trace *trace, const struct trace *other);

// Chooses a machine for the core: it fills the fields of `options` that are not chosen yet.
void mutate_options(struct random *random, struct machine_options *options);

// How a step went; see run_event.
struct mutate_report {
    const struct step *step;
    size_t index; // in the trace, or past its end for a step that the run added
    enum outcome outcome;
    uint32_t allocations, odd_allocation, switch_points, feature, instructions;
};

// Teaches the mutator which sizes, fail=, switch= and interrupt= suit this kernel, and which steps
// to sweep. Cheap enough to call after every step.
void mutate_learn(struct mutator *mutator, const struct trace *trace,
                  const struct mutate_report *report);
