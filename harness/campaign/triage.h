// From a trace with a finding to the shortest one with the same finding.
#pragma once

#include "campaign/behind.h"

struct triage_request {
    const struct tolerance *tolerance; // what stands in front of the finding
    double patience;                   // of the first run; see run_request
    double seconds;                    // for shrinking
};

// Runs the trace on the open kernel. If it has a finding, the trace is replaced by a shrunk one
// with the options that replay it. That was run with little patience, so run it again to be sure.
enum verdict triage_shrink(struct runner *runner, struct trace *trace,
                           const struct triage_request *request, struct run_result *result);
