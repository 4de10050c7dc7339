// The RISC-V programs that a build has left in the copy.
#pragma once

#include "base/file.h"

#include <gelf.h>

// Calls `visit` for each linked RISC-V ELF file below the folder, until it returns false.
void programs_visit(const char *folder, bool (*visit)(void *context, const char *path, Elf *elf),
                    void *context);

// The ELF file that holds the symbols of a kernel: the kernel itself, or the file below `folder`
// that a flat binary was made from. NULL if there is none. The caller frees it.
char *programs_find_symbols(const char *folder, const char *kernel);
