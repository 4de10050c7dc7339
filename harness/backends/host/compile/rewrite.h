// C that was written for RISC-V and GCC, turned into C that the host's clang can compile.
#pragma once

#include "base/text.h"

// Appends `source` to `out` with each assembly statement replaced by a call that guest/prelude.h
// declares, and a statement after each label. A template stays an expression, so macros may still
// build it, and every line keeps its number. Returns whether anything changed.
bool rewrite_source(const char *source, struct text *out);
