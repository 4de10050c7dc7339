// What vmfuzz learns about a kernel by trying things once, and then undoing them.
#pragma once

#include "backends/image/hooks.h"

struct user;

struct habits {
    // Its scheduler.
    unsigned harts;      // a bit for each that runs processes
    unsigned first_hart; // that a trace calls 0
    bool preempts;       // a timer makes it choose another process
    bool migrates;       // a process can be brought to any of those harts

    uint64_t cost_of_life; // instructions from a fork to the end of the child's exit

    bool frees_at_wait;     // a process's memory goes at the wait, and not at exit
    bool keeper_inherits;   // it gets the orphans, as it is the kernel's first process
    bool reports_status;    // wait writes what exit was given
    bool adds_pages_freely; // to a process that uses those next to its own, as if to a stack
    bool overstates_reads;  // a read of a file returns its count although the copy failed

    // The function through which open fetches its path, if one was found.
    struct string_fetcher {
        struct hook hook;
        unsigned source, target; // among its arguments
        bool returns_length;     // and not 0
    } fetcher;

    uint64_t trampoline, trapframe, kernel_root; // or 0
};

// What must be assumed before any trial.
void habits_assume(struct habits *habits);
// Call this while the keeper has no child.
void habits_learn_keeper(struct image *image, struct user *keeper);

// The hart on which a step runs that names this one.
int habits_hart(const struct image *image, unsigned hart);

#define HABITS_UNMAPPED_ADDRESS UINT64_C(0x70000000)

enum habits_result {
    HABITS_NO,
    HABITS_YES,
    HABITS_CRASHED, // that is left for the fuzzer to find
};

typedef bool habits_experiment(struct image *image, struct user *user);

// Each runs an experiment, and takes back all that it did. habits_try is true for HABITS_YES.
enum habits_result habits_test(struct image *image, habits_experiment *experiment,
                               struct user *user);
bool habits_try(struct image *image, habits_experiment *experiment, struct user *user);

// Call these in this order. The first needs more processes than harts.
void habits_learn_scheduler(struct image *image, struct user *spare);
void habits_learn_calls(struct image *image);
void habits_learn_layout(struct image *image, struct user *first);
