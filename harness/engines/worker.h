// The half of a worker that runs cases, the same under every engine. A process has one.
#pragma once

#include "campaign/coverage.h"
#include "campaign/packed.h"
#include "run/run.h"

struct worker_outcome {
    // What the engine should credit the case with: nothing unless its own steps passed, so that
    // failing cases do not breed.
    const struct coverage *coverage;
    enum origin origin;
    bool is_new;               // it reached something that the whole campaign had not
    bool has_new_edge;         // and that is a way through the kernel's code
    bool has_passed;           // its own steps have
    uint64_t cost;             // its work, with an allowance for each step and for the case
    const struct trace *trace; // until the next case
};

// Joins the campaign that started this process and loads its kernel. The worker lasts until the
// supervisor ends the process.
struct worker *worker_open(void);

// The kernel's counters if they are not the compiler's, which an engine finds by itself; or NULL.
const struct coverage *worker_foreign_coverage(const struct worker *worker);

// Runs a packed case, counts it, saves it if it is new, and passes a new finding to the supervisor.
struct worker_outcome worker_run(struct worker *worker, const uint8_t *bytes, size_t size);

// The same for a case that no engine knows of, with a limit of work of its own. The listener's
// `before` and `after` are called.
struct worker_outcome worker_try(struct worker *worker, const struct trace *trace,
                                 uint64_t work_limit, const struct run_observer *listener);

struct runner *worker_runner(const struct worker *worker);
