// A port's compile_flags.txt, however an editor has saved it.
#pragma once

#include "base/file.h"

// Appends the flags in the file's bytes, without those that only choose the RISC-V target.
void flags_parse(const char *bytes, size_t length, string_list *flags);
