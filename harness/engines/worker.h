// The half of a worker that runs cases, the same under every engine. A process has one.
#pragma once

#include "campaign/coverage.h"

// Joins the campaign that started this process and loads its kernel.
void worker_open(void);

// Runs a packed case, counts it, saves it if it reached something new, and passes a new finding to
// the supervisor. Returns what the engine should credit it with: nothing unless it passed, so that
// failing cases do not breed.
const struct coverage *worker_run(const uint8_t *bytes, size_t size);
