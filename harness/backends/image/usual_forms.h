// The calls that vmfuzz knows without a binding file, written as such a file would have them.
#pragma once

#include "backends/image/binding.h"

// For CONVENTION_UNKNOWN, those that any convention may have. May be empty.
const char *usual_forms_of(enum convention convention);

// False if vmfuzz makes no call of Linux's by this name.
bool usual_linux_number(const char *name, uint64_t *number);
