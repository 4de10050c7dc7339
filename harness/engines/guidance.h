// The search that a worker makes between its engine's cases. It listens to what the kernel
// compares, works out operands and data that make the two sides equal, runs loops until rising
// counts pass their limits, and varies the cases that have lately reached something new.
#pragma once

#include "engines/breeder.h"
#include "engines/worker.h"

// It lasts as long as the process.
struct guidance *guidance_open(struct worker *worker, struct breeder *breeder);

// Tells it of a case that the engine has just run.
void guidance_note(struct guidance *guidance, const struct worker_outcome *outcome);

// Runs cases of its own if it is behind its share of the work. That spoils the kernel's counters.
void guidance_take_turn(struct guidance *guidance);
