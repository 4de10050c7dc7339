// One step in plain words.
#pragma once

#include "interface/kernel.h"
#include "trace/trace.h"

// `call` has the step's operands as numbers. If it is NULL, anchors stay as they are written.
void phrase_step(const struct step *step, const struct kernel_call *call, struct text *out);

// To follow that, such as "; that is refused".
const char *phrase_outcome(enum outcome outcome);
