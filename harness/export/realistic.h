// A failing trace, rewritten with only what real processes can do: one step at a time, on whichever
// hart, and short of memory only when it is really used up.
#pragma once

#include "run/run.h"

// The process that a `wait` step reaps. The rewritten trace forks and ends it just before.
enum {
    WAITED_CHILD = PROCESS_LIMIT - 1
};

// Runs on the open kernel, which must be checked. `result` holds the trace's finding, and
// afterwards the same one in `realistic`, whose last step makes it.
bool realistic_rewrite(struct runner *runner, const struct trace *trace, struct trace *realistic,
                       struct run_result *result, struct text *error);
