// The text after `exec`, turned into the bytes of an executable and its arguments.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "interface/operation.h"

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

    // Private: what generated files are filled with, and the files that were read from a folder.
    struct text pattern;
    char *folder;
    VECTOR(struct known_file) files;
};

// Builds ELF32 for Sv32 and ELF64 otherwise. It fails only if a named file cannot be read.
// The image `file:NAME` is FOLDER/NAME, FOLDER/images/NAME or FOLDER/../images/NAME, or else a
// program that ships with vmfuzz. `folder` may be NULL.
bool command_build(struct command *command, const char *text, enum paging_mode mode,
                   const char *folder, struct text *error);
void command_free(struct command *command);

// Copies the user's executable into FOLDER/images, under a NAME made of its own name and a hash of
// its bytes. Returns NAME, which the caller frees, or NULL if it is not a static RISC-V ELF file.
char *command_import(const char *path, const char *folder, struct text *error);

// The path of the user's file that the text after `exec` names, which the caller frees. NULL if the
// image is generated, ships with vmfuzz or cannot be found. A trace that moves needs it too.
char *command_user_file(const char *text, const char *folder);
