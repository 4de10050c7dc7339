// Open files and swap space are lost without a trace in any table. It shows only in how much of
// them can still be had.
#pragma once

#include "run/runner.h"

// Measures each that the trace has used and no longer holds. False with evidence if some is lost.
bool capacity_audit(struct runner *runner);

// About how much work that is now, if it is much.
uint64_t capacity_work(const struct runner *runner);
