// From reset to p0. The kernel runs its own programs until it idles; vmfuzz then takes over the
// process that a key wakes, and makes all its others from that.
#pragma once

#include "interface/backend.h"

// The back end's `boot`.
bool boot_image(struct backend *backend, struct kernel_profile *profile, struct job *first,
                struct text *error);
