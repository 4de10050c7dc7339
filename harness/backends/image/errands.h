// Carries out jobs, alone or at once.
#pragma once

#include "interface/backend.h"

struct errand;

struct errands {
    unsigned count;
    struct errand *under_way[HART_LIMIT]; // in the trap that counts
    struct allowance exempt;              // for all that vmfuzz does besides
};

// The back end's `run`.
void errands_run(struct backend *backend, struct job *const *jobs, unsigned count);
// The back end's `attempt`.
void errands_attempt(struct backend *backend, struct job *job);
