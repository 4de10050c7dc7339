// What the steps of a finding do, in plain words and in pictures.
#pragma once

#include "run/run.h"

#include <jansson.h>

// Runs the trace, and returns an object for each step, with what is known of these:
//
//   words   such as "p0 forks; the child is p1"
//   added   the same for each step that vmfuzz took on the way to this one
//   pages   in a short trace: some pages after it, with "space", "address", "frame" and "rights"
json_t *narration_make(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, const struct finding *finding);
