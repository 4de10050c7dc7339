// Fits a recording into the one page of text that its processes have.
#pragma once

#include "export/recording.h"

struct layout {
    uint64_t code_start;
    struct text exec_arguments; // follows the steps
};

// Merges lines that repeat, fills in the arguments of forks and execs, and places the code where no
// step writes.
bool layout_recording(struct recording *recording, struct layout *layout, struct text *error);
