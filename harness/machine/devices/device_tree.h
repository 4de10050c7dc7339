#pragma once

#include "machine/devices/loader.h"

// Appends the machine's device tree, or the request's own, with the kernel's command line and the
// initrd's place in /chosen. The initrd's addresses are 0 if there is none.
bool device_tree_make(const struct loader_request *request, uint64_t initrd_start,
                      uint64_t initrd_end, struct text *tree, struct text *error);
