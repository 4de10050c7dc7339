// The half of a worker that runs cases, the same under every engine. A process has one.
#pragma once

#include "campaign/coverage.h"
#include "campaign/packed.h"

struct worker_outcome {
    // What the engine should credit the case with: nothing unless its own steps passed, so that
    // failing cases do not breed.
    const struct coverage *coverage;
    enum origin origin;
    bool is_new; // it reached something that the whole campaign had not
};

// Joins the campaign that started this process and loads its kernel. The worker lasts until the
// supervisor ends the process.
struct worker *worker_open(void);

// The kernel's counters if they are not the compiler's, which an engine finds by itself; or NULL.
const struct coverage *worker_foreign_coverage(const struct worker *worker);

// Runs a packed case, counts it, saves it if it is new, and passes a new finding to the supervisor.
struct worker_outcome worker_run(struct worker *worker, const uint8_t *bytes, size_t size);
