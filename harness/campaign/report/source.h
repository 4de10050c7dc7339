// Which lines of a kernel a campaign's traces reach, according to llvm-cov.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "interface/operation.h"

#include <jansson.h>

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
    unsigned branch_count;            // each way that a condition can go is one
    VECTOR(unsigned) missed_branches; // the line of each
};

typedef VECTOR(struct source_file) source_list;

// Builds the kernel (NULL for the core) and replays the corpus and findings of `campaign` on it.
bool source_measure(source_list *files, const char *campaign, const char *kernel,
                    const struct machine_options *chosen, struct text *error);

// For each file: its name, its counts of lines and branches, and the lines of those not reached.
json_t *source_json(const source_list *files);

void source_free(source_list *files);
