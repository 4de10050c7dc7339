// A finding in an xv6 tree, as a user program that shows it in the tree's own QEMU.
#pragma once

#include "check/finding.h"
#include "trace/trace.h"

struct export_request {
    const char *checked, *unchecked; // the kernel's builds, as for run_open
    const struct trace *trace;
    const char *image_folder;       // see run_find_images_in
    struct machine_options options; // these win over the trace's own
};

// Appends the program's source. `finding` gets what it shows.
// Fails, with the reason, if the trace has no finding or no user program could show it. It opens
// and closes the kernel itself.
bool export_program(const struct export_request *request, struct text *program,
                    struct finding *finding, struct text *error);
