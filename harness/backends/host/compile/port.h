// Any C or C++ kernel, through the port.c or port.cpp in its folder.
#pragma once

#include "backends/host/compile/plan.h"

// Adds the folder's source files and the adapter for ports.
bool port_plan(struct plan *plan, struct text *error);

// What to do about the message of a build that has failed.
const char *port_advice(const char *failure);
