// GDB's remote protocol, for a machine that stands still: registers and memory can be read.
#pragma once

#include "interface/backend.h"

// The back end's `serve_debugger`.
void debugger_serve(struct backend *backend, int input, int output);
