// What has changed in the machine's mappings and frames, in words, for `explain`.
#pragma once

#include "qemu/mappings.h"

typedef VECTOR(struct run_frame) frame_list;

// What was there at the last report. All zeroes is an empty machine.
struct changes {
    struct seen_space {
        bool exists;
        stretch_list leaves; // not merged
    } spaces[SPACE_LIMIT];
    frame_list frames;
};

// Appends a line for each change since the last call. Long lists are cut short.
void changes_report(struct changes *changes, struct runner *runner, struct text *out);
void changes_free(struct changes *changes);

// Appends the space as QEMU's `info mem` would print it. False if it does not exist.
bool changes_list_space(struct runner *runner, unsigned space, unsigned digits, struct text *out);
