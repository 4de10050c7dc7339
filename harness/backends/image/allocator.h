// Reports the calls of the kernel's allocator to the pool, and makes those fail that it refuses.
#pragma once

#include "backends/image/hooks.h"
#include "machine/pool.h"

enum {
    ALLOCATOR_FUNCTION_LIMIT = 12,
    ALLOCATOR_THREAD_LIMIT = 8,
};

enum size_unit {
    UNIT_NONE, // it always issues the same number of frames
    UNIT_BYTES,
    UNIT_FRAMES,
    UNIT_ORDER,
};

// A function that issues frames.
struct taker {
    struct hook hook;
    enum size_unit unit;
    unsigned size_argument;
    uint64_t frames;                    // for UNIT_NONE
    uint64_t arguments[HOOK_ARGUMENTS]; // that ask for its smallest block of frames
    bool is_source; // it is emptied to learn what is free; the others only wrap such a one
};

struct allocator {
    unsigned taker_count, releaser_count;
    struct taker takers[ALLOCATOR_FUNCTION_LIMIT];
    struct hook releasers[ALLOCATOR_FUNCTION_LIMIT];
    bool is_exact;    // its one releaser is told the size of a block, and always frees it
    uint64_t takings; // calls of a taker so far
    int64_t balance;  // those that succeeded, less the calls of a releaser
};

// The kernel's threads that are inside the allocator, each known by its stack at the outermost
// call.
struct allocator_threads {
    struct stack_mark running[HART_LIMIT]; // or 0
    unsigned suspended_count;
    struct suspended_call {
        struct stack_mark thread;
        struct allocator_call call;
    } suspended[ALLOCATOR_THREAD_LIMIT];
};

// Each does nothing if the function is known already, or if there are too many.
void allocator_add_taker(struct image *image, const struct kernel_function *function,
                         struct taker taker);
void allocator_add_releaser(struct image *image, const struct kernel_function *function);
bool allocator_has(const struct allocator *allocator, const struct kernel_function *function);

// A thread may sleep or be interrupted inside the allocator. This gives the running hart the state
// of the thread that it is in now.
void allocator_follow_thread(struct image *image);
