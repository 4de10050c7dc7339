// A witness as what the main process of guest/program.c and those of the trace must do. The names
// in it are those of guest/step.h.
#pragma once

#include "export/witness.h"

enum {
    MAIN_PROCESS = -1,
    XV6_FILE_LIMIT = 200 << 10, // xv6's largest file is not much more
};

// A process, from its fork to its end. The first is p0.
struct recorded_process {
    int parent;    // or MAIN_PROCESS
    unsigned pipe; // 0 while it has done nothing
    bool ended;
    int descriptors[FILE_NAMES]; // 0 for a file that it does not have open
};

struct recording_line {
    int process, child;        // the child is that of a FORK
    const char *action, *call; // `call` follows SYS_, or is NULL
    const char *want;
    uint32_t count, value;
    uint64_t arguments[3];   // those of a FORK or an EXEC are left to the layout
    const struct step *step; // to print; NULL for a line that only serves another
    uint64_t touched, touched_size;
    bool writes;

    // WIDE. An open has `strings` for its first argument.
    struct system_call wide;

    // EXEC.
    struct text head, strings; // `head` is empty for the usual image
    unsigned string_count;
    int file_size;
};

// All zeroes is an empty one.
struct recording {
    VECTOR(struct recording_line) lines;
    VECTOR(struct recorded_process) processes;
    bool uses_file[FILE_NAMES];
};

// Runs the witness on the open kernel, which must be unchecked, and writes down what happens. The
// lines point into its trace.
bool recording_make(struct recording *recording, struct runner *runner,
                    const struct witness *witness, struct text *error);
void recording_free(struct recording *recording);
