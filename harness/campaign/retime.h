// A trace names its moments by number: the allocation that fails, the point of a switch, the
// instruction of an interrupt. The numbers move when the kernel is edited or compiled otherwise.
#pragma once

#include "run/run.h"

enum retiming {
    RETIMING_FOUND,
    RETIMING_NONE,       // it shows at no moment
    RETIMING_UNFINISHED, // there are more ways to place the moments than were tried
};

typedef bool retime_test(void *context, const struct trace *candidate);

// Whether a step has a moment that could be moved.
bool retime_applies(const struct trace *trace);

// Tries other moments on the open kernel, the nearest first. If one `shows` the finding, the trace
// is replaced.
enum retiming retime_search(struct runner *runner, struct trace *trace,
                            const struct machine_options *machine, retime_test *shows,
                            void *context);
