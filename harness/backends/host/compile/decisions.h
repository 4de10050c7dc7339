// Makes a kernel report each of its decisions to the machine, which may turn it round.
#pragma once

#include "base/text.h"

// Appends a copy of a module in LLVM's text form. In the copy, each function begins with a call of
// host_enter, and the condition of each branch and each choice passes through host_decide.
void decisions_rewrite(const char *module, struct text *out);
