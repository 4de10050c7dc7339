// The surroundings of a build: its environment, and the programs that come first in its PATH.
#pragma once

#include "backends/image/launch/entry.h"

// A hash of the installed tools, the wrappers, and the variables that a build is given.
uint64_t tools_hash(void);

// Fills the entry's bin/, and gives the build's whole environment as NAME=VALUE strings.
bool tools_install(const struct entry *entry, string_list *environment, struct text *error);
