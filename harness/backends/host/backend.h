// The host back end: the kernel's C files, compiled for this machine into a library that vmfuzz
// loads. An adapter in the library plays user mode, and those parts of the kernel that cannot run.
#pragma once

#include "base/text.h"
#include "interface/backend.h"

// Loads a library from target_build, or returns NULL with an error. A library's instrumentation
// takes no context, so a process can have only one open. WATCH_NOTHING goes with VARIANT_PLAIN.
struct backend *host_backend_open(const char *library, enum watching watching, struct text *error);
