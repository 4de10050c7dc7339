// Finds the suspects of a finding on the build of the kernel that tells most about them.
#pragma once

#include "campaign/builds.h"

// The trace has the finding on this back end, under this request. Any runner may be closed.
void suspicion_raise(struct builds *builds, enum backend_choice backend, const struct trace *trace,
                     const struct run_request *request, struct finding *finding);
