// A finding in an xv6 tree, as a user program that shows it in the tree's own QEMU.
#pragma once

#include "check/finding.h"
#include "trace/trace.h"

// Appends the program's source. `options` win over the trace's own. `finding` gets what it shows.
// Fails, with the reason, if the trace has no finding or no user program could show it. It opens
// and closes the kernel itself.
bool export_program(const char *kernel, const struct trace *trace,
                    const struct machine_options *options, struct text *program,
                    struct finding *finding, struct text *error);
