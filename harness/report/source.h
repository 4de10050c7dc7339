// The source files of a kernel, and which of their lines were reached.
#pragma once

#include "base/memory.h"
#include "base/text.h"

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

// Adds the files below `root` that a report in the LCOV format names. It cuts `lcov` into lines.
void source_read_lcov(source_list *files, char *lcov, const char *root);

// For each file: its name, its counts of lines and branches, and the lines of those not reached.
json_t *source_json(const source_list *files);

// The file of a finding's clue or suspect, or NULL.
const struct source_file *source_find(const source_list *files, const json_t *place);

void source_free(source_list *files);
