// Sees every call that the kernel makes, by running it one instruction at a time.
#pragma once

#include "backends/image/hooks.h"

struct recorded_call {
    const struct kernel_function *function;
    uint64_t arguments[HOOK_ARGUMENTS], result;
    uint64_t began; // in instructions
    uint64_t sp, ra;
    uint64_t first_bytes; // a hash of what the first argument pointed to, if that is a page
    bool changed_first_bytes;
};

// Called at the return, while the hart is still there.
typedef void recording_listener(struct image *image, const struct recorded_call *call,
                                void *context);

struct recording {
    recording_listener *listener; // NULL unless one is being made
    void *context;
    uint64_t steps, previous_pc[HART_LIMIT];
    VECTOR(struct recorded_call) open;
};

void recording_begin(struct recording *recording, recording_listener *listener, void *context);
void recording_end(struct recording *recording);

// After each instruction of the running hart.
void recording_step(struct image *image);
