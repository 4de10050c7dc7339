// A kernel's source files, found by the names that its debugging information gives them.
#pragma once

#include "base/memory.h"
#include "base/text.h"

struct source_text {
    char *name; // that it was asked for by
    char *path; // within the kernel's folder; NULL if there is no such file
    struct text text;
};

struct sources {
    char *root; // NULL if the folder is gone
    VECTOR(struct source_text) files;
};

// NULL stands for the sources that ship with vmfuzz.
void sources_open(struct sources *sources, const char *folder);
void sources_close(struct sources *sources);

// NULL unless the file lies within the folder. The result is valid until the next call.
const struct source_text *sources_find(struct sources *sources, const char *name);

// A copy of core/ has that folder's files at its top. This is the name of such a file there.
const char *sources_name_in_core(const char *name);

// The start of a line, counted from 1, or the end of the text.
const char *sources_line(const char *text, size_t number);
