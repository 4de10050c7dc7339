// Boots the kernel once for each set of options, and returns to that state for each trace.
#pragma once

#include "run/guest.h"

extern struct boot {
    bool done;
    struct kernel_profile profile;

    bool takes_steps, has_finding; // at least one is true
    struct finding finding;

    // The exec that made p0, if the kernel has processes.
    struct kernel_call call;
    struct kernel_reply reply;
} boot;

// False with an error if the kernel does not boot.
bool boot_with(const struct machine_options *options, struct text *error);

// The machine and the model as they were after the boot.
void boot_restore(void);

void boot_forget(void);
