// The text after `exec`, taken apart: how to make the executable, and its arguments.
#pragma once

#include "trace/scan.h"
#include "trace/trace.h"

enum recipe_base {
    BASE_DEFAULT, // default    its two segments come before those of the recipe
    BASE_MISSING, // missing
    BASE_ELF,     // elf
    BASE_FILE,    // file:NAME  takes no headers of the recipe's
};

// TYPE=ADDRESS:FILE_SIZE:MEMORY_SIZE:PERMISSIONS adds a program header.
enum header_type {
    HEADER_LOAD,
    HEADER_NULL,
    HEADER_NOTE,
    HEADER_PHDR,
    HEADER_TLS,
    HEADER_STACK,
    HEADER_RELRO,
    HEADER_ATTRIBUTES,
    HEADER_DYNAMIC,
    HEADER_INTERP,
    HEADER_TYPE_COUNT
};

struct recipe_header {
    enum header_type type;
    uint64_t address, file_size, memory_size, permissions;
};

// FIELD=VALUE, or phN.FIELD=VALUE for a program header's, overwrites a field of the finished file.
enum field {
    FIELD_MAGIC,
    FIELD_CLASS,
    FIELD_DATA,
    FIELD_TYPE,
    FIELD_MACHINE,
    FIELD_VERSION,
    FIELD_ENTRY,
    FIELD_PHOFF,
    FIELD_EHSIZE,
    FIELD_PHENTSIZE,
    FIELD_PHNUM,
    FIELD_CUT,  // not a field: keeps this many bytes of the file
    FIELD_TRIM, // nor this: ends the file this many bytes before the end of its last segment

    FIELD_PH_TYPE,
    FIELD_PH_FLAGS,
    FIELD_PH_OFFSET,
    FIELD_PH_VADDR,
    FIELD_PH_PADDR,
    FIELD_PH_FILESZ,
    FIELD_PH_MEMSZ,
    FIELD_PH_ALIGN,
    FIELD_COUNT,
    FIRST_HEADER_FIELD = FIELD_PH_TYPE,
};

struct recipe_override {
    enum field field;
    unsigned header; // the N of phN
    uint64_t value;  // cut to the field's width, so that -1 is all ones in either ELF class
};

// TEXT*COPIES
struct recipe_argument {
    struct word text;
    unsigned copies;
};

enum {
    RECIPE_HEADER_LIMIT = 32,
    RECIPE_OVERRIDE_LIMIT = 8,
    RECIPE_BYTES_LIMIT = 8 << 20, // the sum of the headers' file sizes
    RECIPE_NAME_LIMIT = 100,
};

// Its words point into the text that it came from. Only the counted items are initialised.
struct recipe {
    enum recipe_base base;
    struct word file;
    unsigned header_count, override_count, argument_count;
    struct recipe_header headers[RECIPE_HEADER_LIMIT];
    struct recipe_override overrides[RECIPE_OVERRIDE_LIMIT];
    struct recipe_argument arguments[ARGUMENT_LIMIT];
};

// Makes it the bare base, without arguments.
void recipe_start(struct recipe *recipe, enum recipe_base base);

// Reads the image and the arguments, and leaves the scanner at the step's suffixes.
bool recipe_parse(struct scanner *scanner, struct recipe *recipe);

// Reads canonical text, such as trace_command gives; anything else is a bug and fatal.
void recipe_read(const char *command, struct recipe *recipe);

// Makes the recipe the command of an exec step of the trace. Its words must not lie in that trace.
void recipe_store(const struct recipe *recipe, struct trace *trace, struct step *step);

// Whether the character may be in the NAME of `file:NAME`.
bool recipe_name_allows(char character);
