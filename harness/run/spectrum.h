// Which ways through the kernel's code go with a finding. Many neighbours of its trace are run,
// and each way is counted among those that fail alike and among those that pass.
#pragma once

#include "run/runner.h"

// One outcome of one branch.
struct way {
    site_t site;
    unsigned kind;
    bool in_last_step;                    // of the trace itself
    unsigned failing, passing, unrelated; // runs that took it; the last are new traces that pass
    unsigned last_run;                    // that counted it
};

struct spectrum {
    VECTOR(struct way) ways; // those that the trace itself takes, ascending
    unsigned failing, passing, unrelated;
};

// It stays empty if the back end cannot tell the ways. The work is bounded, and always the same.
void spectrum_measure(struct spectrum *spectrum, struct runner *runner, const struct trace *trace,
                      const struct run_request *request, const struct finding *finding);
void spectrum_free(struct spectrum *spectrum);

// From 0 to 1: how well taking the way tells failing runs from passing neighbours, or from
// unrelated ones. This is Ochiai's coefficient, with both kinds of run given the same weight.
double spectrum_score(const struct spectrum *spectrum, const struct way *way, bool is_near);
