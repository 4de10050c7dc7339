// Carries out the harness's calls on core/. Freestanding, so that the kernel in QEMU can use it
// too.
#pragma once

#include "interface/kernel.h"
#include "space.h"

// The machine for these options, with every field chosen: fills the first part of the profile.
void core_describe(const struct machine_options *options, struct kernel_profile *profile);

// Selects the mode, and starts the allocator and the kernel's table on the profile's RAM. Each hart
// must then call kvminithart.
void core_start(struct kernel_profile *profile);

// Serves REQUEST_STEP and REQUEST_FAULT.
void core_call(const struct kernel_call *call, struct kernel_reply *reply);

// Parts of that. The first makes the reply an error unless the status is VM_OK.
void core_answer(enum vm_status status, struct kernel_reply *reply);
unsigned core_access_of(const struct kernel_call *fault);
uint64_t core_string_length(const struct kernel_call *call);

// Processes and tables by number. A table is a space with no trapframe.
extern struct space core_spaces[SPACE_LIMIT];
