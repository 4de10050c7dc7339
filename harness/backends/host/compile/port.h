// Any C or C++ kernel, through the port.c or port.cpp in its folder.
#pragma once

#include "backends/host/compile/plan.h"

// Adds the folder's source files and the adapter for ports.
bool port_plan(struct plan *plan, struct text *error);

// What to do about the message of a build that has failed.
const char *port_advice(const char *failure);

// Each source file in the folder, but for those that the port's own file includes. They are
// compiled for RISC-V with registers of `xlen` bits, or with 0 for the host.
bool port_add_sources(struct plan *plan, unsigned xlen, struct text *error);

// The adapter, without the file of this name.
bool port_add_adapter(struct plan *plan, const char *left_out, struct text *error);
