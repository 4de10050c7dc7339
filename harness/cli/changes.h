// What has changed in the machine's mappings and frames, in words, for `explain`.
#pragma once

#include "run/run.h"

// Appends a line for each change since the last call. Long lists are cut short.
void changes_report(struct runner *runner, struct text *out);

// Appends the space as QEMU's `info mem` would print it. False if it does not exist.
bool changes_list_space(struct runner *runner, unsigned space, unsigned digits, struct text *out);
