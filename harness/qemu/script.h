// A run on the host, written down as what to ask of the agent and what it must answer.
#pragma once

#include "qemu/mappings.h"
#include "qemu/protocol.h"
#include "run/run.h"

// The ways in which a comparison can fall short of the trace as written.
enum caveat {
    CAVEAT_LAYOUT,
    CAVEAT_RAM,
    CAVEAT_CONCURRENT,
    CAVEAT_DRAIN,
    CAVEAT_PANICS,
    CAVEAT_COUNT
};

// What happened and why, to follow "3 traces: ".
const char *caveat_text(enum caveat caveat);

struct script_line {
    struct agent_request request;
    struct step_reply expected; // for AGENT_STEP; with OUTCOME_PANIC, the host undid the step
    size_t payload;             // where it starts in `script.payloads`
    const struct step *step;    // in `script.trace`; NULL for the boot
};

struct script_space {
    unsigned number;
    stretch_list mappings;
};

// All zeroes is an empty one.
struct script {
    struct trace trace; // as it ran
    enum paging_mode mode;
    VECTOR(struct script_line) lines;
    struct text payloads;
    VECTOR(struct script_space) spaces; // at the end
    unsigned caveats;                   // a bit for each
};

// Fails, naming the step, unless the trace has only these operations.
bool script_can_follow(const struct trace *trace, uint64_t operations, struct text *error);

// Runs the trace on the open kernel, which must be the core. Where QEMU cannot follow the trace as
// written, the nearest one that it can follow is run and recorded, without its `=>` results. The
// script is whole only after VERDICT_PASSED; a finding is in `script.trace`, and is described.
enum verdict script_record(struct script *script, struct runner *runner, const struct trace *trace,
                           const struct machine_options *options, struct run_result *result);
void script_free(struct script *script);
