// Makes a trace as short and plain as it can be while it still shows the same thing.
#pragma once

#include "trace/trace.h"

enum shrink_answer {
    SHRINK_LOST, // the candidate shows nothing, or something else
    SHRINK_KEPT, // it still shows the finding
    SHRINK_STOP, // out of time or interrupted: end with the best trace so far
};

typedef enum shrink_answer shrink_test(void *context, const struct trace *candidate);

// Replaces `trace`, which the caller knows to show the finding, with the simplest candidate that
// `test` kept. Options are dropped too, so store those in force afterwards. The same answers give
// the same result. Returns how many candidates were tested: hundreds for a fuzzer's trace.
size_t shrink_trace(struct trace *trace, shrink_test *test, void *context);
