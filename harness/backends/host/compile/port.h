// Any C kernel, through the port.c in its folder.
#pragma once

#include "backends/host/compile/plan.h"

// Adds the folder's C files and the adapter for ports.
bool port_plan(struct plan *plan, struct text *error);
