// Looks at tables and frames straight in RAM, trusting nothing there. run.h has the public part.
#pragma once

#include "run/run.h"

// Visits the leaves under a root in ascending order.
void inspect_leaves(struct runner *runner, uint64_t root,
                    void (*visit)(void *context, const struct run_mapping *mapping), void *context);
