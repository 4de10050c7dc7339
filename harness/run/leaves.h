// Reads a table straight from RAM, trusting nothing in it.
#pragma once

#include "run/run.h"

// Visits the leaves under a root in ascending order.
void leaves_visit(uint64_t root, void (*visit)(void *context, const struct run_mapping *mapping),
                  void *context);
