// One step in plain words.
#pragma once

#include "interface/kernel.h"
#include "trace/trace.h"

// `call` has the step's operands as numbers. If it is NULL, anchors stay as they are written.
void phrase_step(const struct step *step, const struct kernel_call *call, struct text *out);

// Words to add after those for an outcome other than ok, such as "; that fails".
const char *phrase_outcome(enum outcome outcome);
