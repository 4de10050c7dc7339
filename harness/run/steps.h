// Runs the steps of a trace, alone or in concurrent groups, from whatever state the machine is in.
#pragma once

#include "check/verdict.h"
#include "run/action.h"

// A step of the trace that is under way.
struct member {
    struct action action;
    size_t index; // in events and findings
    bool in_use, runs;
    struct kernel_call answered_call; // in a group; `apply` may have planned another since
};

struct player {
    struct runner *runner;
    struct run_result *result;              // its counts go up
    size_t first_index;                     // of the trace's first step, in events and findings
    bool serial;                            // `switch=` is ignored
    unsigned blocked;                       // members
    struct member members[WORKSPACE_LIMIT]; // each uses the workspace of its index
};

void steps_begin(struct player *player, struct runner *runner, struct run_result *result,
                 bool serial);

// Runs the steps from `first` on. False if the run stopped. A step that blocks is taken up again
// after each later one, and the steps of its task are skipped until it ends. The trace must not
// grow meanwhile.
bool steps_play(struct player *player, const struct trace *trace, size_t first);

// After the last step. One that is still blocked was never judged, so the run then has no verdict.
bool steps_end(struct player *player);
