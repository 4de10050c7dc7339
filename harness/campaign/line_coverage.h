// Which lines of a kernel a campaign's traces reach, according to llvm-cov.
#pragma once

#include "interface/operation.h"
#include "report/source.h"

// Builds the kernel (NULL for the core) and replays the corpus and findings of `campaign` on it.
bool line_coverage_measure(source_list *files, const char *campaign, const char *kernel,
                           const struct machine_options *chosen, struct text *error);
