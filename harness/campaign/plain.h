// Rewrites a trace so that a person can read it and a real program can do the same.
#pragma once

#include "run/run.h"

// The break of p0 before any step, or 0 if the kernel has no processes.
uint64_t plain_first_break(struct runner *runner, const struct machine_options *options);

// Runs the trace, and tells whether a process gives up pages of its own program or stack.
bool plain_cuts_program(struct runner *runner, const struct trace *trace,
                        const struct run_request *request, uint64_t first_break,
                        struct run_result *result);

// These make `plain` a copy of the trace, and return whether it differs.
// An sbrk to an address in the program or the heap becomes one by a number of bytes.
bool plain_count_bytes(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct trace *plain);
// The heap first grows by the size of the program, and all that happened there happens in the heap.
bool plain_move_to_heap(struct runner *runner, const struct trace *trace,
                        const struct run_request *request, uint64_t first_break,
                        struct trace *plain);
