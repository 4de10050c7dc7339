// Which lines of a kernel a campaign's traces reach, according to llvm-cov.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "trace/operation.h"

enum line_state {
    LINE_NOT_CODE,
    LINE_REACHED,
    LINE_MISSED,
    LINE_STATE_COUNT
};

struct source_file {
    char *name; // within the kernel's folder
    struct text text;
    VECTOR(enum line_state) lines; // by number from 1; it ends with the last line of code
    unsigned counts[LINE_STATE_COUNT];
};

typedef VECTOR(struct source_file) source_list;

// Builds the kernel (NULL for the core) and replays the corpus and findings of `campaign` on it.
bool source_measure(source_list *files, const char *campaign, const char *kernel,
                    const struct machine_options *chosen, struct text *error);
void source_free(source_list *files);
