// The text after `exec`, turned into the bytes of an executable and its arguments.
#pragma once

#include "base/text.h"
#include "trace/operation.h"

// The image `default`, the same for every kernel: one page of text at 0, with the entry at its
// start, and one page at 0x1000 that is DEFAULT_DATA_BYTES of DEFAULT_DATA_FILL and then bss.
enum {
    DEFAULT_TEXT = 0,
    DEFAULT_DATA = 0x1000,
    DEFAULT_DATA_BYTES = 0x800,
    DEFAULT_DATA_FILL = 0x22,
    IMAGE_LIMIT = 16 << 20, // bytes in an executable
};

// All zeroes is an empty command, and one may be built into again and again.
struct command {
    bool missing; // the image `missing`: no such file
    struct text image;
    unsigned argument_count;
    struct text arguments; // one after another, each ending with a NUL
};

// Builds ELF32 for Sv32 and ELF64 otherwise. It fails only if a named file cannot be read.
bool command_build(struct command *command, const char *text, enum paging_mode mode,
                   struct text *error);
void command_free(struct command *command);

// Makes `folder` the first place to look for images named by file, before those that ship with
// vmfuzz. Returns true if that changes what a name may mean.
bool command_search_in(const char *folder);
