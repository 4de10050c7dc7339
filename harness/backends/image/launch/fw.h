// The kernel in fw/: the one that ships, or one built around a user's copy of core/.
#pragma once

#include "backends/image/launch/entry.h"
#include "backends/image/launch/names.h"

enum fw_kernel {
    FW_RV32,
    FW_RV64,
    FW_RV64_OPENSBI,
    FW_KERNEL_COUNT
};

// Whether the folder is a copy of core/, or holds one.
bool fw_takes(const char *folder);

// Fills in a launch for each kernel, but for its RAM, harts and command line. The last has no
// firmware if OpenSBI is not installed. A NULL folder means the kernel that ships. If the folder
// has a fw/ of its own beside core/, that one is built.
enum launch_status fw_find(const char *folder, const struct entry *entry,
                           struct launch launches[FW_KERNEL_COUNT], struct launch_names *names,
                           struct text *error);
