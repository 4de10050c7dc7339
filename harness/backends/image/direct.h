// Calling the kernel's own functions, which vmfuzz does only to learn about its allocator.
#pragma once

#include "backends/image/hooks.h"
#include "machine/cpu/cpu.h"

// Takes the hart to where the kernel's C code can run, and selects it. Only a trial can undo that.
// False if it does not get there.
bool direct_enter(struct image *image, unsigned hart);

// What a call must put back.
struct direct_call {
    uint64_t x[CPU_REGISTERS], pc, status;
    uint64_t sp; // during the call
};

// The running hart starts on a function. It may take several runs to get to the end.
void direct_start(struct image *image, struct direct_call *call,
                  const struct kernel_function *function, const uint64_t arguments[HOOK_ARGUMENTS]);
enum hooks_ending direct_run(struct image *image, const struct direct_call *call,
                             uint64_t instruction_limit, uint64_t *result);

// Does direct_start and then direct_run.
enum hooks_ending direct_make(struct image *image, const struct kernel_function *function,
                              const uint64_t arguments[HOOK_ARGUMENTS], uint64_t *result);
