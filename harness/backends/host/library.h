// Loads a kernel's library, and finds its code, variables and coverage counters.
#pragma once

#include "base/text.h"

bool library_load(const char *path, struct text *error);
void library_unload(void);
