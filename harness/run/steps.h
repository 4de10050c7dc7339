// Runs the steps of a trace, alone or in concurrent groups, from whatever state the machine is in.
#pragma once

#include "check/verdict.h"
#include "run/run.h"

struct player {
    struct run_result *result; // its counts go up
    struct circumstances circumstances;
    size_t first_index; // of the trace's first step, in events and findings
    bool serial;        // `switch=` is ignored
};

// Runs the steps from `first` on. False if the run stopped.
bool steps_play(struct player *player, const struct trace *trace, size_t first);
