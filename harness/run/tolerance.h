// Looking behind a finding that is known. Where its harm is only wrong bytes, wrong rights, a lost
// frame or a refusal, the model takes things as they now are and the run goes on.
#pragma once

#include "check/verdict.h"

struct runner;

struct tolerance {
    const uint64_t *signatures;
    size_t count;
    uint64_t granted; // this many findings are tolerated whatever their signatures
    uint64_t used;

    // Whatever else the same step breaks is taken for a part of this one.
    bool is_in_force;
    struct evidence evidence;
};

// The circumstances of the evidence that there is now.
struct circumstances tolerance_circumstances(const struct runner *runner);

// Returns whether the evidence is tolerated, and if so withdraws it.
bool tolerance_excuses(struct runner *runner);

// The step is over. If something intolerable came of the known finding, that is the evidence again.
void tolerance_end_step(struct runner *runner);
