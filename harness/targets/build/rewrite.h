// RISC-V inline assembly, turned into C that the host can compile.
#pragma once

#include "base/text.h"

// Appends `source` to `out` with each assembly statement replaced by a call that guest/prelude.h
// declares. The template stays an expression, so macros may still build it, and every line keeps
// its number. Returns whether anything was replaced.
bool rewrite_assembly(const char *source, struct text *out);
