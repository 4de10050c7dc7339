// What a kernel's library offers to the host back end.
//
// A kernel and its adapter are linked into a shared library that exports only `vmfuzz_kernel`. The
// adapter keeps all its state in its globals, which are snapshotted and restored with the kernel's,
// and reaches the machine through host.h. Freestanding.
#pragma once

#include "interface/kernel.h"

struct kernel_adapter {
    // Fills the first part of the profile, which arrives zeroed. RAM does not exist yet. Returns
    // NULL, or why the kernel cannot run with the options that the user chose.
    const char *(*describe)(const struct machine_options *options, struct kernel_profile *profile);

    // Boots, and if the kernel has processes, makes space 0 by the exec in `call` (whose arguments
    // the adapter must place itself). The frames of any hidden process stay the kernel's own.
    void (*boot)(struct kernel_profile *profile, const struct kernel_call *call,
                 struct kernel_reply *reply);

    void (*call)(const struct kernel_call *call, struct kernel_reply *reply);

    // Asks the allocator for memory on this hart, from any of its pools, through the wrappers that
    // report to the host. Returns false once all are empty. The harness undoes whatever this does.
    // NULL if the allocator cannot say that it is empty.
    bool (*take)(unsigned hart);

    const char *guest; // the path of the file that guest.h describes, or NULL
};

extern const struct kernel_adapter vmfuzz_kernel;
